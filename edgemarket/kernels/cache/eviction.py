"""Reactive caches, which keep what is asked for and evict by a rule."""

import heapq

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.cache.admission import request_decaying, request_tinylfu
from edgemarket.kernels.cache.cache_nodes import (
    BYTES,
    CAPACITY,
    CLOCK,
    FRONT,
    FRONT_CAPACITY,
    HAND,
    LAST_USE,
    MAIN,
    NEWER,
    OLDEST,
    QUEUE,
    STAMP,
    THIRD,
    USES,
    Nodes,
    drop,
    move,
    pop_least_used,
    push,
    rank,
    unlink,
)
from edgemarket.kernels.jit import inlined, kernel

POLICIES = ("lru", "fifo", "sieve", "s3fifo", "lfu", "lfu-decay", "tinylfu")
LRU, _FIFO, _SIEVE, _S3FIFO, _LFU, _LFU_DECAY, _TINYLFU = range(len(POLICIES))
_SMALL, _GHOST = FRONT, THIRD
_GHOST_SHARE = 0.9


@inlined
def request(
    policy: int, caches: Ints, nodes: Nodes, cache: int, node: int, size: int, half_lives: float
) -> None:
    """Serve a request. An object that has grown is brought up to size in place; one too large is passed by."""
    if size > caches[cache, CAPACITY]:
        return
    if policy == _LFU_DECAY:
        request_decaying(caches, nodes, cache, node, size, half_lives)
    elif policy == _TINYLFU:
        request_tinylfu(caches, nodes, cache, node, size)
    else:
        _request_always_admitted(policy, caches, nodes, cache, node, size)


@inlined
def _request_always_admitted(
    policy: int, caches: Ints, nodes: Nodes, cache: int, node: int, size: int
) -> None:
    if policy == _LFU:
        caches[cache, CLOCK] += 1
        nodes.mark[node, LAST_USE] = caches[cache, CLOCK]
    had = nodes.size[node]
    if not had:
        if policy == _S3FIFO:
            _admit_s3fifo(caches, nodes, cache, node, size)
        else:
            _admit(policy, caches, nodes, cache, node, size)
        return
    if policy == LRU:
        unlink(caches, nodes, cache, node, MAIN)
        push(caches, nodes, cache, node, MAIN)
    else:
        nodes.mark[node, USES] += 1
    if size > had:
        caches[cache, nodes.mark[node, QUEUE] + BYTES] += size - had
        nodes.size[node] = size
        _make_room(policy, caches, nodes, cache, 0)


@inlined
def _admit(policy: int, caches: Ints, nodes: Nodes, cache: int, node: int, size: int) -> None:
    _make_room(policy, caches, nodes, cache, size)
    nodes.size[node] = size
    if policy != LRU:
        nodes.mark[node, USES] = 0
    if policy == _LFU:
        caches[cache, BYTES] += size
        rank(caches, nodes, cache, node)
    else:
        push(caches, nodes, cache, node, MAIN)


@inlined
def _admit_s3fifo(caches: Ints, nodes: Nodes, cache: int, node: int, size: int) -> None:
    """As in libCacheSim, an object must be smaller than the small queue, which overflows until the first eviction."""
    small_bytes, returning = caches[cache, FRONT_CAPACITY], nodes.mark[node, QUEUE] == _GHOST
    if returning:
        _forget(caches, nodes, cache, node)
    if size <= small_bytes:
        _make_room(_S3FIFO, caches, nodes, cache, size)
    if size < small_bytes:
        overflowing = not caches[cache, CLOCK] and caches[cache, _SMALL + BYTES] >= small_bytes
        queue = MAIN if returning or overflowing else _SMALL
        nodes.size[node], nodes.mark[node, USES], nodes.mark[node, QUEUE] = size, 0, queue
        push(caches, nodes, cache, node, queue)


@inlined
def _make_room(policy: int, caches: Ints, nodes: Nodes, cache: int, size: int) -> None:
    while caches[cache, MAIN + BYTES] + caches[cache, _SMALL + BYTES] + size > caches[cache, CAPACITY]:
        if policy == _LFU:
            node = pop_least_used(caches, nodes, cache)
            caches[cache, BYTES] -= nodes.size[node]
            nodes.size[node] = 0
        elif policy == _SIEVE:
            _step_sieve(caches, nodes, cache)
        elif policy == _S3FIFO:
            _step_s3fifo(caches, nodes, cache)
        else:
            drop(caches, nodes, cache, caches[cache, OLDEST], MAIN)


# Each step drops an object, or gives some their second chance.


@inlined
def _step_sieve(caches: Ints, nodes: Nodes, cache: int) -> None:
    node = caches[cache, HAND] or caches[cache, OLDEST]
    caches[cache, HAND] = nodes.link[node, NEWER]
    if nodes.mark[node, USES]:
        nodes.mark[node, USES] = 0
    else:
        drop(caches, nodes, cache, node, MAIN)


@inlined
def _step_s3fifo(caches: Ints, nodes: Nodes, cache: int) -> None:
    caches[cache, CLOCK] += 1
    main_is_over = caches[cache, MAIN + BYTES] > caches[cache, CAPACITY] - caches[cache, FRONT_CAPACITY]
    queue = MAIN if main_is_over or not caches[cache, _SMALL + OLDEST] else _SMALL
    while caches[cache, queue + OLDEST]:
        node = caches[cache, queue + OLDEST]
        uses, size = nodes.mark[node, USES], nodes.size[node]
        if uses <= (queue == _SMALL):
            drop(caches, nodes, cache, node, queue)
            if queue == _SMALL:
                _remember(caches, nodes, cache, node, size)
            return
        move(caches, nodes, cache, node, MAIN)
        nodes.mark[node, USES] = 0 if queue == _SMALL else min(uses, 3) - 1


@inlined
def _remember(caches: Ints, nodes: Nodes, cache: int, node: int, size: int) -> None:
    """A ghost is not cached, so its size is kept in its stamp."""
    push(caches, nodes, cache, node, _GHOST)
    nodes.mark[node, QUEUE], nodes.mark[node, STAMP] = _GHOST, size
    caches[cache, _GHOST + BYTES] += size
    while caches[cache, _GHOST + BYTES] > _GHOST_SHARE * caches[cache, CAPACITY]:
        _forget(caches, nodes, cache, caches[cache, _GHOST + OLDEST])


@inlined
def _forget(caches: Ints, nodes: Nodes, cache: int, node: int) -> None:
    unlink(caches, nodes, cache, node, _GHOST)
    caches[cache, _GHOST + BYTES] -= nodes.mark[node, STAMP]
    nodes.mark[node, QUEUE] = MAIN


@kernel
def count_misses(
    policy: int, caches: Ints, nodes: Nodes, content: Ints, size: Ints, half_lives: Floats
) -> tuple[int, int]:
    """Misses and missed bytes of one cache."""
    misses = missed_bytes = 0
    for place in range(len(content)):
        node = content[place] + 1
        lacking = size[place] - nodes.size[node]
        misses += lacking > 0
        missed_bytes += lacking
        request(policy, caches, nodes, 0, node, size[place], half_lives[place])
    return misses, missed_bytes


@kernel
def belady_misses(room: int, content: Ints, size: Ints) -> tuple[int, int]:
    """The same when the object needed latest is evicted. With equal sizes no cache that admits all does better."""
    upcoming = np.full(content.max() + 1, len(content))
    next_use = np.empty(len(content), np.int64)
    for place in range(len(content) - 1, -1, -1):
        next_use[place], upcoming[content[place]] = upcoming[content[place]], place
    held, latest = np.zeros(len(upcoming), np.int64), [(0, 0)][:0]
    misses = missed_bytes = used = 0
    for place, item in enumerate(content):
        lacking = size[place] - held[item]
        misses = misses + (lacking > 0)
        missed_bytes = missed_bytes + lacking
        used = used - held[item]
        held[item] = 0
        if size[place] <= room:
            while used + size[place] > room:
                victim = heapq.heappop(latest)[1]  # Entries for uses now past sink to the bottom.
                used, held[victim] = used - held[victim], 0
            used, held[item] = used + size[place], size[place]
            heapq.heappush(latest, (-next_use[place], item))
    return misses, missed_bytes

"""Reactive caches, which admit what is asked for and evict by a rule.

All state is in two integer tables, so that one compiled loop can run any number of caches. `nodes` has a row for
each pair of a cache and an object, and `caches` a row for each cache.
"""

import heapq

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.models.jit import inlined, kernel

POLICIES = ("lru", "fifo", "sieve", "s3fifo", "lfu")
_LRU, _FIFO, _SIEVE, _S3FIFO, _LFU = range(5)

# A node's columns. LFU's skew heap keeps its children in the two links, and orders by (_RANK, _STAMP).
_NEWER, _OLDER, _SIZE, _USES, _STAMP, _RANK, _LAST_USE, _QUEUE = range(8)
# A cache's columns: newest, oldest and bytes of the main queue, then of S3-FIFO's small queue, then the rest.
_MAIN, _SMALL, _CAPACITY, _HAND, _CLOCK = 0, 3, 6, 7, 8
_NEWEST, _OLDEST, _BYTES = range(3)


def new_nodes(count: int) -> Ints:
    """Row 0 stands for no node, so number them from 1."""
    return np.zeros((count + 1, 8), np.int64)


def new_caches(room: Ints) -> Ints:
    caches = np.zeros((len(room), 9), np.int64)
    caches[:, _CAPACITY] = room
    return caches


def wipe(caches: Ints, nodes: Ints, cache: int, its_nodes: Ints) -> None:
    caches[cache] = new_caches(caches[[cache], _CAPACITY])[0]
    nodes[its_nodes] = 0


@inlined
def capacity(caches: Ints, cache: int) -> int:
    return int(caches[cache, _CAPACITY])


@inlined
def cached_size(nodes: Ints, node: int) -> int:
    return int(nodes[node, _SIZE])


@inlined
def request(policy: int, caches: Ints, nodes: Ints, cache: int, node: int, size: int) -> None:
    """Serve a request. An object that has grown is brought up to size in place; one too large is passed by."""
    if size > caches[cache, _CAPACITY]:
        return
    if policy == _LFU:
        caches[cache, _CLOCK] += 1
        nodes[node, _LAST_USE] = caches[cache, _CLOCK]
    had = nodes[node, _SIZE]
    if had:
        nodes[node, _USES] += 1
        if policy == _LRU:
            _unlink(caches, nodes, cache, node)
            _push(caches, nodes, cache, node, _MAIN)
        if size <= had:
            return
        caches[cache, nodes[node, _QUEUE] + _BYTES] += size - had
        nodes[node, _SIZE] = size
    # The ghost queue of S3-FIFO is the last 90% of a cache's worth that left the small queue.
    returning = nodes[node, _STAMP] > max(caches[cache, _CLOCK] - 0.9 * caches[cache, _CAPACITY], 0)
    while (
        caches[cache, _MAIN + _BYTES] + caches[cache, _SMALL + _BYTES] + (0 if had else size)
        > caches[cache, _CAPACITY]
    ):
        _evict(policy, caches, nodes, cache)
    if had:
        return
    nodes[node, _SIZE], nodes[node, _USES] = size, 0
    if policy == _LFU:
        caches[cache, _BYTES] += size
        _rank(caches, nodes, cache, node)
    else:
        nodes[node, _STAMP] = 0
        _push(caches, nodes, cache, node, _SMALL if policy == _S3FIFO and not returning else _MAIN)


@inlined
def _evict(policy: int, caches: Ints, nodes: Ints, cache: int) -> None:
    """Take one step toward freeing space: drop an object, or give one its second chance."""
    node = caches[cache, _OLDEST]
    if policy == _LFU:
        caches[cache, _OLDEST] = _merge(nodes, nodes[node, _NEWER], nodes[node, _OLDER])
        if nodes[node, _RANK] < nodes[node, _USES]:  # Hits leave the heap alone, so it catches up here.
            _rank(caches, nodes, cache, node)
        else:
            caches[cache, _BYTES] -= nodes[node, _SIZE]
            nodes[node, _SIZE] = 0
        return
    if policy == _SIEVE:
        node = caches[cache, _HAND] or node
        caches[cache, _HAND] = nodes[node, _NEWER]
        if nodes[node, _USES]:
            nodes[node, _USES] = 0
            return
    small = policy == _S3FIFO and (
        10 * caches[cache, _SMALL + _BYTES] >= caches[cache, _CAPACITY] or not node
    )
    if small:
        node = caches[cache, _SMALL + _OLDEST]
    _unlink(caches, nodes, cache, node)
    if policy == _S3FIFO and nodes[node, _USES] > small:
        nodes[node, _USES] = 0 if small else min(nodes[node, _USES], 3) - 1
        _push(caches, nodes, cache, node, _MAIN)
        return
    if small:
        caches[cache, _CLOCK] += nodes[node, _SIZE]
        nodes[node, _STAMP] = caches[cache, _CLOCK]
    nodes[node, _SIZE] = 0


@inlined
def _push(caches: Ints, nodes: Ints, cache: int, node: int, queue: int) -> None:
    newest = caches[cache, queue + _NEWEST]
    nodes[node, _NEWER], nodes[node, _OLDER], nodes[node, _QUEUE] = 0, newest, queue
    nodes[newest, _NEWER] = caches[cache, queue + _NEWEST] = node
    if not newest:
        caches[cache, queue + _OLDEST] = node
    caches[cache, queue + _BYTES] += nodes[node, _SIZE]


@inlined
def _unlink(caches: Ints, nodes: Ints, cache: int, node: int) -> None:
    newer, older, queue = nodes[node, _NEWER], nodes[node, _OLDER], nodes[node, _QUEUE]
    nodes[newer, _OLDER], nodes[older, _NEWER] = older, newer
    if not newer:
        caches[cache, queue + _NEWEST] = older
    if not older:
        caches[cache, queue + _OLDEST] = newer
    caches[cache, queue + _BYTES] -= nodes[node, _SIZE]


@inlined
def _rank(caches: Ints, nodes: Ints, cache: int, node: int) -> None:
    nodes[node, _RANK], nodes[node, _STAMP] = nodes[node, _USES], nodes[node, _LAST_USE]
    nodes[node, _NEWER] = nodes[node, _OLDER] = 0
    caches[cache, _OLDEST] = _merge(nodes, caches[cache, _OLDEST], node)


@inlined
def _merge(nodes: Ints, one: int, other: int) -> int:
    """Join two skew heaps, using row 0 as the parent of the root."""
    parent = 0
    while one and other:
        if (nodes[other, _RANK], nodes[other, _STAMP]) < (nodes[one, _RANK], nodes[one, _STAMP]):
            one, other = other, one
        nodes[parent, _NEWER], parent, one = one, one, nodes[one, _OLDER]
        nodes[parent, _OLDER] = nodes[parent, _NEWER]
    nodes[parent, _NEWER] = one or other
    return int(nodes[0, _NEWER])


@kernel
def count_misses(policy: int, caches: Ints, nodes: Ints, content: Ints, size: Ints) -> tuple[int, int]:
    """Misses and missed bytes of one cache."""
    misses = missed_bytes = 0
    for place in range(len(content)):
        lacking = size[place] - nodes[content[place] + 1, _SIZE]
        misses, missed_bytes = misses + (lacking > 0), missed_bytes + lacking
        request(policy, caches, nodes, 0, content[place] + 1, size[place])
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

"""Reactive caches, which admit what is asked for and evict by a rule.

All state is in arrays, so that one compiled loop can run any number of caches. There is a node for each pair of a
cache and an object, and `caches` has a row for each cache.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Ints
from edgemarket.models.jit import inlined, kernel

POLICIES = ("lru", "fifo", "sieve", "s3fifo", "lfu")
_LRU, _FIFO, _SIEVE, _S3FIFO, _LFU = range(5)

# The columns of a node's links. LFU's skew heap keeps its two children there.
_NEWER, _OLDER = range(2)
# The columns of its marks. That heap is ordered by (_RANK, _STAMP).
_USES, _QUEUE, _STAMP, _RANK, _LAST_USE = range(5)
# A cache's columns: newest, oldest and bytes of the main queue, then of S3-FIFO's small queue, then the rest.
_MAIN, _SMALL, _CAPACITY, _HAND, _CLOCK = 0, 3, 6, 7, 8
_NEWEST, _OLDEST, _BYTES = range(3)


class Nodes(NamedTuple):
    """Numbered from 1, since 0 stands for no node. A replay waits mostly on memory, so the links are kept small."""

    link: NDArray[np.int32]
    size: Ints  # 0 unless it is cached.
    mark: Ints


def new_nodes(count: int) -> Nodes:
    rows = count + 1
    return Nodes(np.zeros((rows, 2), np.int32), np.zeros(rows, np.int64), np.zeros((rows, 5), np.int64))


def with_room(nodes: Nodes, count: int) -> Nodes:
    """The same nodes, with others after them if there are not yet `count`."""
    if count < len(nodes.size):
        return nodes
    spare = new_nodes(count)
    link, mark = np.vstack([nodes.link, spare.link]), np.vstack([nodes.mark, spare.mark])
    return Nodes(link, np.append(nodes.size, spare.size), mark)


def new_caches(room: Ints) -> Ints:
    caches = np.zeros((len(room), 9), np.int64)
    caches[:, _CAPACITY] = room
    return caches


def wipe(caches: Ints, nodes: Nodes, cache: int, its_nodes: Ints) -> None:
    caches[cache] = new_caches(caches[[cache], _CAPACITY])[0]
    for table in nodes:
        table[its_nodes] = 0


@inlined
def capacity(caches: Ints, cache: int) -> int:
    return int(caches[cache, _CAPACITY])


@inlined
def request(policy: int, caches: Ints, nodes: Nodes, cache: int, node: int, size: int) -> None:
    """Serve a request. An object that has grown is brought up to size in place; one too large is passed by."""
    if size > caches[cache, _CAPACITY]:
        return
    if policy == _LFU:
        caches[cache, _CLOCK] += 1
        nodes.mark[node, _LAST_USE] = caches[cache, _CLOCK]
    had = nodes.size[node]
    if not had:
        _admit(policy, caches, nodes, cache, node, size)
        return
    if policy == _LRU:
        _unlink(caches, nodes, cache, node, _MAIN)
        _push(caches, nodes, cache, node, _MAIN)
    else:
        nodes.mark[node, _USES] += 1
    if size > had:
        caches[cache, nodes.mark[node, _QUEUE] + _BYTES] += size - had
        nodes.size[node] = size
        _make_room(policy, caches, nodes, cache, 0)


@inlined
def _admit(policy: int, caches: Ints, nodes: Nodes, cache: int, node: int, size: int) -> None:
    queue = _MAIN
    if policy == _S3FIFO:
        # Its ghost queue is the last 90% of a cache's worth that left the small queue.
        forgotten = max(caches[cache, _CLOCK] - 0.9 * caches[cache, _CAPACITY], 0)
        queue = _MAIN if nodes.mark[node, _STAMP] > forgotten else _SMALL
    _make_room(policy, caches, nodes, cache, size)
    nodes.size[node] = size
    if policy != _LRU:
        nodes.mark[node, _USES], nodes.mark[node, _STAMP], nodes.mark[node, _QUEUE] = 0, 0, queue
    if policy == _LFU:
        caches[cache, _BYTES] += size
        _rank(caches, nodes, cache, node)
    else:
        _push(caches, nodes, cache, node, queue)


@inlined
def _make_room(policy: int, caches: Ints, nodes: Nodes, cache: int, size: int) -> None:
    while caches[cache, _MAIN + _BYTES] + caches[cache, _SMALL + _BYTES] + size > caches[cache, _CAPACITY]:
        if policy == _LFU:
            _step_lfu(caches, nodes, cache)
        elif policy == _SIEVE:
            _step_sieve(caches, nodes, cache)
        elif policy == _S3FIFO:
            _step_s3fifo(caches, nodes, cache)
        else:
            _drop(caches, nodes, cache, caches[cache, _OLDEST], _MAIN)


# Each step drops an object, or gives one its second chance.


@inlined
def _step_lfu(caches: Ints, nodes: Nodes, cache: int) -> None:
    node = caches[cache, _OLDEST]
    caches[cache, _OLDEST] = _merge(nodes, nodes.link[node, _NEWER], nodes.link[node, _OLDER])
    if nodes.mark[node, _RANK] < nodes.mark[node, _USES]:  # Hits leave the heap alone, so it catches up here.
        _rank(caches, nodes, cache, node)
    else:
        caches[cache, _BYTES] -= nodes.size[node]
        nodes.size[node] = 0


@inlined
def _step_sieve(caches: Ints, nodes: Nodes, cache: int) -> None:
    node = caches[cache, _HAND] or caches[cache, _OLDEST]
    caches[cache, _HAND] = nodes.link[node, _NEWER]
    if nodes.mark[node, _USES]:
        nodes.mark[node, _USES] = 0
    else:
        _drop(caches, nodes, cache, node, _MAIN)


@inlined
def _step_s3fifo(caches: Ints, nodes: Nodes, cache: int) -> None:
    small = 10 * caches[cache, _SMALL + _BYTES] >= caches[cache, _CAPACITY] or not caches[cache, _OLDEST]
    queue = _SMALL if small else _MAIN
    node = caches[cache, queue + _OLDEST]
    uses = nodes.mark[node, _USES]
    if uses > (1 if small else 0):
        _unlink(caches, nodes, cache, node, queue)
        _push(caches, nodes, cache, node, _MAIN)
        nodes.mark[node, _USES] = 0 if small else min(uses, 3) - 1
        nodes.mark[node, _QUEUE] = _MAIN
        return
    if small:
        caches[cache, _CLOCK] += nodes.size[node]
        nodes.mark[node, _STAMP] = caches[cache, _CLOCK]
    _drop(caches, nodes, cache, node, queue)


@inlined
def _drop(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    _unlink(caches, nodes, cache, node, queue)
    nodes.size[node] = 0


@inlined
def _push(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    newest = caches[cache, queue + _NEWEST]
    nodes.link[node, _NEWER], nodes.link[node, _OLDER] = 0, newest
    nodes.link[newest, _NEWER] = caches[cache, queue + _NEWEST] = node
    if not newest:
        caches[cache, queue + _OLDEST] = node
    caches[cache, queue + _BYTES] += nodes.size[node]


@inlined
def _unlink(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    newer, older = nodes.link[node, _NEWER], nodes.link[node, _OLDER]
    nodes.link[newer, _OLDER], nodes.link[older, _NEWER] = older, newer
    if not newer:
        caches[cache, queue + _NEWEST] = older
    if not older:
        caches[cache, queue + _OLDEST] = newer
    caches[cache, queue + _BYTES] -= nodes.size[node]


@inlined
def _rank(caches: Ints, nodes: Nodes, cache: int, node: int) -> None:
    nodes.mark[node, _RANK], nodes.mark[node, _STAMP] = nodes.mark[node, _USES], nodes.mark[node, _LAST_USE]
    nodes.link[node, _NEWER] = nodes.link[node, _OLDER] = 0
    caches[cache, _OLDEST] = _merge(nodes, caches[cache, _OLDEST], node)


@inlined
def _merge(nodes: Nodes, one: int, other: int) -> int:
    """Join two skew heaps, using node 0 as the parent of the root."""
    link, mark, parent = nodes.link, nodes.mark, 0
    while one and other:
        if (mark[other, _RANK], mark[other, _STAMP]) < (mark[one, _RANK], mark[one, _STAMP]):
            one, other = other, one
        link[parent, _NEWER], parent, one = one, one, link[one, _OLDER]
        link[parent, _OLDER] = link[parent, _NEWER]
    link[parent, _NEWER] = one or other
    return int(link[0, _NEWER])


@kernel
def count_misses(policy: int, caches: Ints, nodes: Nodes, content: Ints, size: Ints) -> tuple[int, int]:
    """Misses and missed bytes of one cache."""
    misses = missed_bytes = 0
    for place in range(len(content)):
        node = content[place] + 1
        lacking = size[place] - nodes.size[node]
        misses += lacking > 0
        missed_bytes += lacking
        request(policy, caches, nodes, 0, node, size[place])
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

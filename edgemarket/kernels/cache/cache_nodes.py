"""The tables that reactive caches are made of: queues and heaps of nodes.

All state is in arrays, so that one compiled loop can run any number of caches. There is a node for each pair of a
cache and an object, and `caches` has a row for each cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Ints
from edgemarket.kernels.jit import inlined

# The columns of a node's links. A heap keeps its two children there.
NEWER, OLDER = range(2)
# The columns of its marks. A heap is ordered by (RANK, STAMP).
USES, QUEUE, STAMP, RANK, LAST_USE = range(5)
# A cache's columns: the newest, the oldest and the bytes of each of three queues, then the rest.
MAIN, FRONT, THIRD = 0, 3, 6
NEWEST, OLDEST, BYTES = range(3)
CAPACITY, FRONT_CAPACITY, SAMPLE_FACTOR, HAND, CLOCK, OBJECTS, HALVINGS = range(9, 16)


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


def new_caches(room: Ints, front_share: float, sample_factor: int) -> Ints:
    caches = np.zeros((len(room), HALVINGS + 1), np.int64)
    caches[:, CAPACITY], caches[:, FRONT_CAPACITY] = room, room * front_share
    caches[:, SAMPLE_FACTOR] = sample_factor
    return caches


def wipe(caches: Ints, nodes: Nodes, cache: int, its_nodes: Ints) -> None:
    caches[cache, :CAPACITY] = caches[cache, HAND:] = 0
    for table in nodes:
        table[its_nodes] = 0


@inlined
def push(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    newest = caches[cache, queue + NEWEST]
    nodes.link[node, NEWER], nodes.link[node, OLDER] = 0, newest
    nodes.link[newest, NEWER] = caches[cache, queue + NEWEST] = node
    if not newest:
        caches[cache, queue + OLDEST] = node
    caches[cache, queue + BYTES] += nodes.size[node]


@inlined
def unlink(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    newer, older = nodes.link[node, NEWER], nodes.link[node, OLDER]
    nodes.link[newer, OLDER], nodes.link[older, NEWER] = older, newer
    if not newer:
        caches[cache, queue + NEWEST] = older
    if not older:
        caches[cache, queue + OLDEST] = newer
    caches[cache, queue + BYTES] -= nodes.size[node]


@inlined
def move(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    """Make a node the newest of a queue."""
    unlink(caches, nodes, cache, node, nodes.mark[node, QUEUE])
    push(caches, nodes, cache, node, queue)
    nodes.mark[node, QUEUE] = queue


@inlined
def drop(caches: Ints, nodes: Nodes, cache: int, node: int, queue: int) -> None:
    unlink(caches, nodes, cache, node, queue)
    nodes.size[node] = 0


@inlined
def rank(caches: Ints, nodes: Nodes, cache: int, node: int) -> None:
    """Put a node on its cache's heap, whose root stands where the main queue's oldest would."""
    nodes.mark[node, RANK], nodes.mark[node, STAMP] = nodes.mark[node, USES], nodes.mark[node, LAST_USE]
    nodes.link[node, NEWER] = nodes.link[node, OLDER] = 0
    caches[cache, OLDEST] = _merge(nodes, caches[cache, OLDEST], node)


@inlined
def pop_least_used(caches: Ints, nodes: Nodes, cache: int) -> int:
    while True:
        node = caches[cache, OLDEST]
        caches[cache, OLDEST] = _merge(nodes, nodes.link[node, NEWER], nodes.link[node, OLDER])
        if nodes.mark[node, RANK] == nodes.mark[node, USES]:
            return int(node)
        rank(caches, nodes, cache, node)  # Hits leave the heap alone, so it catches up here.


@inlined
def _merge(nodes: Nodes, one: int, other: int) -> int:
    """Join two skew heaps, using node 0 as the parent of the root."""
    link, mark, parent = nodes.link, nodes.mark, 0
    while one and other:
        if (mark[other, RANK], mark[other, STAMP]) < (mark[one, RANK], mark[one, STAMP]):
            one, other = other, one
        link[parent, NEWER], parent, one = one, one, link[one, OLDER]
        link[parent, OLDER] = link[parent, NEWER]
    link[parent, NEWER] = one or other
    return int(link[0, NEWER])

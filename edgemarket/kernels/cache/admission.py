"""Reactive caches that count objects which they do not hold, and admit only what is used more than its victims."""

import math

from edgemarket.arrays import Ints
from edgemarket.kernels.cache.cache_nodes import (
    BYTES,
    CAPACITY,
    CLOCK,
    FRONT,
    FRONT_CAPACITY,
    HALVINGS,
    LAST_USE,
    MAIN,
    NEWER,
    OBJECTS,
    OLDEST,
    QUEUE,
    SAMPLE_FACTOR,
    STAMP,
    THIRD,
    USES,
    Nodes,
    drop,
    move,
    pop_least_used,
    push,
    rank,
)
from edgemarket.kernels.jit import inlined

_WINDOW, _PROBATION, _PROTECTED = FRONT, MAIN, THIRD
_PROTECTED_SHARE = 0.8  # Of what the window leaves.
_MOST_USES = 15  # TinyLFU's counters have four bits.
_ONE = 2.0**32  # Marks are whole numbers, so a logarithm is kept in these parts.


@inlined
def request_decaying(caches: Ints, nodes: Nodes, cache: int, node: int, size: int, half_lives: float) -> None:
    """LFU whose counts fade. A node keeps log2(count) + time in half-lives, so fading never reorders the heap."""
    mark = nodes.mark
    faded = 2.0 ** (mark[node, USES] / _ONE - half_lives) if mark[node, LAST_USE] else 0.0
    caches[cache, CLOCK] += 1
    mark[node, USES], mark[node, LAST_USE] = (half_lives + math.log2(faded + 1)) * _ONE, caches[cache, CLOCK]
    had = nodes.size[node]
    if not had:
        rank(caches, nodes, cache, node)
    nodes.size[node] = max(had, size)
    caches[cache, BYTES] += nodes.size[node] - had
    # The least used leave the heap, in a chain, until there is room or the newcomer itself is the least used.
    over, chain, least = caches[cache, BYTES] - caches[cache, CAPACITY], 0, 0
    while over > 0 and least != node:
        least = pop_least_used(caches, nodes, cache)
        over -= nodes.size[least]
        nodes.link[least, NEWER], chain = chain, least
    while chain:
        victim, chain = chain, nodes.link[chain, NEWER]
        if least == node and victim != node:
            rank(caches, nodes, cache, victim)
        else:
            caches[cache, BYTES] -= nodes.size[victim]
            nodes.size[victim] = 0


@inlined
def request_tinylfu(caches: Ints, nodes: Nodes, cache: int, node: int, size: int) -> None:
    """W-TinyLFU, with exact counts in place of its sketch."""
    _count(caches, nodes, cache, node)
    had = nodes.size[node]
    if had:
        queue = _WINDOW if nodes.mark[node, QUEUE] == _WINDOW else _PROTECTED
        move(caches, nodes, cache, node, queue)
        nodes.size[node] = max(had, size)
        caches[cache, queue + BYTES] += nodes.size[node] - had
    else:
        nodes.size[node], nodes.mark[node, QUEUE] = size, _WINDOW
        push(caches, nodes, cache, node, _WINDOW)
        caches[cache, OBJECTS] += 1
    protected = _PROTECTED_SHARE * (caches[cache, CAPACITY] - caches[cache, FRONT_CAPACITY])
    while caches[cache, _PROTECTED + BYTES] > protected:
        move(caches, nodes, cache, caches[cache, _PROTECTED + OLDEST], _PROBATION)
    while caches[cache, _WINDOW + BYTES] > caches[cache, FRONT_CAPACITY]:
        candidate = caches[cache, _WINDOW + OLDEST]
        while nodes.size[candidate] and _is_overfull(caches, cache):
            victim = _victim(caches, cache)
            wins = victim and _uses(caches, nodes, cache, candidate) > _uses(caches, nodes, cache, victim)
            _evict(caches, nodes, cache, victim if wins else candidate)
        if nodes.size[candidate]:
            move(caches, nodes, cache, candidate, _PROBATION)
    while _is_overfull(caches, cache):
        _evict(caches, nodes, cache, _victim(caches, cache))


@inlined
def _count(caches: Ints, nodes: Nodes, cache: int, node: int) -> None:
    nodes.mark[node, USES] = min(_uses(caches, nodes, cache, node) + 1, _MOST_USES)
    nodes.mark[node, STAMP] = caches[cache, HALVINGS]
    caches[cache, CLOCK] += 1
    if caches[cache, CLOCK] >= caches[cache, SAMPLE_FACTOR] * max(caches[cache, OBJECTS], 1):
        caches[cache, CLOCK] //= 2
        caches[cache, HALVINGS] += 1


@inlined
def _uses(caches: Ints, nodes: Nodes, cache: int, node: int) -> int:
    """A count catches up with the halvings when it is read."""
    return int(nodes.mark[node, USES] >> min(caches[cache, HALVINGS] - nodes.mark[node, STAMP], _MOST_USES))


@inlined
def _is_overfull(caches: Ints, cache: int) -> bool:
    used = (
        caches[cache, _WINDOW + BYTES] + caches[cache, _PROBATION + BYTES] + caches[cache, _PROTECTED + BYTES]
    )
    return bool(used > caches[cache, CAPACITY])


@inlined
def _victim(caches: Ints, cache: int) -> int:
    return int(caches[cache, _PROBATION + OLDEST] or caches[cache, _PROTECTED + OLDEST])


@inlined
def _evict(caches: Ints, nodes: Nodes, cache: int, node: int) -> None:
    drop(caches, nodes, cache, node, nodes.mark[node, QUEUE])
    caches[cache, OBJECTS] -= 1

"""Which reactive caches hear of a request. Usually it is only the serving station's; two policies tell others too.

A station covers a request if it serves it, or if its own copy would be cheaper than the origin's by any route.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import PAIR_STRIDE
from edgemarket.kernels.cache import eviction
from edgemarket.kernels.cache.cache_nodes import CAPACITY
from edgemarket.kernels.cache.routing import (
    AS_IT_IS,
    Choice,
    Holders,
    Request,
    RouteTable,
    cheapest,
    held_bytes,
    hit_cost,
    origin_cost,
)
from edgemarket.kernels.jit import inlined, inner

POLICIES = (*eviction.POLICIES, "multi-lru", "qlru-delta")
_MULTI_LRU, _QLRU_DELTA = range(len(eviction.POLICIES), len(POLICIES))


class Rule(NamedTuple):
    policy: int
    insert_chance: float
    seed: int


@inlined
def react(
    rule: Rule,
    plan: RouteTable,
    holders: Holders,
    request: Request,
    choice: Choice,
    half_lives: float,
    copies: list[tuple[int, int, int]],
) -> None:
    """A copy at another station than the serving one is a fetch. `copies` gets its request, station and bytes."""
    if rule.policy < _MULTI_LRU:
        _tell(rule.policy, holders, request, _on_mast(plan, holders, request, choice.station), half_lives)
    else:
        _react_together(rule, plan, holders, request, choice, copies)


@inlined
def _on_mast(plan: RouteTable, holders: Holders, request: Request, station: int) -> int:
    """A mast's caches act as one: each content has its place in one of them, by a hash and in proportion to size."""
    mates, holder, room_bytes = plan.tolls.mates[station], station, 0
    for mate in mates:
        if mate >= 0:
            room_bytes += holders.caches[mate, CAPACITY]
            if draw(0, request.content, mate) * room_bytes < holders.caches[mate, CAPACITY]:
                holder = mate
    return holder


@inner
def _react_together(
    rule: Rule,
    plan: RouteTable,
    holders: Holders,
    request: Request,
    choice: Choice,
    copies: list[tuple[int, int, int]],
) -> None:
    covering = _covering(plan, request, choice)
    if rule.policy == _MULTI_LRU:
        missed = choice.cached_bytes < request.size_bytes
        told = [one for one in covering if missed or one == choice.station or _holds(holders, request, one)]
    else:
        told = _drawn(rule, plan, holders, request, choice, covering)
    for station in told:
        lacking = request.size_bytes - held_bytes(holders, request, station, AS_IT_IS)
        if lacking and station != choice.station and request.size_bytes <= holders.caches[station, CAPACITY]:
            copies.append((request.number, station, lacking))
        _tell(rule.policy, holders, request, station, 0.0)


@inner
def _covering(plan: RouteTable, request: Request, choice: Choice) -> list[int]:
    limit = origin_cost(plan, request)
    return [
        station
        for column, station in enumerate(plan.station[request.route])
        if station == choice.station or hit_cost(plan, request, column) < limit
    ]


@inner
def _drawn(
    rule: Rule, plan: RouteTable, holders: Holders, request: Request, choice: Choice, covering: list[int]
) -> list[int]:
    """qLRU-Δ. A copy's gain is what it saves this request, as a part of the most that any copy could."""
    most_saving = 0.0
    for column in range(plan.station.shape[1]):
        most_saving = max(most_saving, origin_cost(plan, request) - hit_cost(plan, request, column))
    peers = plan.station[request.route] if plan.peer_s else plan.tolls.peers[choice.station]
    suppliers = [one for one in peers if one >= 0 and one not in covering and _holds(holders, request, one)]
    drawn = []
    for station in covering + suppliers:
        gain = 1.0  # Where no copy saves time, one at the serving station still spares the backhaul.
        if most_saving > 0:
            without = cheapest(plan, holders, request, (station, 0)).cost
            with_it = cheapest(plan, holders, request, (station, request.size_bytes)).cost
            gain = (without - with_it) / most_saving
        chance = gain if _holds(holders, request, station) else gain * rule.insert_chance
        if draw(rule.seed, request.number, station) < chance:
            drawn.append(station)
    return drawn


@inlined
def draw(seed: int, request: int, station: int) -> float:
    """Evenly from [0, 1), by SplitMix64's mixing. It has no state, so a replay can be cut up anywhere."""
    bits = np.uint64(seed) + np.uint64(request * PAIR_STRIDE + station + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2**53


@inlined
def _holds(holders: Holders, request: Request, station: int) -> bool:
    return held_bytes(holders, request, station, AS_IT_IS) == request.size_bytes


@inlined
def _tell(policy: int, holders: Holders, request: Request, station: int, half_lives: float) -> None:
    if request.size_bytes <= holders.caches[station, CAPACITY]:
        node = _node(holders.node_of, station * PAIR_STRIDE + request.content)
        policy = policy if policy < _MULTI_LRU else eviction.LRU
        eviction.request(policy, holders.caches, holders.nodes, station, node, request.size_bytes, half_lives)


@inner
def _node(node_of: dict[int, int], key: int) -> int:
    if key not in node_of:
        node_of[key] = len(node_of) + 1
    return node_of[key]

"""Which station serves one request and from where, given what the caches hold at that moment."""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.cache.cache_nodes import Nodes
from edgemarket.kernels.cache.stores import Stores, entry_of, look_up, usable_bytes
from edgemarket.kernels.cache.transfers import LinkQueues
from edgemarket.kernels.jit import inlined, quickly_typed

AS_IT_IS = (-1, 0)


class Tolls(NamedTuple):
    """What the bytes that a station lacks cost on their way to it, as in `links`."""

    hub_s: Floats  # For a byte, at the hub's price. A table like the plan's.
    origin_s: float
    peers: Ints  # By station, the nearest first, padded with -1. They may be another operator's.
    peer_s: Floats  # The latency of each.
    mates: Ints  # By station, likewise: those on its mast, whose caches are as its own.

    @classmethod
    def none(cls, like: Floats, stations: int) -> "Tolls":
        nobody = np.empty((stations, 0), np.int64)
        return cls(np.zeros_like(like), 0.0, nobody, np.empty((stations, 0)), nobody)


class RouteTable(NamedTuple):
    """One epoch's network. A route is a row: some candidates, padded with -1, and their prices."""

    station: Ints
    price: Floats
    hit_s: Floats  # For a byte.
    miss_s: Floats
    peer_s: float  # If positive, the first candidate serves, and may fetch from the others at this cost.
    tolls: Tolls


@quickly_typed
class Holders(NamedTuple):
    """Each station has a store, which is told what to hold, and a reactive cache. Either may have no room."""

    stores: Stores
    links: LinkQueues
    caches: Ints
    nodes: Nodes
    node_of: dict[int, int]  # From `pair_keys`.


class Request(NamedTuple):
    number: int  # In the trace.
    time_s: float
    route: int
    content: int
    size_bytes: int


class Choice(NamedTuple):
    cost: float
    station: int
    service_s: float
    cached_bytes: int  # The part that does not come from the origin.
    peer_bytes: int  # Of that, what comes over the station's backhaul from a peer.
    latency_s: float


@inlined
def held_bytes(holders: Holders, request: Request, station: int, supposing: tuple[int, int]) -> int:
    """`supposing` is a station, and what it is taken to hold."""
    if station == supposing[0]:
        return supposing[1]
    stored = usable_bytes(entry_of(holders.stores, station, request.content), holders.links, request.time_s)
    node = look_up(holders.node_of, station, request.content)
    return max(min(stored, request.size_bytes), int(holders.nodes.size[node]))


@inlined
def cheapest(plan: RouteTable, holders: Holders, request: Request, supposing: tuple[int, int]) -> Choice:
    if plan.peer_s:
        return _nearest(plan, holders, request, supposing)
    row, size, tolls, best = request.route, request.size_bytes, plan.tolls, Choice(np.inf, -1, 0.0, 0, 0, 0.0)
    for column, station in enumerate(plan.station[row]):
        if station < 0:
            break
        if plan.price[row, column] * (size * plan.hit_s[row, column]) > best.cost:
            continue
        have = held_bytes(holders, request, station, supposing)
        for mate in tolls.mates[station]:
            if mate >= 0:
                have = max(have, held_bytes(holders, request, mate, supposing))
        service_s = have * plan.hit_s[row, column] + (size - have) * plan.miss_s[row, column]
        cost = plan.price[row, column] * service_s
        if cost >= best.cost:
            continue
        near, peers_byte_s, from_origin_s = have, 0.0, tolls.origin_s + size * tolls.hub_s[row, column]
        for place, peer in enumerate(tolls.peers[station]):
            if peer < 0 or near == size or tolls.peer_s[station, place] > from_origin_s:
                break
            more = max(held_bytes(holders, request, peer, supposing) - near, 0)
            near, peers_byte_s = near + more, peers_byte_s + more * tolls.peer_s[station, place]
        latency_s = (peers_byte_s + (size - near) * tolls.origin_s) / size
        cost += latency_s + (size - near) * tolls.hub_s[row, column]
        if cost < best.cost:
            best = Choice(cost, station, service_s, near, near - have, latency_s)
    return best


@inlined
def _nearest(plan: RouteTable, holders: Holders, request: Request, supposing: tuple[int, int]) -> Choice:
    row = request.route
    cached = held_bytes(holders, request, plan.station[row, 0], supposing)
    service_s = cached * plan.hit_s[row, 0] + (request.size_bytes - cached) * plan.miss_s[row, 0]
    for peer in plan.station[row, 1:]:
        fetched = max(held_bytes(holders, request, peer, supposing) - cached, 0) if peer >= 0 else 0
        service_s -= fetched * (plan.miss_s[row, 0] - plan.peer_s)
        cached += fetched
    return Choice(service_s, plan.station[row, 0], service_s, cached, 0, 0.0)


@inlined
def origin_cost(plan: RouteTable, request: Request) -> float:
    """If no cache held the content."""
    row, least = request.route, np.inf
    for column, station in enumerate(plan.station[row]):
        if station >= 0:
            byte_s = plan.price[row, column] * plan.miss_s[row, column] + plan.tolls.hub_s[row, column]
            least = min(least, request.size_bytes * byte_s + plan.tolls.origin_s)
    return least


@inlined
def hit_cost(plan: RouteTable, request: Request, column: int) -> float:
    """If that candidate served the request from its own cache. Infinite if it cannot."""
    row = request.route
    if plan.station[row, column] < 0 or (plan.peer_s and column):
        return np.inf
    return float(request.size_bytes * (plan.price[row, column] * plan.hit_s[row, column]))

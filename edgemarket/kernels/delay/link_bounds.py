"""The planes of `bounds` for the flow model with links.

Each candidate of a zone is now two sources: its own cache, and its hub, which has the sum of its stations' caches.
A hub's link is one more queue. Prefetch can only add to its load, so the bound leaves it out.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.delay.bounds import Plane, under_tangents
from edgemarket.kernels.delay.links import Links
from edgemarket.kernels.delay.serving import Reach
from edgemarket.kernels.jit import inlined, kernel


class Asked(NamedTuple):
    """The last item stands for the contents that are not listed: as popular as any of them, and as small."""

    bits: Floats  # Tastes x items, in a request.
    total_bits: Floats  # By taste.
    requests_per_bit: Floats  # By item.


class _Sources(NamedTuple):
    """Of one zone, cheapest first. Costs are for a bit, without latency."""

    row: Ints  # Among the stations, then the hubs.
    station: Ints  # That sends the bit over the air.
    airtime: Floats
    cost: Floats


def linked_planes(reach: Reach, links: Links, asked: Asked, load: Floats) -> Plane:
    return under_tangents(lambda price, held: _plane(reach, price, links, held, asked), load)


@kernel
def _sources(row: Ints, station: Ints, airtime: Floats, price: Floats) -> _Sources:
    """A row that two candidates share counts once, by the cheaper."""
    cost = price[station] * airtime
    order = np.argsort(cost)
    first = np.array([(row[order[:place]] != row[order[place]]).all() for place in range(len(order))])
    return _Sources(row[order][first], station[order][first], airtime[order][first], cost[order][first])


@kernel
def _plane(
    reach: Reach, price: Floats, links: Links, held: Floats, asked: Asked
) -> tuple[float, Floats, Floats]:
    stations, items = len(held), len(asked.requests_per_bit)
    supply = np.vstack((held, np.zeros((links.hubs, items))))
    for station in range(stations):
        for item in range(items):
            supply[stations + links.hub[station], item] += held[station, item]
    constant, gain, load = 0.0, np.zeros_like(supply), np.zeros(len(price))
    for zone in range(len(reach.taste)):
        rate, taste = reach.rate_per_s[zone], reach.taste[zone]
        near = reach.station[zone][reach.station[zone] >= 0]
        caches = _sources(near, near, reach.hit_s[zone, : len(near)], price)
        hubs = _sources(stations + links.hub[near], near, reach.miss_s[zone, : len(near)], price)
        from_origin = hubs.cost + price[hubs.row] * links.hub_bit_s
        best, missed = from_origin.argmin(), asked.total_bits[taste]
        constant += rate * (missed * from_origin[best] + links.origin_s)
        for item in range(items):
            bits, per_bit = rate * asked.bits[taste, item], asked.requests_per_bit[item]
            origin = dual = from_origin[best] + links.origin_s * per_bit
            peer = links.peer_s * per_bit
            if item < items - 1:
                dual, served = _draw(caches, hubs, peer, origin, supply, item, bits, load)
                constant -= bits * (origin - dual)
                missed -= asked.bits[taste, item] * served
            elif peer < np.inf:  # Its size is only a floor, so a larger one must not gain more.
                peer = min(peer, links.origin_s * per_bit)
            for source in range(len(caches.row)):
                gain[caches.row[source], item] += bits * max(dual - caches.cost[source], 0.0)
            for source in range(len(hubs.row)):
                gain[hubs.row[source], item] += bits * max(dual - hubs.cost[source] - peer, 0.0)
        load[hubs.station[best]] += rate * missed * hubs.airtime[best]
        load[hubs.row[best]] += rate * missed * links.hub_bit_s
    return constant, gain[:stations] + gain[stations + links.hub], load


@inlined
def _draw(
    caches: _Sources,
    hubs: _Sources,
    peer: float,
    origin: float,
    supply: Floats,
    item: int,
    bits: float,
    load: Floats,
) -> tuple[float, float]:
    """Take an item from the cheapest sources. Returns the cost of its last bit, and the share that they had."""
    wanting, next_cache, next_hub = 1.0, 0, 0
    while True:
        own = caches.cost[next_cache] if next_cache < len(caches.cost) else np.inf
        other = hubs.cost[next_hub] + peer if next_hub < len(hubs.cost) else np.inf
        if min(own, other) >= origin:
            return origin, 1 - wanting
        sources, source = (caches, next_cache) if own <= other else (hubs, next_hub)
        next_cache, next_hub = next_cache + (own <= other), next_hub + (own > other)
        taken = min(wanting, supply[sources.row[source], item])
        load[sources.station[source]] += bits * taken * sources.airtime[source]
        wanting -= taken
        if wanting <= 0:
            return min(own, other), 1.0

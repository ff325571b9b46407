"""Serving requests when a miss has further to go: to a peer, or over a hub's link to a distant origin.

A bit that a station lacks costs the same airtime wherever it comes from, and then a toll. From the origin the toll
is the hub's price for the bit, plus the origin's latency shared among the request's bits. From a peer it is only the
peer's latency, and likewise from another operator's station under a deal on caches. A request takes the candidate
and the source that cost the least in all.

Unlike in `serving`, a request's size thus decides its route, so every item must be followed. A vector of prices or
loads has the stations first, then the hubs.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.delay.serving import Gains, Reach, Tally, empty_tally
from edgemarket.kernels.jit import inlined, kernel

_SOURCES = 4  # A power of two divides quickly.
_CACHE, _PEER, _ORIGIN, _PARTNER = range(_SOURCES)


class Links(NamedTuple):
    hub: Ints  # By station.
    hubs: int
    hub_bit_s: float  # What a bit takes on an idle hub's link.
    origin_s: float
    peer_s: float  # Infinite if stations do not fetch from each other.
    partner_s: float = np.inf


class Goods(NamedTuple):
    """Some items: where they are, and what each taste asks of them in a request."""

    held: Bools  # Stations x items.
    in_hub: Bools  # Hubs x items.
    requests_per_bit: Floats
    share: Floats
    bits: Floats
    at_partners: Bools = np.zeros((0, 0), dtype=bool)  # Stations x items, if any has partners.


class Flows(NamedTuple):
    """Sums over requests, each second."""

    tally: Tally
    claims: Floats  # The loads, and last the waiting that is latency.


class _Tolls(NamedTuple):
    """For a bit of each item that a station lacks. Tables are hubs x items."""

    cost: Floats
    source: Ints
    dearest: float


@kernel
def _tolls(links: Links, goods: Goods, price: Floats) -> _Tolls:
    cost, source, dearest = np.empty(goods.in_hub.shape), np.empty(goods.in_hub.shape, np.int64), 0.0
    for hub in range(links.hubs):
        on_link = price[len(price) - links.hubs + hub] * links.hub_bit_s
        for item in range(len(goods.requests_per_bit)):
            origin = on_link + links.origin_s * goods.requests_per_bit[item]
            peer = links.peer_s * goods.requests_per_bit[item]
            by_peer = goods.in_hub[hub, item] & (peer <= origin)
            cost[hub, item], source[hub, item] = (peer, _PEER) if by_peer else (origin, _ORIGIN)
            dearest = max(dearest, origin)
    return _Tolls(cost, source, dearest)


@inlined
def _serve(
    reach: Reach,
    price: Floats,
    links: Links,
    goods: Goods,
    tolls: _Tolls,
    zone: int,
    route: Ints,
    cost: Floats,
) -> None:
    """Fill in each item's route and its cost. A route is a source, plus `_SOURCES` times the candidate's column."""
    ceiling = np.inf
    for item in range(len(cost)):
        cost[item] = np.inf
    for column in range(reach.station.shape[1]):
        station = reach.station[zone, column]
        if station < 0:
            break
        hit, miss = price[station] * reach.hit_s[zone, column], price[station] * reach.miss_s[zone, column]
        if hit >= ceiling:
            continue
        ceiling = min(ceiling, miss + tolls.dearest)
        here, toll, source = (
            goods.held[station],
            tolls.cost[links.hub[station]],
            tolls.source[links.hub[station]],
        )
        for item in range(goods.at_partners.shape[1]):
            from_partner = miss + links.partner_s * goods.requests_per_bit[item]
            is_best = goods.at_partners[station, item] & ~here[item] & (from_partner < cost[item])
            cost[item] = from_partner if is_best else cost[item]
            route[item] = _SOURCES * column + _PARTNER if is_best else route[item]
        for item in range(len(cost)):
            fetched, fetched_from, least, best = miss + toll[item], source[item], cost[item], route[item]
            own, own_source = (hit, _CACHE) if here[item] else (fetched, fetched_from)
            cost[item], route[item] = (own, _SOURCES * column + own_source) if own < least else (least, best)


@kernel
def follow(reach: Reach, price: Floats, stretch: Floats, links: Links, goods: Goods) -> Flows:
    """Route every request at `price`, and let each queue lengthen its time by `stretch`."""
    stations, items = len(price) - links.hubs, len(goods.requests_per_bit)
    tolls, route, cost = _tolls(links, goods, price), np.zeros(items, np.int64), np.empty(items)
    sums, claims = empty_tally(len(reach.taste), items, stations), np.zeros(len(price) + 1)
    for zone in range(len(reach.taste)):
        _serve(reach, price, links, goods, tolls, zone, route, cost)
        rate, taste = reach.rate_per_s[zone], reach.taste[zone]
        for item in range(items):
            requests, bits = rate * goods.share[taste, item], rate * goods.bits[taste, item]
            column, source = divmod(route[item], _SOURCES)
            station = reach.station[zone, column]
            hub = stations + links.hub[station]
            airtime, latency, on_link = bits * reach.miss_s[zone, column], 0.0, 0.0
            if source == _CACHE:
                airtime = bits * reach.hit_s[zone, column]
                sums.hits[station] += requests
            elif source != _ORIGIN:
                latency = requests * (links.peer_s if source == _PEER else links.partner_s)
                sums.hits[station] += requests
                sums.peer_bits[station] += bits
            else:
                latency, on_link = requests * links.origin_s, bits * links.hub_bit_s
                sums.missed_bits[station] += bits
                claims[hub] += on_link
            claims[station] += airtime
            claims[-1] += latency
            waiting = airtime * stretch[station] + on_link * stretch[hub] + latency
            sums.zone_waiting[zone] += waiting
            sums.item_waiting[item] += waiting
    return Flows(sums, claims)


@kernel
def coverage(reach: Reach, price: Floats, links: Links, goods: Goods) -> Ints:
    """The serving station for each zone and item."""
    tolls, cost = _tolls(links, goods, price), np.empty(len(goods.requests_per_bit))
    serving = np.zeros((len(reach.taste), len(cost)), np.int64)
    for zone in range(len(reach.taste)):
        _serve(reach, price, links, goods, tolls, zone, serving[zone], cost)
        for item in range(len(cost)):
            serving[zone, item] = reach.station[zone, serving[zone, item] // _SOURCES]
    return serving


def own_gains(
    reach: Reach, price: Floats, links: Links, goods: Goods, served: int | Ints = 0, hub: int = 0
) -> Gains:
    """What a cache gains by holding each item that its hub has anyway. With no peers, that is all it gains.

    `served` is its station, or all those of its mast. `hub` is -1 if it is none of these zones'.
    """
    anyway = goods._replace(in_hub=with_rows(goods.in_hub, hub, True)) if hub >= 0 else goods
    without, holding = (anyway._replace(held=with_rows(goods.held, served, holds)) for holds in (False, True))
    return _gains(reach, price, links, without, holding)


def first_copy_gains(reach: Reach, price: Floats, links: Links, goods: Goods, hub: int) -> Gains:
    """What these zones gain if a hub that lacks an item can get it from a peer."""
    lacking = goods._replace(held=with_rows(goods.held, links.hub == hub, False))
    without, having = (lacking._replace(in_hub=with_rows(goods.in_hub, hub, has)) for has in (False, True))
    return _gains(reach, price, links, without, having)


def first_partner_gains(reach: Reach, price: Floats, links: Links, lacking: Goods, members: Ints) -> Gains:
    """What these zones gain if a partnership that lacks an item can get it from a partner."""
    having = lacking._replace(at_partners=with_rows(lacking.at_partners, members, True))
    return _gains(reach, price, links, lacking, having)


@kernel
def held_in_sets(held: Bools, label: Ints, sets: int) -> Bools:
    """Sets x items: whether any station with that label holds it. The label -1 is of no set."""
    found = np.zeros((sets, held.shape[1]), np.bool_)
    for station, one in enumerate(label):
        if one >= 0:
            for item in range(held.shape[1]):
                found[one, item] |= held[station, item]
    return found


def with_rows(table: Bools, rows: int | Ints | Bools, value: bool) -> Bools:
    changed = table.copy()
    changed[rows] = value
    return changed


@kernel
def _gains(reach: Reach, price: Floats, links: Links, before: Goods, after: Goods) -> Gains:
    items = len(before.requests_per_bit)
    saved, spared = np.zeros(items), np.zeros(items)
    route, cost = np.zeros((2, items), np.int64), np.empty((2, items))
    tolls_before, tolls_after = _tolls(links, before, price), _tolls(links, after, price)
    for zone in range(len(reach.taste)):
        _serve(reach, price, links, before, tolls_before, zone, route[0], cost[0])
        _serve(reach, price, links, after, tolls_after, zone, route[1], cost[1])
        rate, bits = reach.rate_per_s[zone], before.bits[reach.taste[zone]]
        for item in range(items):
            missed = route[0, item] % _SOURCES == _ORIGIN, route[1, item] % _SOURCES == _ORIGIN
            saved[item] += rate * bits[item] * (cost[0, item] - cost[1, item])
            spared[item] += rate * bits[item] * (missed[0] > missed[1])
    return Gains(saved, spared)

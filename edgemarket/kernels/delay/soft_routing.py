"""The flow model's loads under a placement, quickly and nearly, for when many placements must be weighed.

CSA takes hundreds of steps, because all of a zone's traffic jumps to whichever station is cheapest. Here it is spread
by a softmax over the costs instead. The dual of the routing problem is then smooth in the prices, and L-BFGS climbs it.
Items that a zone can get from the same places are routed as one.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.delay import congestion
from edgemarket.kernels.delay.links import Goods, Links
from edgemarket.kernels.delay.serving import Reach
from edgemarket.kernels.jit import inlined, kernel

MOST_CANDIDATES = 8
_PEER, _CACHE = 1, 2  # And 0 is the origin.
_SOFTNESS = 0.03  # A route that costs this share more than the best takes 1 / e as much.
_STEPS, _MOST_LOG_PRICE = 60, 25.0


class Streams(NamedTuple):
    """Each is a zone's traffic for some items."""

    zone: Ints
    sources: Ints  # In base 3, where each candidate would get them.
    bits_per_s: Floats
    requests_per_s: Floats


class Balance(NamedTuple):
    price: Floats  # These three are by station, then by hub.
    load: Floats
    waiting: Floats  # Seconds a second.
    missed_bps: Floats  # By station.


class _Routed(NamedTuple):
    cost: float
    load: Floats
    latency: Floats
    missed_bps: Floats


def balance(reach: Reach, links: Links, goods: Goods, price: Floats) -> Balance:
    """`price` is where to start."""
    streams = _streams(reach, links, goods)

    def negated_dual(log_price: Floats) -> tuple[float, Floats]:
        price = np.exp(log_price)
        load, routed = _loads_at(price), _route(reach, links, streams, price, softness)
        return float(price @ load) - congestion.flows(load) - routed.cost, price * (load - routed.load)

    for _ in range(3):
        start, softness = np.log(price), _SOFTNESS * _least_costs(reach, links, streams, price)
        bounds = [(0.0, _MOST_LOG_PRICE)] * len(price)
        found = minimize(
            negated_dual,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxfun": _STEPS, "ftol": 1e-7},
        )
        price = np.exp(found.x)
        if np.abs(found.x - start).mean() < 0.3:  # Or else the softness was for quite other prices.
            break
    load, routed = _loads_at(price), _route(reach, links, streams, price, softness)
    waiting = congestion.stretches(load) - 1 + price * (routed.load - load) + routed.latency
    return Balance(price, load, waiting, routed.missed_bps)


def _loads_at(price: Floats) -> Floats:
    """The inverse of `congestion.price`."""
    spare = 1 - congestion.KNEE
    return np.where(price <= spare**-2, 1 - price**-0.5, congestion.KNEE + (price * spare**2 - 1) * spare / 2)


@kernel
def _streams(reach: Reach, links: Links, goods: Goods) -> Streams:
    zones, items, candidates = len(reach.taste), len(goods.requests_per_bit), reach.station.shape[1]
    most = zones * min(items, 3**candidates)
    found = Streams(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most), np.empty(most))
    row_of, code, count = np.full(3**candidates, -1), np.empty(items, np.int64), 0
    for zone in range(zones):
        code[:], first, taste = 0, count, reach.taste[zone]
        for column in range(candidates):
            station, digit = reach.station[zone, column], 3**column
            for item in range(items if station >= 0 else 0):
                by_peer = goods.in_hub[links.hub[station], item] & (links.peer_s < np.inf)
                code[item] += digit * (_CACHE if goods.held[station, item] else _PEER * by_peer)
        for item in range(items):
            if row_of[code[item]] < first:
                row_of[code[item]], found.zone[count], found.sources[count] = count, zone, code[item]
                found.bits_per_s[count] = found.requests_per_s[count] = 0.0
                count += 1
            found.bits_per_s[row_of[code[item]]] += reach.rate_per_s[zone] * goods.bits[taste, item]
            found.requests_per_s[row_of[code[item]]] += reach.rate_per_s[zone] * goods.share[taste, item]
    rows = np.flatnonzero(found.bits_per_s[:count])
    return Streams(found.zone[rows], found.sources[rows], found.bits_per_s[rows], found.requests_per_s[rows])


@inlined
def _ways(reach: Reach, links: Links, streams: Streams, row: int, price: Floats, ways: Floats) -> int:
    """Fill in a row for each candidate: its cost, airtime, latency and bits from the origin. Returns how many."""
    zone, sources = streams.zone[row], streams.sources[row]
    bits, requests = streams.bits_per_s[row], streams.requests_per_s[row]
    for column in range(reach.station.shape[1]):
        station, source, sources = reach.station[zone, column], sources % 3, sources // 3
        if station < 0:
            return column
        airtime, latency, missed = bits * reach.miss_s[zone, column], requests * links.origin_s, bits
        toll = latency + price[len(price) - links.hubs + links.hub[station]] * bits * links.hub_bit_s
        if source == _CACHE:
            airtime, latency, missed, toll = bits * reach.hit_s[zone, column], 0.0, 0.0, 0.0
        elif source == _PEER and requests * links.peer_s <= toll:
            latency, missed, toll = requests * links.peer_s, 0.0, requests * links.peer_s
        ways[column, 0], ways[column, 1] = price[station] * airtime + toll, airtime
        ways[column, 2], ways[column, 3] = latency, missed
    return int(reach.station.shape[1])


@kernel
def _least_costs(reach: Reach, links: Links, streams: Streams, price: Floats) -> Floats:
    least, ways = np.full(len(streams.zone), np.inf), np.empty((MOST_CANDIDATES, 4))
    for row in range(len(least)):
        for column in range(_ways(reach, links, streams, row, price, ways)):
            least[row] = min(least[row], ways[column, 0])
    return least


@kernel
def _route(reach: Reach, links: Links, streams: Streams, price: Floats, softness: Floats) -> _Routed:
    stations, ways, weight = (
        len(price) - links.hubs,
        np.empty((MOST_CANDIDATES, 4)),
        np.empty(MOST_CANDIDATES),
    )
    cost, load, latency, missed_bps = 0.0, np.zeros(len(price)), np.zeros(len(price)), np.zeros(stations)
    for row in range(len(softness)):
        count, least, total = _ways(reach, links, streams, row, price, ways), np.inf, 0.0
        for column in range(count):
            least = min(least, ways[column, 0])
        for column in range(count):
            excess = (ways[column, 0] - least) / softness[row]
            weight[column] = np.exp(-excess) if excess < 20 else 0.0
            total += weight[column]
        cost += least - softness[row] * np.log(total)
        for column in range(count):
            station, share = reach.station[streams.zone[row], column], weight[column] / total
            load[station] += share * ways[column, 1]
            latency[station] += share * ways[column, 2]
            missed_bps[station] += share * ways[column, 3]
    for station in range(stations):
        load[stations + links.hub[station]] += missed_bps[station] * links.hub_bit_s
    return _Routed(cost, load, latency, missed_bps)

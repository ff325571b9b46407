"""One station's part in content-level selective association (CSA, Algorithm 1 of the flow paper).

CSA is Frank-Wolfe on the loads: at the present prices every request names its cheapest station, and the loads
move toward that best response. What the response would save bounds the distance from the optimum.

One step length for a whole city converges slowly. So a station keeps the responses of its own zones, and
proposes the mix of them that is best if its neighbours' zones stand still. One shared step along all the
proposals then keeps the cost falling.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats
from edgemarket.kernels.delay import congestion
from edgemarket.kernels.delay.serving import Reach, fallback
from edgemarket.kernels.jit import kernel

_NEGLIGIBLE = 1e-3  # A response with less of the mix is not worth routing again when caches change.
_MIX_STEPS = 30

# From prices to the best response's claims: its load on each queue, and last the waiting that is latency.
Respond = Callable[[Floats], Floats]


class Traffic(NamedTuple):
    """Bits per request, arranged so that most zones need no pass over the items."""

    total: Floats  # By taste.
    cached: Floats  # Tastes x stations.
    held: Bools  # Stations x items.
    bits: Floats  # Tastes x items.


@kernel
def arrange(held: Bools, bits: Floats, total: Floats) -> Traffic:
    cached = np.zeros((len(bits), len(held)))
    for item in range(held.shape[1]):
        for station in range(len(held)):
            if held[station, item]:
                for taste in range(len(bits)):
                    cached[taste, station] += bits[taste, item]
    return Traffic(total, cached, held, bits)


@kernel
def best_response(reach: Reach, price: Floats, traffic: Traffic) -> Floats:
    """The claims if every request goes to its cheapest station, and there are no links."""
    load = np.zeros(len(price) + 1)
    width = reach.station.shape[1]
    rivals = np.empty(width, np.int64)
    costs = np.empty(width)
    taken = np.empty(traffic.held.shape[1], np.bool_)
    for zone in range(len(reach.taste)):
        best, miss = fallback(reach, price, zone)
        count = 0  # Of the candidates that win what they hold, kept cheapest first.
        for column in range(width):
            station = reach.station[zone, column]
            if station < 0:
                break
            hit = price[station] * reach.hit_s[zone, column]
            if hit < miss:
                place = count
                while place and costs[place - 1] > hit:
                    rivals[place], costs[place] = rivals[place - 1], costs[place - 1]
                    place -= 1
                rivals[place], costs[place] = column, hit
                count += 1
        rate, taste = reach.rate_per_s[zone], reach.taste[zone]
        left = traffic.total[taste]
        for place in range(count):
            station = reach.station[zone, rivals[place]]
            bits = traffic.cached[taste, station]
            if place:
                if place == 1:
                    for item in range(len(taken)):
                        taken[item] = traffic.held[reach.station[zone, rivals[0]], item]
                bits = 0.0
                for item in range(len(taken)):
                    bits += traffic.bits[taste, item] * (traffic.held[station, item] & ~taken[item])
                    taken[item] |= traffic.held[station, item]
            load[station] += rate * bits * reach.hit_s[zone, rivals[place]]
            left -= bits
        load[reach.station[zone, best]] += rate * max(left, 0.0) * reach.miss_s[zone, best]
    return load


class Mix:
    """The association of a station's own zones, as shares of best responses to past prices."""

    def __init__(self, queues: int) -> None:
        self._count = 0
        self._share = np.zeros((2, 8))  # Now, and as proposed.
        self._price = np.zeros((8, queues))
        self._claims = np.zeros((8, queues + 1))

    @property
    def responses(self) -> tuple[Floats, Floats]:
        """The share and the prices of each response in use."""
        used = np.flatnonzero(self._share[0])
        return self._share[0, used], self._price[used]

    def restart(self, respond: Respond, load: Floats) -> Floats:
        """Route the same mix under new caches or rates. Returns its claims, twice."""
        self._count = _prune(load, self._share, self._price, self._count)
        for response in range(self._count):
            self._claims[response] = respond(self._price[response])
        return _mixed(self._share, self._claims, self._count)

    def advance(self, step: float) -> None:
        _advance(self._share, step)

    def propose(self, respond: Respond, load: Floats, plain: bool) -> tuple[Floats, float]:
        """Add the best response to `load`. Returns the claims now and as proposed, and the duality gap."""
        if self._count == len(self._price):
            self._share = np.hstack([self._share, np.zeros_like(self._share)])
            self._price = np.tile(self._price, (2, 1))
            self._claims = np.tile(self._claims, (2, 1))
        self._price[self._count] = price = congestion.prices(load)
        self._claims[self._count] = respond(price)
        self._count, gap = _propose(load, self._share, price, self._claims, self._count, plain)
        return _mixed(self._share, self._claims, self._count), gap


@kernel
def _advance(share: Floats, step: float) -> None:
    for response in range(share.shape[1]):
        share[0, response] += step * (share[1, response] - share[0, response])


@kernel
def _mixed(share: Floats, claims: Floats, count: int) -> Floats:
    mixed = np.zeros((2, claims.shape[1]))
    for response in range(count):
        for column in range(claims.shape[1]):
            mixed[0, column] += share[0, response] * claims[response, column]
            mixed[1, column] += share[1, response] * claims[response, column]
    return mixed


@kernel
def _prune(load: Floats, share: Floats, price: Floats, count: int) -> int:
    """Keep the responses that matter, or else start one. Returns how many there are."""
    kept, total = 0, 0.0
    for response in range(count):
        if share[0, response] >= _NEGLIGIBLE:
            share[0, kept] = share[0, response]
            _copy(price[response], price[kept])
            kept, total = kept + 1, total + share[0, kept]
    if kept == 0:
        kept, total, share[0, 0] = 1, 1.0, 1.0
        _copy(congestion.prices(load), price[0])
    for response in range(share.shape[1]):
        share[0, response] = share[1, response] = share[0, response] / total if response < kept else 0.0
    return kept


@kernel
def _propose(
    load: Floats, share: Floats, price: Floats, claims: Floats, count: int, plain: bool
) -> tuple[int, float]:
    """Row `count` of `claims` is the response to `price`."""
    gap, newest = 0.0, count
    for response in range(count):
        same = True
        for column in range(len(load) + 1):
            excess = claims[response, column] - claims[count, column]
            gap += share[0, response] * (price[column] if column < len(load) else 1.0) * excess
            same &= excess == 0
        if same:
            newest = response
    count += newest == count
    for response in range(count):
        share[1, response] = 1.0 * (response == newest) if plain else share[0, response]
    if not plain:
        _improve(load.copy(), share[1], claims, count)
    return count, gap


@kernel
def _improve(load: Floats, share: Floats, claims: Floats, count: int) -> None:
    """Shift share from the dearest response in use to the cheapest, again and again."""
    change, first_spread = np.empty(len(load)), 0.0
    for _ in range(_MIX_STEPS):
        price = congestion.prices(load)
        cheapest, dearest, least, most = 0, 0, np.inf, -np.inf
        for response in range(count):
            cost = claims[response, -1]
            for queue in range(len(load)):
                cost += price[queue] * claims[response, queue]
            if cost < least:
                cheapest, least = response, cost
            if cost > most and share[response] > 0:
                dearest, most = response, cost
        first_spread = max(first_spread, most - least)
        if most - least <= max(1e-4 * first_spread, 1e-12 * most):
            return
        for queue in range(len(load)):
            change[queue] = claims[cheapest, queue] - claims[dearest, queue]
        step = congestion.best_step(load, change, share[dearest], claims[cheapest, -1] - claims[dearest, -1])
        share[dearest] -= step
        share[cheapest] += step
        for queue in range(len(load)):
            load[queue] += step * change[queue]


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """Slice assignment, which takes seconds to compile."""
    for place in range(len(source)):
        target[place] = source[place]

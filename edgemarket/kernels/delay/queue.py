"""Stations that serve a request locally, from a peer, or from the origin, first come first served.

`rate` is stations x contents, in requests a second. A station's state is its load ρ and its "burst",
Σ rate x time², from which (3) gives its waiting as ρ + λ·burst / (1 - ρ). Waiting is supermodular, also past
saturation (see `congestion`), so a gain computed earlier is an upper bound on the gain now.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.delay import congestion
from edgemarket.kernels.jit import inlined, kernel

LOCAL, PEER, ORIGIN = 0, 1, 2


class Queues(NamedTuple):
    """A group of stations under some placement."""

    rate: Floats
    route_s: Floats  # Mean service time of each route.
    arrivals: Floats
    load: Floats
    burst: Floats
    copies: Ints


def routes(held: Bools) -> Ints:
    """The route of each station's requests for each content."""
    return np.where(held, LOCAL, np.where(held.any(axis=0), PEER, ORIGIN))


def queues(rate: Floats, uncacheable_per_s: Floats, held: Bools, route_s: Floats) -> Queues:
    time_s = route_s[routes(held)]
    return Queues(
        rate,
        route_s,
        rate.sum(axis=1) + uncacheable_per_s,
        (rate * time_s).sum(axis=1) + uncacheable_per_s * route_s[ORIGIN],
        (rate * time_s**2).sum(axis=1) + uncacheable_per_s * route_s[ORIGIN] ** 2,
        held.sum(axis=0),
    )


def waiting(state: Queues) -> Floats:
    """Seconds of waiting a second at each station: (3) times its arrival rate."""
    return state.load + state.arrivals * state.burst * congestion.stretches(state.load)


def holding_values(state: Queues, held: Bools, station: int) -> Floats:
    """What each content is worth in `station`'s cache, given the others, at the present congestion."""
    per_second = 1 + state.arrivals * state.burst * congestion.prices(state.load)
    per_burst = state.arrivals * congestion.stretches(state.load)
    cost = np.outer(per_second, state.route_s) + np.outer(per_burst, state.route_s**2)
    lacking, holding = held.copy(), held.copy()
    lacking[station], holding[station] = False, True
    saved = np.take_along_axis(cost, routes(lacking), 1) - np.take_along_axis(cost, routes(holding), 1)
    return np.asarray((state.rate * saved).sum(axis=0))


@inlined
def _relief(state: Queues, station: int, content: int, before: int, after: int) -> float:
    """The waiting saved at one station when a content changes route."""
    slow = state.route_s[before]
    fast = state.route_s[after]
    rate = state.rate[station, content]
    load, burst = state.load[station], state.burst[station]
    lighter, smoother = rate * (slow - fast), rate * (slow * slow - fast * fast)
    queued = burst * congestion.stretch(load) - (burst - smoother) * congestion.stretch(load - lighter)
    return float(lighter + state.arrivals[station] * queued)


@inlined
def gain(state: Queues, station: int, content: int) -> float:
    """The waiting saved in the whole group if `station` adds `content`."""
    if state.copies[content]:
        return _relief(state, station, content, PEER, LOCAL)
    total = 0.0
    for other in range(len(state.load)):
        total += _relief(state, other, content, ORIGIN, LOCAL if other == station else PEER)
    return total


@kernel
def add(state: Queues, station: int, content: int) -> None:
    for other in range(len(state.load)):
        if other == station or not state.copies[content]:
            slow = state.route_s[PEER if state.copies[content] else ORIGIN]
            fast = state.route_s[LOCAL if other == station else PEER]
            state.load[other] -= state.rate[other, content] * (slow - fast)
            state.burst[other] -= state.rate[other, content] * (slow * slow - fast * fast)
    state.copies[content] += 1


@kernel
def best_addition(
    state: Queues, station: int, ceiling: Floats, cost: Floats, size_bytes: Ints, room_bytes: int
) -> tuple[int, float]:
    """The content with the largest gain over `cost` that fits, and that score; -1 if nothing gains.

    `ceiling` holds the station's earlier scores and is tightened here. Start it at infinity, and zero the
    entry of a content once the station holds it.
    """
    best, most = -1, 0.0
    for content in range(len(ceiling)):
        if ceiling[content] > most:
            fits = size_bytes[content] <= room_bytes
            ceiling[content] = gain(state, station, content) / cost[content] if fits else 0.0
            if ceiling[content] > most:
                best, most = content, ceiling[content]
    return best, most


@kernel
def greedy(state: Queues, cost: Floats, size_bytes: Ints, cache_bytes: Ints) -> Bools:
    """Fill empty caches with the best pair at each step: `hgc` if `cost` is size, `cgc` if it is 1."""
    held = np.zeros(state.rate.shape, np.bool_)
    ceiling = np.full(state.rate.shape, np.inf)
    room = cache_bytes.copy()
    score = np.full(len(held), np.inf)
    choice = np.zeros(len(held), np.int64)
    fresh = np.zeros(len(held), np.bool_)
    while True:
        station = int(np.argmax(score))
        if score[station] <= 0:
            return held
        if fresh[station]:
            content = choice[station]
            add(state, station, content)
            held[station, content], ceiling[station, content] = True, 0.0
            room[station] -= size_bytes[content]
            fresh[:] = False
        else:
            choice[station], score[station] = best_addition(
                state, station, ceiling[station], cost, size_bytes, room[station]
            )
            fresh[station] = True

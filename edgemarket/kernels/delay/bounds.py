"""Lower bounds on the waiting that any placement can reach.

Let a cache hold any share y of a content. At each y, waiting has a plane below it: constant - Σ gain·y. An
average of such planes is another, and the lowest point of a plane over all caches is a fractional knapsack for
each station. So every step below proves a bound, and the steps only make it tighter: each moves y toward the
best answer to the planes so far, which approaches the value of the linear relaxation.
"""

from collections.abc import Callable

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.delay import congestion, queue
from edgemarket.kernels.delay.serving import Reach, fallback
from edgemarket.kernels.jit import kernel
from edgemarket.kernels.knapsack import fractional_choice

Plane = Callable[[Floats], tuple[float, Floats]]

_PATIENCE, _WORTHWHILE = 10, 3e-4  # Stop when this many steps have raised the bound by less than this share.


def least_waiting(plane_at: Plane, start: Floats, size_bytes: Ints, cache_bytes: Ints, steps: int) -> float:
    """`start` is a good placement, stations x contents."""
    held, best, earlier = start.copy(), 0.0, 0.0
    constant, gain = 0.0, np.zeros_like(start)
    for step in range(steps):
        new_constant, new_gain = plane_at(held)
        weight = 2 / (step + 2)
        constant += weight * (new_constant - constant)
        gain += weight * (new_gain - gain)
        choice = fractional_choice(gain, size_bytes, cache_bytes)
        best = max(best, constant - float((gain * choice).sum()))
        if step % _PATIENCE == 0:
            if best < (1 + _WORTHWHILE) * earlier:
                break
            earlier = best
        held += 2 / (step + 4) * (choice - held)
    return best * (1 - 1e-9)  # Where it is tight, rounding must not lift it past the optimum.


def under_tangents(
    plane_at_prices: Callable[[Floats, Floats], tuple[float, Floats, Floats]], load: Floats
) -> Plane:
    """Waiting is convex in the loads, so it lies above its tangent at any. `load` is a good placement's.

    `plane_at_prices` takes prices and a placement, and returns a plane and the loads that it leads to.
    """

    def plane_at(held: Floats) -> tuple[float, Floats]:
        nonlocal load
        price = congestion.prices(load)
        constant, gain, target = plane_at_prices(price, held)
        constant += congestion.flows(load) - float((price * load).sum())
        load = load + min(0.1, congestion.best_step(load, target - load, 1.0, 0.0)) * (target - load)
        return constant, gain

    return plane_at


def serving_planes(reach: Reach, weight: Floats, total_weight: Floats, load: Floats | None) -> Plane:
    """For the overlap model, or with the `load` of a good placement for the flow model.

    The last column of `weight` stands for the contents that are not listed, at the most that any is worth.
    """
    if load is None:
        return lambda held: _serving_plane(reach, np.ones(len(held)), held, weight, total_weight)[:2]
    return under_tangents(lambda price, held: _serving_plane(reach, price, held, weight, total_weight), load)


@kernel
def _serving_plane(
    reach: Reach, price: Floats, held: Floats, weight: Floats, total_weight: Floats
) -> tuple[float, Floats, Floats]:
    """A request takes what it can from its cheapest candidates. The cost of its last bit is its dual price."""
    items = held.shape[1]
    constant = 0.0
    gain = np.zeros_like(held)
    airtime = np.zeros(len(held))
    wanting, dual, hit = np.empty(items), np.empty(items), np.empty(reach.station.shape[1])
    for zone in range(len(reach.taste)):
        best, miss = fallback(reach, price, zone)
        rate, taste = reach.rate_per_s[zone], weight[reach.taste[zone]]
        missed = total_weight[reach.taste[zone]]
        constant += rate * missed * miss
        for column, station in enumerate(reach.station[zone]):
            hit[column] = price[station] * reach.hit_s[zone, column] if station >= 0 else np.inf
        rivals = np.argsort(hit)[: (hit < miss).sum()]
        wanting[:], dual[:] = 1.0, miss
        for column in rivals:
            station, served, cost = reach.station[zone, column], 0.0, hit[column]
            for item in range(items - 1):
                taken = min(wanting[item], held[station, item])
                served += taken * taste[item]
                if taken > 0 and taken == wanting[item]:
                    dual[item] = cost
                    constant -= rate * taste[item] * (miss - cost)
                wanting[item] -= taken
            airtime[station] += rate * served * reach.hit_s[zone, column]
            missed -= served
        airtime[reach.station[zone, best]] += rate * missed * reach.miss_s[zone, best]
        for column in rivals:
            station, cost = reach.station[zone, column], hit[column]
            for item in range(items):
                gain[station, item] += rate * taste[item] * max(dual[item] - cost, 0.0)
    return constant, gain, airtime


def queue_planes(rate: Floats, route_s: Floats, size_bytes: Ints, cache_bytes: Ints) -> Plane:
    """Waiting has the product burst x stretch(load), which is not convex.

    But each factor has a floor, from giving one station the best use of every cache, and the product of their
    excesses over the floors is not negative. Dropping that product leaves a convex function below the waiting.
    """
    arrivals, fits = rate.sum(axis=1), size_bytes <= cache_bytes[:, None]

    def moments(local: Floats, anywhere: Floats) -> tuple[Floats, Floats]:
        by_route = np.column_stack([local, anywhere - local, arrivals - anywhere])
        return (by_route * route_s).sum(axis=1), (by_route * route_s**2).sum(axis=1)

    most_local = (rate * fractional_choice(rate * fits, size_bytes, cache_bytes)).sum(axis=1)
    pooled = np.full(len(rate), cache_bytes.sum())
    most_anywhere = (rate * fractional_choice(rate * fits.any(axis=0), size_bytes, pooled)).sum(axis=1)
    least_load, least_burst = moments(most_local, most_anywhere)
    least_stretch = np.array([congestion.stretch(load) for load in least_load])

    def plane_at(held: Floats) -> tuple[float, Floats]:
        copies = held.sum(axis=0)
        load, _ = moments((rate * held).sum(axis=1), (rate * np.minimum(copies, 1)).sum(axis=1))
        stretch = np.array([congestion.stretch(one) for one in load])
        price = congestion.prices(load)
        per_second, per_burst = 1 + arrivals * least_burst * price, arrivals * least_stretch
        cost = np.outer(per_second, route_s) + np.outer(per_burst, route_s**2)
        first_copy = (rate * (cost[:, [queue.ORIGIN]] - cost[:, [queue.PEER]])).sum(axis=0)
        uncached = least_burst * (stretch - price * load - least_stretch) + cost[:, queue.ORIGIN]
        constant = (arrivals * uncached).sum()
        gain = rate * (cost[:, [queue.PEER]] - cost[:, [queue.LOCAL]]) + first_copy * (copies < 1)
        return float(constant - first_copy[copies >= 1].sum()), gain * fits

    return plane_at

"""The cost of load, 1 / (1 - ρ), continued past saturation.

Capping a load hides overload and leaves no slope to follow. Past `KNEE` the cost goes on as its own
second-order Taylor series: finite, convex and still rising. It never exceeds the true cost.
"""

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.kernels.jit import inlined, kernel

KNEE = 0.999


@inlined
def stretch(load: float) -> float:
    """How many times longer a request takes than on an idle station."""
    if load <= KNEE:
        return 1 / (1 - load)
    over = (load - KNEE) / (1 - KNEE)
    return (1 + over + over * over) / (1 - KNEE)


@kernel
def price(load: float) -> float:
    """The slope of `stretch`: seconds of waiting that one more second of airtime causes."""
    if load <= KNEE:
        return 1 / (1 - load) ** 2
    return (1 + 2 * (load - KNEE) / (1 - KNEE)) / (1 - KNEE) ** 2


@kernel
def prices(load: Floats) -> Floats:
    return np.array([price(one) for one in load])


@kernel
def stretches(load: Floats) -> Floats:
    """`stretch` for reporting: exact for every stable load, however near to 1."""
    return np.array([1 / (1 - one) if one < 1 else stretch(one) for one in load])


@kernel
def flows(load: Floats) -> float:
    """Requests in progress, which is also the seconds of waiting each second: (13) less a constant."""
    total = 0.0
    for one in load:
        total += stretch(one) - 1
    return total


@kernel
def best_step(load: Floats, change: Floats, longest: float, latency: float) -> float:
    """The step in [0, `longest`] along `change` with the least cost, by Newton's method inside a bracket.

    `latency` is what a whole step adds to the waiting outside any queue.
    """
    low, high, step = 0.0, longest, longest
    for _ in range(60):
        slope, curvature = latency, 0.0
        for station in range(len(load)):
            if change[station] != 0:
                at = load[station] + step * change[station]
                slope += change[station] * price(at)
                curvature += 2 * change[station] ** 2 / (1 - min(at, KNEE)) ** 3
        if slope <= 0:
            low = step
        else:
            high = step
        if low == longest:
            break
        guess = step - slope / curvature
        if abs(guess - step) <= 1e-9 * step:
            break
        step = guess if low < guess < high else (low + high) / 2
    return step

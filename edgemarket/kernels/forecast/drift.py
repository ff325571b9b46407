"""How demand changes: users move between zones, and contents enter and leave the favourites."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Floats, Ints, are_among
from edgemarket.kernels.jit import kernel

_EVEN_SHARE = 0.5


@kernel
def summed_by_zone(zone: Ints, rate_per_s: Floats) -> tuple[Ints, Floats]:
    zones = np.unique(zone)
    return zones, rates_in(zones, zone, rate_per_s)


@kernel
def rates_in(zones: Ints, zone: Ints, rate_per_s: Floats) -> Floats:
    """For each of `zones`, which differ, the sum of the rates that are listed for it."""
    order, total_per_s = np.argsort(zones), np.zeros(len(zones))
    for row, place in enumerate(np.searchsorted(zones[order], zone)):
        if place < len(zones) and zones[order[place]] == zone[row]:
            total_per_s[order[place]] += rate_per_s[row]
    return total_per_s


def evened(rate_per_s: Floats) -> Floats:
    """Users move, so half of the traffic that zones have had is expected in all of them alike."""
    return (
        rate_per_s + _EVEN_SHARE * (rate_per_s.sum() / len(rate_per_s) - rate_per_s)
        if len(rate_per_s)
        else rate_per_s
    )


def turnover(favourites: Ints, others: Ints, weight: NDArray[Any]) -> tuple[float, float]:
    """The weight of one period's favourites, and of those that are not among another period's.

    If the second is a share q of the first, then by Little's law a favourite lasts 1 / q periods.
    """
    return weight.sum(), weight[~are_among(favourites, others)].sum()

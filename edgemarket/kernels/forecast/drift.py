"""How demand changes: users move between zones, and contents enter and leave the favourites."""

from typing import Any

from numpy.typing import NDArray

from edgemarket.arrays import Floats, Ints, are_among

_EVEN_SHARE = 0.5


def evened(rate_per_s: Floats) -> Floats:
    """Users move, so half of the traffic that zones have had is expected in all of them alike."""
    return rate_per_s + _EVEN_SHARE * (rate_per_s.mean() - rate_per_s) if len(rate_per_s) else rate_per_s


def turnover(favourites: Ints, others: Ints, weight: NDArray[Any]) -> tuple[float, float]:
    """The weight of one period's favourites, and of those that are not among another period's.

    If the second is a share q of the first, then by Little's law a favourite lasts 1 / q periods.
    """
    return weight.sum(), weight[~are_among(favourites, others)].sum()

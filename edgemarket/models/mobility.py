"""What users' movement does to a forecast of traffic."""

from edgemarket.arrays import Floats

_EVEN_SHARE = 0.5


def evened(rate_per_s: Floats) -> Floats:
    """Users move, so half of the traffic that zones have had is expected in all of them alike."""
    return rate_per_s + _EVEN_SHARE * (rate_per_s.mean() - rate_per_s) if len(rate_per_s) else rate_per_s

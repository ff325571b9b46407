"""Keeping providers within their spending limits, by scaling all of each one's bids by one multiplier.

A price is usually far below its bid, so a provider that kept to a budget by bidding little would spend far too little.
The coordinator can work out the prices, and so finds the greatest multiplier that the limit allows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgemarket.arrays import Floats, sum_by
from edgemarket.coordinator.communicator import Communicator
from edgemarket.coordinator.market.leases import Leases
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.rounds import Rounds

_HALVINGS = 10
_LEAST_POWER = -20.0  # Of 2, for a multiplier that is not 0.
# Lots are whole, so a small limit may fall between two bills. If the lower spends less than the first share of it,
# and it covers the second share of the higher, the provider gets the higher for its limit.
_NEARLY_SPENT, _LEAST_COVERED = 0.9, 0.5
_ROUNDING = 1 + 1e-12


def paced(
    leases: Leases, limits: Floats, trial: Callable[[Leases], Rounds[Trades]], shards: Communicator
) -> Rounds[Leases]:
    """With bids at which `trial` charges no provider more than its limit. `limits` is by provider."""

    def scaled(power: Floats) -> Leases:
        return leases.paced(np.array([2.0**one if one > _LEAST_POWER else 0.0 for one in power.tolist()]))

    def bills(bids: Leases) -> Rounds[Floats]:
        trades = yield from trial(bids)
        return (yield from shards.total(sum_by(trades.provider, trades.price + trades.fee, len(limits))))

    if np.isinf(limits).all():
        return leases
    if ((yield from shards.total(sum_by(leases.lots.provider, leases.bid, len(limits)))) <= limits).all():
        return leases
    if not (over := (yield from bills(leases)) > limits).any():
        return leases
    low, high = np.where(over, _LEAST_POWER, 0.0), np.zeros(len(limits))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        over = (yield from bills(scaled(middle))) > limits
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    # One provider's multiplier changes the others' prices. This ends, since with no bids nothing is paid.
    stride = -_LEAST_POWER / 2**_HALVINGS
    while (over := (billed := (yield from bills(scaled(low)))) > limits).any():
        low, stride = low - stride * over, 2 * stride
    if (falls_short := (low < high) & (billed < _NEARLY_SPENT * limits)).any():
        higher = scaled(np.where(falls_short, high, low))
        discounted = replace(higher, limits=limits)
        is_covered = (_LEAST_COVERED * (yield from bills(higher)) <= limits).all()
        if is_covered and ((yield from bills(discounted)) <= _ROUNDING * limits).all():
            return discounted
    return scaled(low)

"""How providers bid and operators set reserves, and what a user's own class is shown.

A strategy is any class with the right method. What it keeps in an attribute named `state` survives a restart.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgemarket.arrays import Floats, Ints, best_first
from edgemarket.kernels.market.vcg import spread

MOST_MARKUP = 1_000
_ROUNDING = 1e-9  # Of a budget: room for it in the sums.


@dataclass(frozen=True)
class Offer:
    """One auction as a provider sees it. Each array has a row for each lot: one block at one station.

    In a large cache a lot is a bundle of blocks. `block` is then its first, and the amounts are for the whole bundle.
    When stations learn, a station has one lot: priority for all of the provider's contents there.
    """

    epoch: int
    epochs: int
    station: Ints
    block: Ints
    value: Floats  # The waiting that the lot saves, at the provider's value of time.
    fee: Floats
    reserve_price: Floats
    spent: float  # In the whole run, this epoch included.
    spent_this_epoch: float
    whole_caches: bool = False  # Any number of a station's lots may win, where otherwise only one can.
    limited: bool = False  # The coordinator keeps this provider's payments within its budget.


@dataclass(frozen=True)
class Sales:
    """An operator's epoch, from which it sets the next reserve."""

    epoch: int
    reserve_price: float
    offered: int
    sold: int
    revenue: float


@dataclass(frozen=True)
class Bargaining:
    """A round of talks as one operator sees it. Amounts are gains over standing alone, for the whole run."""

    round: int  # From 0, at this table.
    rounds_left: int  # Before its deadline, this one included.
    surplus: float
    claims: Floats  # By member.
    seat: int  # Its own place among them.

    @property
    def own_claim(self) -> float:
        return float(self.claims[self.seat])

    @property
    def disputed(self) -> float:
        """By how much the claims exceed the surplus."""
        return max(float(self.claims.sum()) - self.surplus, 0.0)


def _check(strategy: object, most: float) -> None:
    for option, value in vars(strategy).items():
        if option != "state" and not (isinstance(value, int | float) and 0 <= value <= most):
            raise ValueError(f"{option} must be a number from 0 to {most:g}, not {value!r}")


class Truthful:
    def bid(self, offer: Offer) -> Floats:
        return offer.value


@dataclass
class Shading:
    """Bid `shade` less than the value."""

    shade: float = 0.2

    def __post_init__(self) -> None:
        _check(self, most=1)

    def bid(self, offer: Offer) -> Floats:
        return offer.value * (1 - self.shade)


@dataclass
class Overbidding:
    """Bid `markup` more than the value."""

    markup: float = 0.5

    def __post_init__(self) -> None:
        _check(self, most=MOST_MARKUP)

    def bid(self, offer: Offer) -> Floats:
        return offer.value * (1 + self.markup)


class Absent:
    def bid(self, offer: Offer) -> Floats:
        return np.zeros_like(offer.value)


@dataclass
class Budget:
    """Bid the value, and never pay more than `budget`: in the whole run, or else in each `renew_epochs` epochs.

    Under `market` the coordinator scales its bids down as far as each epoch's limit needs. Where nobody does that, it
    bids so that it would stay within an even share of what is left even if every bid won and was paid in full.
    """

    budget: float
    renew_epochs: int = 0
    # The period, and what was spent before it.
    state: tuple[int, float] = field(default=(0, 0.0), init=False)

    def __post_init__(self) -> None:
        _check(self, most=1e15)
        if self.renew_epochs % 1:
            raise ValueError(f"renew_epochs must be a whole number, not {self.renew_epochs!r}")

    def _left(self, epoch: int, epochs: int, spent: float) -> tuple[float, float]:
        """The coins and the epochs, as an epoch starts."""
        if self.renew_epochs:
            period, past = divmod(epoch, int(self.renew_epochs))
            self.state = self.state if self.state[0] == period else (period, spent)
            epochs = epoch + int(self.renew_epochs) - past
        return self.budget - (spent - self.state[1]), epochs - epoch

    def spending_limit(self, epoch: int, epochs: int, spent: float) -> float:
        """Up to twice an even share, since needs differ from hour to hour, and what the end leaves is lost."""
        coins, epochs_left = self._left(epoch, epochs, spent)
        return max(2 * coins / (epochs_left + 1) - _ROUNDING * self.budget, 0.0)

    def bid(self, offer: Offer) -> Floats:
        if offer.limited:
            return offer.value
        coins, epochs_left = self._left(offer.epoch, offer.epochs, offer.spent - offer.spent_this_epoch)
        allowance = coins / epochs_left - offer.spent_this_epoch
        allowance -= _ROUNDING * self.budget
        if offer.whole_caches:  # The best lots need the least of their value to win.
            return spread(max(allowance, 0.0), offer.value.copy())
        _, slot = np.unique(offer.station, return_inverse=True)
        exposure = np.zeros(slot.max(initial=-1) + 1)
        np.maximum.at(exposure, slot, offer.value)
        order = best_first(exposure)
        cap = np.empty_like(exposure)
        cap[order] = np.maximum(allowance - np.cumsum(exposure[order]) + exposure[order], 0.0)
        return np.minimum(offer.value, cap[slot])


class Fixed:
    def reserve(self, sales: Sales) -> float:
        return sales.reserve_price


@dataclass
class Adaptive:
    """Raise the reserve by `step` while at least `target` of the slots sell, and lower it otherwise."""

    target: float = 0.9
    step: float = 0.25

    def __post_init__(self) -> None:
        _check(self, most=1)

    def reserve(self, sales: Sales) -> float:
        if sales.sold < self.target * sales.offered or not sales.sold:
            return sales.reserve_price * (1 - self.step)
        return max(sales.reserve_price * (1 + self.step), self.step * sales.revenue / sales.sold)


BIDDING: dict[str, Callable[..., Any]] = {
    "truthful": Truthful,
    "shading": Shading,
    "overbidding": Overbidding,
    "budget": Budget,
    "absent": Absent,
}
LOT_BY_LOT = ("truthful", "shading", "overbidding", "absent")  # Their bid for a lot depends on no other.
RESERVING: dict[str, Callable[..., Any]] = {"fixed": Fixed, "adaptive": Adaptive}

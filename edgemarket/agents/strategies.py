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
    """One auction, as given to a provider's `bid(offer)`. Each array has an entry for each lot: one block at one
    station.

    In a large cache a lot is a bundle of blocks, and amounts are for the whole bundle. When stations learn, a station
    has one lot: priority for all of the provider's contents there.
    """

    epoch: int
    """The current epoch, from 0."""
    epochs: int
    """How many epochs the run has."""
    station: Ints
    """Each lot's station, by number."""
    block: Ints
    """Each lot's block, or the first of its bundle."""
    value: Floats
    """The waiting that each lot saves, times the provider's value of time."""
    fee: Floats
    """Each lot's replacement fee, which a bid must include."""
    reserve_price: Floats
    """Each lot's lowest price."""
    spent: float
    """What the provider has paid in the whole run, this epoch included."""
    spent_this_epoch: float
    """What it has paid in this epoch."""
    whole_caches: bool = False
    """True under `market`: any number of a station's lots may win, not just one. Only the epoch's last offer is paid,
    so `spent` moves once an epoch.
    """
    limited: bool = False
    """Whether the coordinator scales the bids to a budget. True only for the built-in `budget`."""


@dataclass(frozen=True)
class Sales:
    """An epoch's sales, as given to an operator's `reserve(sales)`, which returns the next reserve price."""

    epoch: int
    """The epoch that just ended."""
    reserve_price: float
    """That epoch's reserve price."""
    offered: int
    """How many blocks were for sale."""
    sold: int
    """How many blocks were sold."""
    revenue: float
    """What providers paid the operator."""


@dataclass(frozen=True)
class Bargaining:
    """A round of talks, as given to a bargainer's `claim(bargaining)`.

    Amounts are gains over standing alone, for the whole run, in the scenario's currency.
    """

    round: int
    """The round of this coalition's talks, from 0."""
    rounds_left: int
    """The rounds until the operator's `deadline`, this one included."""
    surplus: float
    """What there is to split."""
    claims: Floats
    """Every member's claim."""
    seat: int
    """This operator's index in `claims`."""

    @property
    def own_claim(self) -> float:
        """This operator's claim."""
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

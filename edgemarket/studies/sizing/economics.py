"""What caches cost, what they save, and which sizes may be bought."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgemarket import limits
from edgemarket.arrays import GB, MB, Floats, Ints, best_first, to_bytes
from edgemarket.errors import InputError
from edgemarket.results.accounts import MONTH_S
from edgemarket.scenario.scenario import Scenario

_MOST_SUMS, _STEPS_A_DOUBLING = 500, 32


class WaitingAndBackhaul(NamedTuple):
    """Over the time that is reported, by station. A station's waiting is a share of its operator's subscribers'."""

    waiting_s: Floats
    backhaul_gb: Floats

    def saved_from(self, uncached: "WaitingAndBackhaul") -> "WaitingAndBackhaul":
        return WaitingAndBackhaul(
            uncached.waiting_s - self.waiting_s, uncached.backhaul_gb - self.backhaul_gb
        )


class Gain(NamedTuple):
    """In money, over the time that is reported."""

    waiting: float
    backhaul: float
    cost: float
    backhaul_gb: float

    @property
    def net(self) -> float:
        return self.waiting + self.backhaul - self.cost

    @property
    def break_even_per_gb(self) -> float:
        """The price of backhaul at which these caches would just pay."""
        shortfall = self.cost - self.waiting
        return 0.0 if shortfall <= 0 else shortfall / self.backhaul_gb if self.backhaul_gb > 0 else np.inf


@dataclass(frozen=True)
class Prices:
    """By station, as its operator has them."""

    per_waiting_s: Floats
    per_backhaul_gb: Floats
    per_cache_month: Floats
    per_gb_month: Floats
    months: float  # That are reported.
    budget_per_month: float

    @staticmethod
    def of(scenario: Scenario) -> "Prices":
        terms = [scenario.operator_settings(one) for one in range(len(scenario.stations.operators))]

        def rates(key: str) -> Floats:
            return np.array([getattr(one, key) for one in terms], float)[scenario.stations.operator]

        budget = scenario.settings.sizing.budget_per_month
        return Prices(
            per_waiting_s=rates("value_of_time"),
            per_backhaul_gb=rates("backhaul_cost_per_gb"),
            per_cache_month=rates("cache_cost_per_month"),
            per_gb_month=rates("storage_cost_per_gb_month"),
            months=scenario.reported_s / MONTH_S,
            budget_per_month=np.inf if budget is None else budget,
        )

    def monthly(self, cache_bytes: Ints, station: int | slice = slice(None)) -> Floats:
        """The cost of each station's cache, or of several sizes at one station."""
        return np.asarray(
            self.per_cache_month[station] * (cache_bytes > 0) + self.per_gb_month[station] * cache_bytes / GB
        )

    def affords(self, cache_bytes: Ints) -> bool:
        return bool(self.monthly(cache_bytes).sum() <= self.budget_per_month * (1 + 1e-12))

    def gain(self, cache_bytes: Ints, saved: WaitingAndBackhaul) -> Gain:
        return Gain(
            float(self.per_waiting_s @ saved.waiting_s),
            float(self.per_backhaul_gb @ saved.backhaul_gb),
            float(self.months * self.monthly(cache_bytes).sum()),
            float(saved.backhaul_gb.sum()),
        )


def sizes_on_offer(scenario: Scenario) -> Ints:
    """Rising from 0: the user's own, or else fine steps from the smallest content to the whole catalogue."""
    sizing, size_bytes = scenario.settings.sizing, scenario.contents.size_bytes
    most = round(MB * (limits.CACHE_MB if sizing.max_cache_mb is None else sizing.max_cache_mb))
    if sizing.sizes_mb:
        sizes = to_bytes(np.array(sizing.sizes_mb))
    else:
        sizes = np.append(_sums_of_subsets(size_bytes), min(most, size_bytes.sum()))
    sizes = np.unique(np.append(sizes[sizes <= most], 0))
    if len(sizes) < 2:
        raise InputError("sizing: sizes_mb and max_cache_mb leave no size above 0 to choose.")
    return sizes


def _sums_of_subsets(size_bytes: Ints) -> Ints:
    """Only such a size can be filled with whole contents. Of a large catalogue's, steps of 2% will do."""
    sums = np.zeros(1, np.int64)
    for size in size_bytes[: _MOST_SUMS + 1].tolist():
        if len(sums := np.union1d(sums, sums + size)) > _MOST_SUMS:
            break
    else:
        return sums
    least, total, grain = np.quantile(size_bytes, 0.05), size_bytes.sum(), np.gcd.reduce(size_bytes)
    steps = least * 2 ** np.arange(0, np.log2(total / least), 1 / _STEPS_A_DOUBLING)
    digit = 10 ** (np.floor(np.log10(steps)) - 2)
    return np.asarray(grain * np.ceil(np.rint(steps / digit) * digit / grain), np.int64)


def nearest(sizes: Ints, wanted_bytes: Floats) -> Ints:
    """The sizes on offer that are nearest. A cache stays a cache."""
    found = sizes[1 + np.searchsorted((sizes[1:-1] + sizes[2:]) / 2, wanted_bytes)]
    return np.where(wanted_bytes > 0, found, 0)


def within_budget(cache_bytes: Ints, sizes: Ints, prices: Prices) -> Ints:
    """All shrink alike to half, if that is enough. Otherwise the smallest caches go, until it is."""
    cache_bytes = cache_bytes.copy()
    for station in best_first(-cache_bytes)[np.count_nonzero(cache_bytes == 0) : -1].tolist():
        if prices.affords(nearest(sizes, cache_bytes / 2)):
            break
        cache_bytes[station] = 0
    shrunk = (nearest(sizes, share * cache_bytes) for share in np.append(0.995 ** np.arange(3000), 0))
    return next(filter(prices.affords, shrunk))

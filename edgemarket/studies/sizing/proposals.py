"""The sizings that the estimate proposes: the best, the best single size, and the one that is nearest to paying."""

from dataclasses import replace

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.sizing.economics import Gain, Prices, WaitingAndBackhaul, nearest, within_budget
from edgemarket.studies.sizing.estimate import Estimate, Estimator
from edgemarket.studies.sizing.search import best_single_size

_COST_FACTORS = (8, 4, 2, 1, 0.5, 0.25)


class Proposer:
    """Counting costs several times over gives the best sizing for less money, so that is how a budget is met."""

    def __init__(self, scenario: Scenario, sizes: Ints) -> None:
        self._estimator, self._sizes, self._prices = Estimator(scenario), sizes, Prices.of(scenario)
        self._scale = np.ones(2)  # From estimated savings to real ones: of waiting, and of backhaul.
        self._last = self._estimator.empty
        self.own_sizes: list[Estimate] = []
        self.single_size: dict[int, Estimate] = {}
        for factor in _COST_FACTORS:
            self._solve(factor, rounds=2)

    def gain(self, estimate: Estimate) -> Gain:
        saved = WaitingAndBackhaul._make(
            amounts * scale for amounts, scale in zip(estimate.saved, self._scale, strict=True)
        )
        return self._prices.gain(estimate.cache_bytes, saved)

    def calibrate(self, estimate: Estimate, really_saved: WaitingAndBackhaul) -> None:
        """A real run of one proposal shows what the formula misses, such as a policy's own losses."""
        real, estimated = (np.sum(saved, axis=1) for saved in (really_saved, estimate.saved))
        self._scale = np.clip(np.divide(real, estimated, out=np.ones(2), where=estimated > 0), 0.01, 100)

    def best(self) -> Estimate:
        """It has a cache unless none can save anything. If none pays, it is the sizing that is nearest to paying."""
        self._last = max(self.own_sizes, key=lambda one: self.gain(one).net)
        found = self._solve(1, rounds=3)
        if not found.cache_bytes.any():
            found = self._nearest_to_paying()
        return found if self._prices.affords(found.cache_bytes) else self._for_the_budget()

    def best_single_size(self) -> int:
        def net_gains(sizes: list[int]) -> list[float]:
            for size in (size for size in sizes if size not in self.single_size):
                known = min(self.single_size, key=lambda other: abs(np.log(other / size)), default=None)
                start = self.single_size[known] if known else self._estimator.empty
                self.single_size[size] = self._estimator.solve(
                    start, np.array([size]), self._prices, rounds=2
                )
            return [self.gain(self.single_size[size]).net for size in sizes]

        own = max(self.own_sizes, key=lambda one: self.gain(one).net).cache_bytes
        return best_single_size(net_gains, self._sizes, self._prices, own.mean(), factors=(2, 1.4, 1.15))

    def _solve(self, cost_factor: float, rounds: int, prices: Prices | None = None) -> Estimate:
        prices = prices or self._prices
        weighed = replace(
            prices,
            per_waiting_s=prices.per_waiting_s * self._scale[0] / cost_factor,
            per_backhaul_gb=prices.per_backhaul_gb * self._scale[1] / cost_factor,
        )
        self._last = self._estimator.solve(self._last, self._sizes, weighed, rounds)
        self.own_sizes.append(self._last)
        return self._last

    def _for_the_budget(self) -> Estimate:
        """The two that are nearest to it from either side are scaled to fit, and the better is taken."""
        low, high, past, short = 1.0, np.inf, self._last, self._estimator.empty
        for _ in range(40):
            factor = 8 * low if np.isinf(high) else np.sqrt(low * high)
            if self._prices.affords(self._solve(factor, rounds=2).cache_bytes):
                high, short = factor, self._last
            else:
                low, past = factor, self._last
            if high < 1.08 * low:
                break
        for one, scale in ((past, 1.0), (short, 2.0)):
            fitted = within_budget(nearest(self._sizes, scale * one.cache_bytes), self._sizes, self._prices)
            self.own_sizes.append(self._estimator.solve(one, fitted[:, None], self._prices, rounds=2))
        return max(self.own_sizes[-2:], key=lambda one: (one.cache_bytes.any(), self.gain(one).net))

    def _nearest_to_paying(self) -> Estimate:
        """By Dinkelbach's method: the best sizing at one break-even price of backhaul has a lower one."""
        self.best_single_size()
        found = min([*self.single_size.values(), self._last], key=self._break_even)
        for _ in range(5):
            if np.isinf(price := self._break_even(found)):
                break
            self._last, dearer = found, replace(self._prices, per_backhaul_gb=np.full(len(found.held), price))
            if self._break_even(self._solve(1, 2, dearer)) > 0.99 * price:
                break
            found = self._last
        return found

    def _break_even(self, estimate: Estimate) -> float:
        return self.gain(estimate).break_even_per_gb if estimate.cache_bytes.any() else np.inf

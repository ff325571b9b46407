"""What items are worth to a station under `market`, which also counts backhaul and the fetch itself.

A fetch is paid for once, and an item gains for as long as it stays. The station learns how long that is from its own
users, by the turnover of their favourites from epoch to epoch.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.agents.station.delay.service_area import NO_LIMIT, ServiceArea
from edgemarket.agents.station.placement import Valuator
from edgemarket.agents.station.site import Site
from edgemarket.arrays import GB, Bools, Floats, Ints, narrowed, widened
from edgemarket.kernels.delay.serving import Gains
from edgemarket.kernels.forecast.drift import turnover
from edgemarket.kernels.knapsack import best_to_depth, take_in_order
from edgemarket.wire import typed_pb2 as pb

_EPOCHS_REMEMBERED = 12
_FIRST_TURNOVER = 0.1  # Counts as one epoch's, until it is forgotten.
_LEAST_TURNOVER = 0.01


class Valuation(NamedTuple):
    """By item, over the epoch."""

    saving_s: Floats
    spared_gb: Floats
    worth_s: Floats  # Of both.
    fetch_s: Floats  # The epoch's part of the cost.

    @property
    def net_s(self) -> Floats:
        return self.worth_s - self.fetch_s


class MarketValuator(Valuator):
    """Under other policies it passes on what the service area says."""

    def __init__(self, site: Site, area: ServiceArea) -> None:
        super().__init__(area.cache)
        self._site, self._area = site, area
        self._misses_a_fetch: float | None = None  # For each epoch of an item's stay.

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self._misses_a_fetch = None
        if blocks.HasField("prefetch_price"):
            new_share = 0.0 if self._site.learner else self._note_turnover()
            self._misses_a_fetch = 0.0 if self._site.fills_for_free else blocks.prefetch_price * new_share

    def _note_turnover(self) -> float:
        site, state = self._site, self._site.state
        size_bytes = site.shortlist.size_bytes
        favourites = best_to_depth(site.own_rate_per_s(), size_bytes, site.cache_bytes, ranked=False)
        content = site.shortlist.content[favourites]
        shares = state.turnover if len(state.turnover) else np.array([_FIRST_TURNOVER])
        if len(state.favourites) and len(favourites):
            all_bytes, new_bytes = turnover(content, widened(state.favourites), size_bytes[favourites])
            shares = np.append(shares, new_bytes / all_bytes)
        state.favourites = narrowed(content)
        state.turnover = shares[-_EPOCHS_REMEMBERED:]
        return max(float(shares.mean()), _LEAST_TURNOVER)

    def valuation(self, all_at_once: bool = False) -> Valuation:
        cache = self.cache
        fetch_s = cache.items.zeros
        if self._misses_a_fetch:
            byte_s, request_s = self.miss_costs_s()
            byte_cost_s = byte_s + request_s * 8 * cache.items.requests_per_bit
            fetch_s = self._misses_a_fetch * byte_cost_s * cache.new_bytes
        return Valuation(*self._over_the_epoch(self._area.gains(all_at_once)), fetch_s)

    def miss_costs_s(self) -> tuple[float, float]:
        """In waiting and backhaul: so much for each byte, and so much in all."""
        byte_s, request_s = self._area.miss_costs_s()
        return byte_s + self._site.setup.backhaul_s_per_gb / GB, request_s

    def copy_worth_s(self, held: Bools) -> Floats:
        """What the most requested item is worth here, if it is held nearby as each column of `held` says."""
        if not self.cache.items.count:
            return np.zeros(held.shape[1])
        items = np.full(held.shape[1], self.cache.items.share[0].argmax())
        return self._over_the_epoch(self._area.gains_of(items, held))[2]

    def first_copy_worth_s(self) -> Floats:
        """The part of each item's worth that it has as its hub's only copy."""
        first = self._area.first_copies()
        return self._over_the_epoch(first)[2] if first else self.cache.items.zeros

    def _over_the_epoch(self, gains: Gains) -> tuple[Floats, Floats, Floats]:
        """In place, since a million items fill the processor's cache."""
        setup, (saving_s, spared_gb) = self._site.setup, gains
        saving_s *= setup.epoch_s
        spared_gb *= setup.epoch_s / 8 / GB
        worth_s = setup.backhaul_s_per_gb * spared_gb
        worth_s += saving_s
        return saving_s, spared_gb, worth_s

    def allowance_bytes(self) -> int:
        """What it may still fetch."""
        if self._site.fills_for_free:
            return NO_LIMIT
        return max(self._area.most_prefetch_bytes - self.cache.prefetch_bytes(), 0)

    def within_allowance(self, wanted: Ints) -> Ints:
        return take_in_order(wanted, self.cache.new_bytes, self.allowance_bytes(), NO_LIMIT)

    def savings(self, held: Bools) -> Floats:
        return self._area.savings(held)

    def additions(self, order: pb.FillGreedy, enough_bytes: int) -> Ints:
        cache = self.cache
        if self._misses_a_fetch is None:
            return self._area.additions(order, enough_bytes)
        score = self.valuation(all_at_once=True).net_s
        score /= cache.items.size_bytes
        if self._site.fills_for_free:
            return cache.best_that_fit(score, enough_bytes)
        affordable = cache.new_bytes <= self.allowance_bytes()
        return self.within_allowance(cache.best_that_fit(score * affordable, enough_bytes))

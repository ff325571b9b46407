"""What items are worth to a station under `market`, which also counts backhaul and the fetch itself.

A fetch is paid for once, and an item gains for as long as it stays. The station learns how long that is from its own
users: if a share q of their favourites is new in each epoch, then by Little's law a favourite lasts 1 / q epochs.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.agents.stations.catchment import NO_LIMIT, Catchment
from edgemarket.agents.stations.picker import Valuer, by_density
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import GB, Bools, Floats, Ints
from edgemarket.models.knapsack import best_to_depth, take_in_order
from edgemarket.models.serving import Gains
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.packing import f64, i64, pack_f64, pack_i64

_EPOCHS_REMEMBERED = 12
_FIRST_TURNOVER = 0.1  # Counts as one epoch's, until it is forgotten.
_LEAST_TURNOVER = 0.01


class Appraisal(NamedTuple):
    """By item, over the epoch."""

    saving_s: Floats
    spared_gb: Floats
    worth_s: Floats  # Of both.
    fetch_s: Floats  # The epoch's part of the cost.

    @property
    def net_s(self) -> Floats:
        return np.maximum(self.worth_s - self.fetch_s, 0.0)


class Appraiser(Valuer):
    """Under other policies it passes on what the catchment says."""

    def __init__(self, site: Site, catchment: Catchment) -> None:
        super().__init__(catchment.cache)
        self._site, self._catchment = site, catchment
        self._misses_a_fetch: float | None = None  # For each epoch of an item's stay.

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self._misses_a_fetch = None
        if blocks.HasField("prefetch_price"):
            turnover = self._note_turnover()
            self._misses_a_fetch = 0.0 if self._site.fills_for_free else blocks.prefetch_price * turnover

    def _note_turnover(self) -> float:
        site, memory = self._site, self._site.memory
        size_bytes = site.shortlist.size_bytes
        favourites = best_to_depth(site.own_rate_per_s(), size_bytes, site.cache_bytes)
        turnover = f64(memory.turnover) if memory.turnover else np.array([_FIRST_TURNOVER])
        if memory.favourites and len(favourites):
            new = ~np.isin(site.shortlist.content[favourites], i64(memory.favourites))
            turnover = np.append(turnover, np.average(new, weights=size_bytes[favourites]))
        memory.favourites = pack_i64(site.shortlist.content[favourites])
        memory.turnover = pack_f64(turnover[-_EPOCHS_REMEMBERED:])
        return max(float(turnover.mean()), _LEAST_TURNOVER)

    def appraise(self, all_at_once: bool = False) -> Appraisal:
        cache = self.cache
        fetch_s: Floats = np.zeros(cache.items.count)
        if self._misses_a_fetch:
            byte_s, request_s = self.miss_costs_s()
            byte_cost_s = byte_s + request_s * 8 * cache.items.requests_per_bit
            fetch_s = self._misses_a_fetch * byte_cost_s * cache.new_bytes
        return Appraisal(*self._over_the_epoch(self._catchment.gains(cache.held, all_at_once)), fetch_s)

    def miss_costs_s(self) -> tuple[float, float]:
        """In waiting and backhaul: so much for each byte, and so much in all."""
        byte_s, request_s = self._catchment.miss_costs_s()
        return byte_s + self._site.setup.backhaul_s_per_gb / GB, request_s

    def copy_worth_s(self, held: Bools) -> Floats:
        """What the most requested item is worth here, if it is held nearby as each column of `held` says."""
        if not self.cache.items.count:
            return np.zeros(held.shape[1])
        items = np.full(held.shape[1], self.cache.items.share[0].argmax())
        return self._over_the_epoch(self._catchment.gains_of(items, held))[2]

    def first_copy_worth_s(self) -> Floats:
        """The part of each item's worth that it has as its hub's only copy."""
        first = self._catchment.first_copies(self.cache.held)
        return self._over_the_epoch(first)[2] if first else np.zeros(self.cache.items.count)

    def _over_the_epoch(self, gains: Gains) -> tuple[Floats, Floats, Floats]:
        setup = self._site.setup
        saving_s, spared_gb = gains.saving * setup.epoch_s, gains.spared * (setup.epoch_s / 8 / GB)
        return saving_s, spared_gb, saving_s + setup.backhaul_s_per_gb * spared_gb

    def allowance_bytes(self) -> int:
        """What it may still fetch."""
        if self._site.fills_for_free:
            return NO_LIMIT
        return max(self._catchment.most_prefetch_bytes - self.cache.prefetch_bytes(), 0)

    def within_allowance(self, wanted: Ints) -> Ints:
        return take_in_order(wanted, self.cache.new_bytes, self.allowance_bytes(), NO_LIMIT)

    def savings(self, held: Bools) -> Floats:
        return self._catchment.savings(held)

    def ranking(self, order: pb.FillGreedy) -> Ints:
        if self._misses_a_fetch is None:
            return self._catchment.ranking(order)
        ranking = by_density(self.appraise(all_at_once=True).net_s, self.cache.items.size_bytes)
        return self.within_allowance(ranking[~self.cache.held[0, ranking]])

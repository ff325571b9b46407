"""Leasing out a whole cache: quoting what it holds and what might take its place, and storing the winners."""

from typing import NamedTuple

import numpy as np

from edgemarket.agents.station.delay.service_area import ServiceArea
from edgemarket.agents.station.market.valuator import MarketValuator, Valuation
from edgemarket.agents.station.site import Site
from edgemarket.arrays import (
    Bools,
    Floats,
    Ints,
    Narrow,
    are_among,
    best_first,
    narrowed,
    sum_by,
    widened,
)
from edgemarket.kernels.knapsack import take_best, take_in_order
from edgemarket.kernels.market.leasing import HELD, OWN_SHARE, contenders
from edgemarket.kernels.market.lots import BUNDLES_A_CACHE, MOST_SINGLE_BLOCKS, bundled, first_blocks
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR

_LEAST_WORTH_S = 1e-30


class _Candidates(NamedTuple):
    """All that could be a lot: the blocks, or else bundles of them."""

    size_bytes: Ints
    provider: Ints
    held: Bools
    new_bytes: Ints
    worth: Valuation
    first_s: Floats  # The part of its worth that it has as its hub's only copy.


class _Bundles(NamedTuple):
    """Those of the last quote."""

    first: Ints  # The block that names each.
    block: Narrow
    bundle: Narrow  # Of each of those blocks.

    def blocks_of(self, lots: Ints) -> Ints:
        return widened(self.block[np.isin(self.first, lots)[self.bundle]])


class LeaseSeller:
    def __init__(self, site: Site, area: ServiceArea, valuator: MarketValuator) -> None:
        self._site, self._cache = site, area.cache
        self._area, self._valuator = area, valuator
        self._slot_bytes = 1
        self._bundles: _Bundles | None = None

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        if blocks.standing:
            cache, self._slot_bytes = self._cache, blocks.slot_bytes
            kept = cache.first_that_fit((cache.new_bytes == 0).nonzero()[0], cache.room_bytes)
            cache.change(kept)
            self._site.outbox.report(pb.Ready(empty=not len(kept)))

    def on_call_leases(self, sender: int, call: pb.CallLeases) -> None:
        site, provider = self._site, self._cache.items.provider
        if site.learner and site.incremental:
            site.learner.last_plan.note_costs(*self._area.miss_costs_s(), self._area.provider_load())
            site.learner.last_plan.quote(block := first_blocks(provider), provider[block])
        else:
            site.outbox.send((OPERATOR + site.setup.operator,), self._quote_cache(call))

    def _quote_cache(self, call: pb.CallLeases) -> pb.Quote:
        site, cache, valuator = self._site, self._cache, self._valuator
        items, worth, first_s = cache.items, valuator.valuation(), valuator.first_copy_worth_s()
        blocks = _Candidates(items.size_bytes, items.provider, cache.own, cache.new_bytes, worth, first_s)
        if call.bundles and min(site.cache_bytes / items.mean_bytes, items.count) > MOST_SINGLE_BLOCKS:
            return self._quote_bundles(blocks, call)
        block, status = self._lots(blocks, call.margin)
        return self._quote(blocks, block, block, status, call.brief)

    def _quote_bundles(self, blocks: _Candidates, call: pb.CallLeases) -> pb.Quote:
        size_bytes, provider, held, new_bytes, worth, _ = blocks
        providers, cache_bytes = self._site.setup.providers, self._site.cache_bytes
        fetchable_bytes = max(self._valuator.allowance_bytes(), cache_bytes // MOST_SINGLE_BLOCKS)
        most_bytes = int(min(cache_bytes // BUNDLES_A_CACHE, fetchable_bytes))
        bundle, first = bundled(worth.worth_s, size_bytes, provider, held, providers, most_bytes)
        sizes, new, *sums = (sum_by(bundle, one, len(first)) for one in (size_bytes, new_bytes, *worth))
        bundles = _Candidates(
            sizes.astype(np.int64),
            provider[first],
            held[first],
            new.astype(np.int64),
            Valuation(*sums),
            first_s=np.zeros(len(first)),
        )
        lots, status = self._lots(bundles, call.margin)
        quoted = np.flatnonzero(are_among(np.arange(len(first)), lots)[bundle])
        self._bundles = _Bundles(first, narrowed(quoted), narrowed(bundle[quoted]))
        quote = self._quote(bundles, lots, first[lots], status, call.brief)
        quote.size_bytes = bundles.size_bytes[lots]
        quote.blocks = np.bincount(self._bundles.bundle)[lots]
        return quote

    def _lots(self, candidates: _Candidates, margin: float) -> tuple[Ints, Ints]:
        """What it holds, its own share and their rivals; and the status of each."""
        site, (size_bytes, provider, held, _, worth, first_s) = self._site, candidates
        status, loyalty, room_bytes = HELD * held, 1 + margin * held, site.cache_bytes
        if site.setup.own_bytes:
            score = worth.net_s * loyalty / size_bytes
            own_share = take_best(score, size_bytes, site.cache_bytes, site.setup.own_bytes)
            status[own_share] |= OWN_SHARE
            room_bytes -= int(size_bytes[own_share].sum())

        def rivals(worth_s: Floats) -> Ints:
            rest = ((worth_s > 0) & (status < OWN_SHARE)).nonzero()[0]
            ranking = rest[best_first((worth_s * loyalty / size_bytes)[rest])]
            return contenders(ranking, size_bytes, provider, held, room_bytes, site.setup.providers)

        # A rival that is not worth fetching yet still sets prices, so that they do not fall after the first fill.
        quoted = status > 0
        quoted[rivals(worth.worth_s)] = True
        if first_s.any():  # What a peer holds may be better placed here.
            quoted[rivals(np.where(first_s, 0.0, worth.worth_s))] = True
        return quoted.nonzero()[0], status[quoted]

    def _quote(self, candidates: _Candidates, lots: Ints, block: Ints, status: Ints, brief: bool) -> pb.Quote:
        """`block` names each lot."""
        site, area, worth = self._site, self._area, candidates.worth
        times = candidates.size_bytes[lots] / self._cache.items.size_bytes[block]
        quote = pb.Quote(
            block=block,
            saving_s=worth.saving_s[lots],
            status=status,
            provider_load=area.provider_load(),
            shared_s=area.shared_savings(block) * site.setup.epoch_s * times,
            spared_gb=worth.spared_gb[lots],
            allowance_bytes=self._valuator.allowance_bytes(),
        )
        if site.setup.charges_fee or not brief:
            quote.churn = area.fee_scale * candidates.new_bytes[lots] / self._slot_bytes
        if not (site.fills_for_free and brief):
            quote.fetch_bytes = candidates.new_bytes[lots]
        for name, part_s in ("fetch_share", worth.fetch_s[lots]), ("first_share", candidates.first_s[lots]):
            if part_s.any() or not brief:
                setattr(quote, name, part_s / np.maximum(worth.worth_s[lots], _LEAST_WORTH_S))
        return quote

    def on_restock(self, sender: int, restock: pb.Restock) -> None:
        """The order follows from a quote that others relayed, so it is carried out only as far as it can be."""
        cache, held, added, removed = self._cache, self._cache.own, restock.added, restock.removed
        if self._bundles:
            added, removed = map(self._bundles.blocks_of, (added, removed))
        added, removed = self._valuator.within_allowance(added[~held[added]]), removed[held[removed]]
        room_bytes = cache.room_bytes + int(cache.items.size_bytes[removed].sum())
        cache.change(take_in_order(added, cache.items.size_bytes, room_bytes, room_bytes), removed)

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        self._bundles = None  # They are large, and the auctions are over.

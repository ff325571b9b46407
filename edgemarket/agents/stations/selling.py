"""Stations whose users can choose among several stations, and that sell their storage by the block."""

from abc import abstractmethod

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.items import in_blocks, totals_by
from edgemarket.agents.stations.valuing import ValuingStation
from edgemarket.arrays import Bools, Floats, Ints, best_first, sum_by
from edgemarket.models import serving
from edgemarket.models.ribbon import worth_quoting
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import OPERATOR
from edgemarket.wire.packing import i32, i32_tuple, pack_f64, pack_i32


class SellingStation(ValuingStation):
    reach: serving.Reach
    fee_scale = 1.0

    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup)
        zones = setup.station.zones
        self.candidates = i32(setup.station.candidates).reshape(zones, -1 if zones else 1)
        self.price: Floats = np.ones(len(self.neighbours))
        self._operator = (OPERATOR + setup.station.operator,)

    @abstractmethod
    def weigh(self, share: Floats, bits: Floats) -> Floats:
        """Which of the two the model's delays are proportional to."""

    def savings(self, held: Bools) -> Floats:
        return serving.savings(self.reach, self.price, held, self.weigh(self.items.share, self.items.bits))

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        items = in_blocks(self.contents.shortlist, blocks)
        self.shelve(items)
        self._churn = np.zeros(items.count)
        if self.setup.charges_fee:
            kept = items.in_catalogue.bytes_within(self.stored_before)
            kept_bytes = sum_by(items.item_of_piece, kept, items.count)
            self._churn = self.fee_scale * (1 - kept_bytes / items.size_bytes)

    def on_call_quotes(self, sender: int, call: pb.CallQuotes) -> None:
        saving = self.savings(self.held)
        provider = self.items.provider[: self.items.for_sale]
        block = worth_quoting(saving, self._churn, provider, self.held[0], call.depth)
        quote = pb.Quote(
            block=pack_i32(block),
            saving_s=pack_f64(saving[block] * self.setup.epoch_s),
            churn=pack_f64(self._churn[block]),
        )
        self.send(self._operator, quote)

    def on_store(self, sender: int, store: pb.Store) -> None:
        block = i32_tuple(store.block)[i32_tuple(store.station).index(self.index)]
        if self.held[0, block] or self.items.size_bytes.item(block) > self.room_bytes:
            raise Refusal("the block is held already, or does not fit")
        self.add(block)

    def on_fill_greedy(self, sender: int, order: pb.FillGreedy) -> None:
        self.break_blocks()
        has_room = bool((self.items.size_bytes <= self.room_bytes).any())
        enough_bytes = max(self.cache_bytes // order.most_rounds, 1)
        changed = has_room and self.fill(self._greedy_ranking(order.by_coverage), enough_bytes)
        self.report(pb.Progress(changed=changed))

    def _greedy_ranking(self, by_coverage: bool) -> Ints:
        if by_coverage:
            return best_first(serving.airtime_freed(self.reach, self.price, self.held, self.items.bits))
        score = self.savings(self.held) / self.items.size_bytes
        return best_first(score)[: np.count_nonzero(score)]

    def follow_requests(
        self, mix: Floats, mix_price: Floats, stretch: Floats
    ) -> tuple[Floats, serving.Tally]:
        """Route the requests of its own zones. Returns their waiting by provider, and the other sums."""
        items, shortlist, providers = self.items, self.items.shortlist, self.setup.providers
        cached = np.flatnonzero(self.held.any(axis=0))
        provider = items.provider[cached]

        def merge_uncached(table: Floats, provider_total: Floats) -> Floats:
            """What nobody near holds is routed alike, so each provider's counts as one item."""
            kept = table.take(cached, axis=1)
            return np.hstack([kept, np.maximum(provider_total - totals_by(provider, kept, providers), 0.0)])

        share = merge_uncached(items.share, shortlist.provider_share)
        bits = merge_uncached(items.bits, shortlist.provider_bits)
        held = np.hstack([self.held.take(cached, axis=1), np.zeros((len(self.held), providers), dtype=bool)])
        own = self.reach.first(self.own_zones)
        sums = serving.tally(own, mix, mix_price, stretch, held, self.weigh(share, bits), share, bits)
        return sum_by(np.append(provider, np.arange(providers)), sums.item_waiting, providers), sums

"""Selling a cache slot by slot: quoting what each block would save, and storing the winners."""

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.delay.service_area import ServiceArea
from edgemarket.agents.station.items import in_blocks
from edgemarket.agents.station.market.lease_seller import LeaseSeller
from edgemarket.agents.station.market.valuator import MarketValuator
from edgemarket.agents.station.placement import Picker, Ranker
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Floats
from edgemarket.kernels.market.ribbon import worth_quoting
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, index_of


class SlotSeller:
    def __init__(self, site: Site, area: ServiceArea) -> None:
        self._site, self._cache, self._area = site, area.cache, area
        self._station, self._operator = index_of(site.address), (OPERATOR + site.setup.operator,)
        self._outbox, self._epoch_s = site.outbox, site.setup.epoch_s
        self._churn: Floats | None = None  # By block: what the replacement fee is charged on.

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self._cache.empty(blocks.derive(in_blocks, self._cache.items.shortlist))
        self._churn = None

    def _churn_of_blocks(self) -> Floats:
        size_bytes = self._cache.items.size_bytes
        if not self._site.setup.charges_fee:
            return np.zeros(len(size_bytes))
        kept_share = (size_bytes - self._cache.new_bytes) / size_bytes
        return self._area.fee_scale * (1 - kept_share)

    def on_call_quotes(self, sender: int, call: pb.CallQuotes) -> None:
        if self._churn is None:
            self._churn = self._churn_of_blocks()
            self._area.follow_each_item()
        items, held, churn = self._cache.items, self._cache.held, self._churn
        saving = self._area.savings(held)
        block = worth_quoting(saving, churn, items.provider[: items.for_sale], held[0], call.depth)
        quote = pb.Quote(block=block, saving_s=saving[block] * self._epoch_s, churn=churn[block])
        self._outbox.send(self._operator, quote)

    def on_store(self, sender: int, store: pb.Store) -> None:
        cache, block = self._cache, store.block.item(store.station.tolist().index(self._station))
        if cache.holders[0, block] & 1 or cache.items.size_bytes.item(block) > cache.room_bytes:
            raise Refusal("the block is held already, or does not fit")
        cache.add(block)


def selling_parts(site: Site, area: ServiceArea, valuator: MarketValuator) -> tuple[object, ...]:
    """All but the router, for a station that sells storage."""
    cache, sellers = area.cache, (SlotSeller(site, area), LeaseSeller(site, area, valuator))
    return cache, Ranker(site, cache), valuator, Picker(site, cache, valuator), *sellers

"""Selling a cache's slots: quoting what each block would save, and storing the winners."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.catchment import Catchment
from edgemarket.agents.stations.items import in_blocks
from edgemarket.agents.stations.picker import Picker
from edgemarket.agents.stations.ranker import Ranker
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Floats, sum_by
from edgemarket.models.ribbon import worth_quoting
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import OPERATOR, index_of
from edgemarket.wire.packing import ONE_I32, i32_tuple, pack_f64, pack_i32


class Seller:
    def __init__(self, site: Site, cache: Cache, catchment: Catchment) -> None:
        self._site, self._cache, self._catchment = site, cache, catchment
        self._station, self._operator = index_of(site.address), (OPERATOR + site.setup.operator,)
        self._outbox, self._epoch_s = site.outbox, site.setup.epoch_s
        self._churn: Floats = np.zeros(0)  # By block: what the replacement fee is charged on.

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        items = in_blocks(self._cache.items.shortlist, blocks)
        self._cache.empty(items)
        self._churn = np.zeros(items.count)
        if self._site.setup.charges_fee:
            kept = items.in_catalogue.bytes_within(self._cache.stored_before)
            kept_bytes = sum_by(items.item_of_piece, kept, items.count)
            self._churn = self._catchment.fee_scale * (1 - kept_bytes / items.size_bytes)

    def on_call_quotes(self, sender: int, call: pb.CallQuotes) -> None:
        items, held = self._cache.items, self._cache.held
        saving = self._catchment.savings(held)
        block = worth_quoting(saving, self._churn, items.provider[: items.for_sale], held[0], call.depth)
        quote = pb.Quote(
            block=pack_i32(block),
            saving_s=pack_f64(saving[block] * self._epoch_s),
            churn=pack_f64(self._churn[block]),
        )
        self._outbox.send(self._operator, quote)

    def on_store(self, sender: int, store: pb.Store) -> None:
        cache, place = self._cache, i32_tuple(store.station).index(self._station)
        (block,) = ONE_I32.unpack_from(store.block, place * ONE_I32.size)
        if cache.held[0, block] or cache.items.size_bytes.item(block) > cache.room_bytes:
            raise Refusal("the block is held already, or does not fit")
        cache.add(block)


def selling_parts(site: Site, catchment: Catchment) -> tuple[object, ...]:
    """All but the router, for a station that sells storage."""
    cache = catchment.cache
    return cache, Ranker(site, cache), Picker(site, cache, catchment), Seller(site, cache, catchment)

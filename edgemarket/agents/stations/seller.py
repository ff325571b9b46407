"""Selling a cache, whole or slot by slot: quoting what each block would save, and storing the winners."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.catchment import Catchment
from edgemarket.agents.stations.items import in_blocks
from edgemarket.agents.stations.picker import Picker
from edgemarket.agents.stations.ranker import Ranker
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Floats, Ints, best_first
from edgemarket.models.knapsack import take_in_order
from edgemarket.models.leasing import HELD, OWN_SHARE, contenders
from edgemarket.models.ribbon import worth_quoting
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import OPERATOR, index_of
from edgemarket.wire.packing import ONE_I32, i32, i32_tuple, pack_f64, pack_i32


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
        if blocks.standing:
            new_bytes = items.size_bytes - self._cache.bytes_stored_before()
            self._churn = self._catchment.fee_scale * new_bytes / blocks.slot_bytes
            self._outbox.report(pb.Ready(empty=not self._cache.fill(np.flatnonzero(new_bytes == 0))))
        elif self._site.setup.charges_fee:
            kept_share = self._cache.bytes_stored_before() / items.size_bytes
            self._churn = self._catchment.fee_scale * (1 - kept_share)

    def on_call_quotes(self, sender: int, call: pb.CallQuotes) -> None:
        items, held = self._cache.items, self._cache.held
        saving = self._catchment.savings(held)
        block = worth_quoting(saving, self._churn, items.provider[: items.for_sale], held[0], call.depth)
        self._outbox.send(self._operator, self._quote(block, saving))

    def on_call_leases(self, sender: int, call: pb.CallLeases) -> None:
        site, items, held = self._site, self._cache.items, self._cache.held
        saving, size_bytes = self._catchment.savings(held), items.size_bytes
        ranking = best_first(saving * (1 + call.margin * held[0]) / size_bytes)[: np.count_nonzero(saving)]
        status = HELD * held[0]
        own_share = ranking[:0]
        if site.setup.own_bytes:
            own_share = take_in_order(ranking, size_bytes, site.cache_bytes, site.setup.own_bytes)
            status[own_share] |= OWN_SHARE
        room_bytes = site.cache_bytes - size_bytes[own_share].sum()
        rest = ranking[status[ranking] < OWN_SHARE]
        rivals = contenders(rest, size_bytes, items.provider, held[0], room_bytes, site.setup.providers)
        block = np.sort(np.append(np.flatnonzero(status), rivals))
        quote = self._quote(block, saving)
        quote.shared_s = pack_f64(self._catchment.shared_savings(block) * self._epoch_s)
        quote.status, quote.provider_load = pack_i32(status[block]), pack_f64(self._catchment.provider_load())
        self._outbox.send(self._operator, quote)

    def _quote(self, block: Ints, saving: Floats) -> pb.Quote:
        return pb.Quote(
            block=pack_i32(block),
            saving_s=pack_f64(saving[block] * self._epoch_s),
            churn=pack_f64(self._churn[block]),
        )

    def on_restock(self, sender: int, restock: pb.Restock) -> None:
        """The order follows from a quote that others relayed, so it is carried out only as far as it can be."""
        cache, added, removed = self._cache, i32(restock.added), i32(restock.removed)
        added, removed = added[~cache.held[0, added]], removed[cache.held[0, removed]]
        room_bytes = cache.room_bytes + int(cache.items.size_bytes[removed].sum())
        cache.change(take_in_order(added, cache.items.size_bytes, room_bytes, room_bytes), removed)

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

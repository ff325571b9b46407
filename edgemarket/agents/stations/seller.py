"""Selling a cache, whole or slot by slot: quoting what each block would save, and storing the winners."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.appraiser import Appraisal, Appraiser
from edgemarket.agents.stations.catchment import Catchment
from edgemarket.agents.stations.items import in_blocks
from edgemarket.agents.stations.picker import Picker, by_density
from edgemarket.agents.stations.ranker import Ranker
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Floats, Ints
from edgemarket.models.knapsack import take_in_order
from edgemarket.models.leasing import HELD, OWN_SHARE, contenders
from edgemarket.models.ribbon import worth_quoting
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import OPERATOR, index_of
from edgemarket.wire.packing import ONE_I32, i32, i32_tuple, pack_f64, pack_i32, pack_i64

_LEAST_WORTH_S = 1e-30


class Seller:
    def __init__(self, site: Site, catchment: Catchment, appraiser: Appraiser) -> None:
        self._site, self._cache, self._catchment, self._appraiser = (
            site,
            catchment.cache,
            catchment,
            appraiser,
        )
        self._station, self._operator = index_of(site.address), (OPERATOR + site.setup.operator,)
        self._outbox, self._epoch_s = site.outbox, site.setup.epoch_s
        self._churn: Floats = np.zeros(0)  # By block: what the replacement fee is charged on.

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        items = in_blocks(self._cache.items.shortlist, blocks)
        self._cache.empty(items)
        self._churn = np.zeros(items.count)
        if blocks.standing:
            new_bytes = self._cache.new_bytes
            self._churn = self._catchment.fee_scale * new_bytes / blocks.slot_bytes
            self._outbox.report(pb.Ready(empty=not self._cache.fill(np.flatnonzero(new_bytes == 0))))
        elif self._site.setup.charges_fee:
            kept_share = (items.size_bytes - self._cache.new_bytes) / items.size_bytes
            self._churn = self._catchment.fee_scale * (1 - kept_share)

    def on_call_quotes(self, sender: int, call: pb.CallQuotes) -> None:
        items, held = self._cache.items, self._cache.held
        saving = self._catchment.savings(held)
        block = worth_quoting(saving, self._churn, items.provider[: items.for_sale], held[0], call.depth)
        self._outbox.send(self._operator, self._quote(block, saving * self._epoch_s))

    def on_call_leases(self, sender: int, call: pb.CallLeases) -> None:
        worth, first_s = self._appraiser.appraise(), self._appraiser.first_copy_worth_s()
        block, status = self._lots(worth, first_s, call.margin)
        quote = self._quote(block, worth.saving_s)
        quote.shared_s = pack_f64(self._catchment.shared_savings(block) * self._epoch_s)
        quote.status, quote.provider_load = pack_i32(status), pack_f64(self._catchment.provider_load())
        quote.spared_gb = pack_f64(worth.spared_gb[block])
        whole_s = np.maximum(worth.worth_s[block], _LEAST_WORTH_S)
        quote.fetch_share, quote.first_share = (
            pack_f64(part[block] / whole_s) for part in (worth.fetch_s, first_s)
        )
        quote.fetch_bytes = pack_i64(self._cache.new_bytes[block])
        quote.allowance_bytes = self._appraiser.allowance_bytes()
        self._outbox.send(self._operator, quote)

    def _lots(self, worth: Appraisal, first_s: Floats, margin: float) -> tuple[Ints, Ints]:
        """The blocks that it holds, its own share and their rivals; and the status of each."""
        site, items, held = self._site, self._cache.items, self._cache.held[0]
        size_bytes, loyalty = items.size_bytes, 1 + margin * held
        status = HELD * held
        room_bytes = site.cache_bytes
        if site.setup.own_bytes:
            best = by_density(worth.net_s * loyalty, size_bytes)
            own_share = take_in_order(best, size_bytes, site.cache_bytes, site.setup.own_bytes)
            status[own_share] |= OWN_SHARE
            room_bytes -= int(size_bytes[own_share].sum())

        def rivals(worth_s: Floats) -> Ints:
            ranking = by_density(worth_s * loyalty, size_bytes)
            rest = ranking[status[ranking] < OWN_SHARE]
            return contenders(rest, size_bytes, items.provider, held, room_bytes, site.setup.providers)

        # A rival that is not worth fetching yet still sets prices, so that they do not fall after the first fill.
        quoted = status > 0
        quoted[rivals(worth.worth_s)] = True
        if first_s.any():  # What a peer holds may be better placed here.
            quoted[rivals(np.where(first_s, 0.0, worth.worth_s))] = True
        return np.flatnonzero(quoted), status[quoted]

    def _quote(self, block: Ints, saving_s: Floats) -> pb.Quote:
        return pb.Quote(
            block=pack_i32(block), saving_s=pack_f64(saving_s[block]), churn=pack_f64(self._churn[block])
        )

    def on_restock(self, sender: int, restock: pb.Restock) -> None:
        """The order follows from a quote that others relayed, so it is carried out only as far as it can be."""
        cache, added, removed = self._cache, i32(restock.added), i32(restock.removed)
        added, removed = (
            self._appraiser.within_allowance(added[~cache.held[0, added]]),
            removed[cache.held[0, removed]],
        )
        room_bytes = cache.room_bytes + int(cache.items.size_bytes[removed].sum())
        cache.change(take_in_order(added, cache.items.size_bytes, room_bytes, room_bytes), removed)

    def on_store(self, sender: int, store: pb.Store) -> None:
        cache, place = self._cache, i32_tuple(store.station).index(self._station)
        (block,) = ONE_I32.unpack_from(store.block, place * ONE_I32.size)
        if cache.held[0, block] or cache.items.size_bytes.item(block) > cache.room_bytes:
            raise Refusal("the block is held already, or does not fit")
        cache.add(block)


def selling_parts(site: Site, catchment: Catchment, appraiser: Appraiser) -> tuple[object, ...]:
    """All but the router, for a station that sells storage."""
    cache, seller = catchment.cache, Seller(site, catchment, appraiser)
    return cache, Ranker(site, cache), appraiser, Picker(site, cache, appraiser), seller

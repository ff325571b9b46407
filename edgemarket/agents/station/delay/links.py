"""A station of the flow model when there are links.

A hub is one more queue in balancing load, and one of its stations adds up the claims on it.

A hub's first copy of an item spares all its stations the way to the origin, and any further copy only the way to a
peer. So the head of the catalogue is worth holding everywhere, and its middle once in each hub. No station sees all
of a hub's zones, so each tells the hubs near it what a first copy would gain in its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.flow_router import FlowRouter, prefetch_share
from edgemarket.agents.station.delay.service_area import ItemGroups, ServiceArea
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Bools, Floats, Ints, groups
from edgemarket.kernels.delay import association, links, serving
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import COORDINATOR, STATION

HUB, MAST, PARTNERSHIP = range(3)  # The scopes of `FirstCopies`.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly round a circle, however many are taken.


def is_dealt(items: int, storage: tuple[float, float]) -> Bools:
    """Those that fall to a cache with that place among others, or each of them would bring in the same."""
    place = np.arange(items) * _GOLDEN % 1
    return np.asarray((storage[0] <= place) & (place < storage[1]))


@dataclass
class PeerSet:
    """Some stations that this one is among, and what zones near them would gain from their first copy of each item."""

    others: Ints  # Their rows.
    storage: tuple[float, float]
    news: dict[int, pb.FirstCopies] = field(default_factory=dict)  # By sender.

    def lacks(self, held: Bools) -> Bools:
        return ~np.asarray(held[self.others].any(axis=0))

    def gains(self, items: int) -> Floats:
        total = np.zeros((2, items))
        for news in self.news.values():
            if len(saving := news.saving) == items:  # Blocks may have been broken up since.
                total += saving, news.spared_bps
        return total


class LinkedServiceArea(ServiceArea):
    def __init__(self, site: Site, cache: Cache, reach: serving.Reach) -> None:
        super().__init__(site, cache, reach, by_bit=True)
        self.follow_each_item()  # Its size steers it too.
        setup = site.setup.flow.links
        self._has_peers = setup.HasField("peer_s")
        hub, hubs = setup.hub, len(setup.keeper)
        hub_bit_s = 1 / setup.hub_bps if setup.hub_bps else 0.0
        self._links = links.Links(
            hub, hubs, hub_bit_s, setup.origin_s, setup.peer_s if self._has_peers else np.inf
        )
        self._members = groups(hub, hubs)
        self._sets: dict[int, PeerSet] = {}  # By scope.
        if self._has_peers:
            self._sets[HUB] = PeerSet(self._members[0][1:], (setup.storage_from, setup.storage_to))
        self.price = np.ones(len(site.neighbours) + hubs)

    def _goods(self, held: Bools, requests_per_bit: Floats, share: Floats, bits: Floats) -> links.Goods:
        in_hub = links.held_in_sets(held, self._links.hub, self._links.hubs)
        return links.Goods(held, in_hub, requests_per_bit, share, bits)

    def _some_goods(self, held: Bools, chosen: Ints) -> links.Goods:
        items = self.cache.items
        tables = (table.take(chosen, axis=-1) for table in (items.requests_per_bit, items.share, items.bits))
        return self._goods(held, *tables)

    def _all_goods(self, held: Bools) -> links.Goods:
        items = self.cache.items
        return self._goods(held, items.requests_per_bit, items.share, items.bits)

    def _cached_goods(self, goods: ItemGroups) -> links.Goods:
        # The rest is at the origin by any route, so its size does not steer it.
        cached = self.cache.items.requests_per_bit[self.cache.held_near()]
        return self._goods(goods.held, np.pad(cached, (0, self._site.setup.providers)), *goods.tables)

    def tell_of_first_copies(self) -> None:
        for peers in self._sets.values():
            peers.news.clear()  # The others send theirs in this same round.
        own = self.own.station
        for scope, rows, gains in self._first_copies_here(np.unique(own[own >= 0])):
            if gains.saving.any() or gains.spared.any():
                news = pb.FirstCopies(saving=gains.saving, spared_bps=gains.spared, scope=scope)
                self._site.outbox.send(tuple(self.cache.watched[row] for row in rows), news)

    def _first_copies_here(self, candidates: Ints) -> Iterator[tuple[int, Ints, serving.Gains]]:
        """A scope, the rows of a set of stations, and what its first copy would gain in this station's own zones."""
        if self._has_peers:
            own, goods = self.own, self._all_goods(self.cache.held)
            for hub in np.unique(self._links.hub[candidates]).tolist():
                near = self._given_wider_sets(goods, self._members[hub])
                gains = links.first_copy_gains(own, self.price, self._links, near, hub)
                yield HUB, self._members[hub], gains

    def _given_wider_sets(self, goods: links.Goods, rows: Ints) -> links.Goods:
        """As if any sets beyond those stations' hub had every item, since their first copies are counted apart."""
        return goods

    def on_first_copies(self, sender: int, news: pb.FirstCopies) -> None:
        if len(news.saving) != self.cache.items.count:
            raise Refusal("it does not have a gain for each item")
        if news.scope not in self._sets:
            raise Refusal("this station has no such peers")
        self._sets[news.scope].news[sender] = news

    def savings(self, held: Bools) -> Floats:
        return self._gains_if(held).saving

    def gains(self, all_at_once: bool = False) -> serving.Gains:
        return self._gains_if(self.cache.held, all_at_once)

    def _gains_if(self, held: Bools, all_at_once: bool = False) -> serving.Gains:
        own = self._own_gains(held, self._all_goods(held), all_at_once)
        first = self._first_copies_if(held, all_at_once)
        return serving.Gains(own.saving + first.saving, own.spared + first.spared) if first else own

    def first_copies(self) -> serving.Gains | None:
        return self._first_copies_if(self.cache.held)

    def _first_copies_if(self, held: Bools, all_at_once: bool = False) -> serving.Gains | None:
        if not self._sets:
            return None
        total = np.zeros((2, items := self.cache.items.count))
        for peers in self._sets.values():
            is_first = peers.lacks(held) & (is_dealt(items, peers.storage) if all_at_once else True)
            total += peers.gains(items) * is_first
        return serving.Gains(*total)

    def gains_of(self, items: Ints, held: Bools) -> serving.Gains:
        total = np.array(self.own_gains_of(items, held))
        for peers in self._sets.values():
            total += peers.gains(self.cache.items.count)[:, items] * peers.lacks(held)
        return serving.Gains(*total)

    def own_gains_of(self, items: Ints, held: Bools) -> serving.Gains:
        return self._own_gains(held, self._some_goods(held, items))

    def _own_gains(self, held: Bools, goods: links.Goods, all_at_once: bool = False) -> serving.Gains:
        return links.own_gains(self.reach, self.price, self._links, goods)

    def miss_costs_s(self) -> tuple[float, float]:
        return 8 * (self._airtime_cost_s() + self._hub_price() * self._links.hub_bit_s), self._links.origin_s

    def _hub_price(self) -> float:
        return float(self.price[len(self._site.neighbours)])

    def _relief_share(self) -> float:
        """As for a miss of the mean size. Each queue has its own share, and latency relieves nobody else."""
        bits = 8 * self._site.catalogue.mean_bytes
        radio_s, hub_s = bits * self._airtime_cost_s(), bits * self._hub_price() * self._links.hub_bit_s
        relief_s = radio_s * super()._relief_share() + hub_s * (1 - self._hub_price() ** -0.5)
        return float(relief_s / (radio_s + hub_s + self._links.origin_s or 1.0))

    def _shed_in_coverage(self) -> Floats:
        """On fibre a hit frees no airtime, so the paper's gain would leave the choice to chance."""
        return self.gains(all_at_once=True).saving

    def responder(self) -> association.Respond:
        own, goods = self.own, self._cached_goods(self._with_the_rest())
        return lambda price: links.follow(own, price, price, self._links, goods).claims

    def coverage(self, items: Ints) -> Ints:
        goods = self._some_goods(self.cache.held.take(items, axis=1), items)
        return links.coverage(self.own, self.price, self._links, goods)

    def _tally(self, goods: ItemGroups, mix: Floats, mix_price: Floats, stretch: Floats) -> serving.Tally:
        linked = self._cached_goods(goods)
        tallies = [links.follow(self.own, price, stretch, self._links, linked).tally for price in mix_price]
        return serving.Tally._make((mix[:, None] * sums).sum(axis=0) for sums in zip(*tallies, strict=True))


class LinkedRouter(FlowRouter):
    area: LinkedServiceArea

    def __init__(self, site: Site, cache: Cache, area_class: type[LinkedServiceArea]) -> None:
        self._links, self._area_class = site.setup.flow.links, area_class
        aggregators = (STATION + self._links.keeper).tolist()
        self._row_of_aggregator = {
            aggregator: row for row, aggregator in enumerate(aggregators, len(site.neighbours))
        }
        self._own_hub = len(site.neighbours)
        self._hub_bits = self._links.hub_bps * site.setup.epoch_s  # In an epoch; 0 for no limit.
        self._own_prefetch = self._hub_prefetch = 0.0  # As loads on its own hub.
        super().__init__(site, cache, len(aggregators))

    def _new_area(self) -> LinkedServiceArea:
        return self._area_class(self._site, self._cache, self._compute_reach())

    def on_associate(self, sender: int, order: pb.Associate) -> None:
        self._own_prefetch = 8 * self._cache.prefetch_bytes() / self._hub_bits if self._hub_bits else 0.0
        super().on_associate(sender, order)

    def _claim(self, claims: Floats, gap: float) -> None:
        super()._claim(claims, gap)
        self._report.latency, self._report.target_latency = claims[:, -1]
        for aggregator, row in self._row_of_aggregator.items() if self._hub_bits else ():
            prefetch = self._own_prefetch * (row == self._own_hub)
            load, target = claims[:, row] + prefetch
            if load or target or aggregator == self._site.address:
                self._outbox.send((aggregator,), pb.HubClaim(load=load, target=target, prefetch=prefetch))

    def on_hub_report(self, sender: int, report: pb.HubReport) -> None:
        row = self._row_of_aggregator.get(sender)
        if row is None:
            raise Refusal("it keeps no hub near here")
        self._load[row], self._target[row] = report.load, report.target
        if row == self._own_hub:
            self._hub_prefetch = report.prefetch

    def _set_prices(self) -> None:
        super()._set_prices()
        self.area.tell_of_first_copies()

    def _most_prefetch_bits(self) -> float:
        """What the hub has left is shared out by storage, and again after each association."""
        most_bits = super()._most_prefetch_bits()
        if not self._hub_bits:
            return most_bits
        left = max(prefetch_share(self._load[self._own_hub] - self._hub_prefetch) - self._hub_prefetch, 0.0)
        part = self._links.storage_to - self._links.storage_from
        return min(most_bits, (self._own_prefetch + part * left) * self._hub_bits)


class UplinkAggregator:
    def __init__(self, site: Site) -> None:
        self._outbox = site.outbox
        self._audience = tuple((STATION + site.setup.flow.links.hub_audience).tolist())
        self._sum: pb.HubReport | None = None

    def on_hub_claim(self, sender: int, claim: pb.HubClaim) -> None:
        if not self._audience:
            raise Refusal("this station keeps no hub")
        if self._sum is None:
            self._sum = pb.HubReport()
            self._outbox.later.append(self._report)
        self._sum.load += claim.load
        self._sum.target += claim.target
        self._sum.prefetch += claim.prefetch

    def _report(self) -> None:
        assert self._sum is not None
        self._outbox.send((*self._audience, COORDINATOR), self._sum)
        self._sum = None

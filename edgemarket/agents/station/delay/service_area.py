"""The zones that a station can serve, in models where users choose among several stations."""

from typing import NamedTuple

import numpy as np

from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.items import blend
from edgemarket.agents.station.placement import Valuator
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Bools, Floats, Ints, best_first, sum_by
from edgemarket.kernels.cache import holders
from edgemarket.kernels.delay import association, serving
from edgemarket.wire import typed_pb2 as pb

NO_LIMIT = 2**62
_MOST_FOLLOWED = 5_000  # Cached items whose requests are routed one by one.


class ItemGroups(NamedTuple):
    """Some items, or sums of items."""

    held: Bools
    provider: Ints
    tables: list[Floats]  # Each is by taste.


def candidates_of(site: Site) -> Ints:
    """By zone: the rows of the neighbours that can serve it, padded with -1."""
    return site.setup.candidates.reshape(site.setup.zones, -1 if site.setup.zones else 1)


class ServiceArea(Valuator):
    """The model's router keeps its attributes up to date. Delay goes by the bit, or else by the request."""

    def __init__(self, site: Site, cache: Cache, reach: serving.Reach, by_bit: bool) -> None:
        super().__init__(cache)
        self._site, self._by_bit = site, by_bit
        self.reach = reach
        self.price: Floats = np.ones(len(site.neighbours))
        self.fee_scale = 1.0  # What replacing a whole block counts as.
        self.most_prefetch_bytes = NO_LIMIT
        self._most_followed: float = _MOST_FOLLOWED

    @property
    def own(self) -> serving.Reach:
        return self.reach.first(self._site.own_zones)

    def savings(self, held: Bools) -> Floats:
        return serving.gains(self.reach, self.price, held, self._weight()).saving

    def gains(self, all_at_once: bool = False) -> serving.Gains:
        """With what is spared in bits. `all_at_once` says that the others are choosing in this same round."""
        cache = self.cache
        gains = serving.gains_by_kind(
            self.reach, self.price, cache.holders, len(cache.watched), self._weight()
        )
        return gains if self._by_bit else gains._replace(spared=gains.spared / cache.items.requests_per_bit)

    def first_copies(self) -> serving.Gains | None:
        """With peers: the part of `gains` that comes of being the hub's only copy."""
        return None

    def shared_savings(self, items: Ints) -> Floats:
        """What some items would save if every neighbour held them too."""
        return self.own_gains_of(items, np.ones((len(self.cache.watched), len(items)), dtype=bool)).saving

    def gains_of(self, items: Ints, held: Bools) -> serving.Gains:
        """For some items, which may repeat. `held` has a column for each."""
        return self.own_gains_of(items, held)

    def own_gains_of(self, items: Ints, held: Bools) -> serving.Gains:
        """The same without what a hub's first copy gains."""
        return serving.gains(self.reach, self.price, held, self._weight().take(items, axis=1))

    def _weight(self) -> Floats:
        return self.cache.items.bits if self._by_bit else self.cache.items.share

    def miss_costs_s(self) -> tuple[float, float]:
        """The waiting that a miss causes: so much for each byte, and so much in all."""
        return (8 * self._airtime_cost_s(), 0.0) if self._by_bit else (0.0, self._airtime_cost_s())

    def _airtime_cost_s(self) -> float:
        """How much more a unit of weight costs here if it misses."""
        zones = self._usual_zones()
        rate = zones.rate_per_s[:, None] * (zones.station == 0)
        return float(self.price[0] * (rate * (zones.miss_s - zones.hit_s)).sum() / (rate.sum() or 1.0))

    def _usual_zones(self) -> serving.Reach:
        return self.own if self._site.own_zones else self.reach

    def provider_load(self) -> Floats:
        """The station's load, by whose users cause it. They are taken to be those of its own zones."""
        items, shortlist, zones = self.cache.items, self._site.shortlist, self._usual_zones()
        hit_s, miss_s = (
            sum_by(zones.taste, zones.rate_per_s * unit_s[:, 0], len(shortlist.share))
            for unit_s in (zones.hit_s, zones.miss_s)
        )
        held = self.cache.own.nonzero()[0]
        spared = blend(miss_s - hit_s, items.bits, held)
        airtime = (miss_s[:, None] * shortlist.provider_bits).sum(axis=0)
        airtime = np.maximum(airtime - sum_by(items.provider[held], spared, len(airtime)), 0.0)
        return np.asarray(self._relief_share() * airtime / (airtime.sum() or 1.0))

    def _relief_share(self) -> float:
        """The part of a saving that falls to other requests."""
        return float(1 - self.price[0] ** -0.5)

    def additions(self, order: pb.FillGreedy, enough_bytes: int) -> Ints:
        cache = self.cache
        if order.by_coverage:
            self.follow_each_item()
            return cache.first_that_fit(best_first(self._shed_in_coverage()), enough_bytes)
        return cache.best_that_fit(self.gains(all_at_once=True).saving / cache.items.size_bytes, enough_bytes)

    def follow_each_item(self) -> None:
        """For the papers' policies. Sums by kind differ in their last bits, which could turn a tie."""
        self._most_followed = np.inf

    def _shed_in_coverage(self) -> Floats:
        return serving.airtime_freed(self.reach, self.price, self.cache.held, self.cache.items.bits)

    def responder(self) -> association.Respond:
        """For its own zones, under the present caches."""
        own, (held, _, (bits,)) = self.own, self._cached(self.cache.items.bits)
        traffic = association.arrange(held, bits, self._site.shortlist.request_bits)
        return lambda price: association.best_response(own, price, traffic)

    def coverage(self, items: Ints) -> Ints:
        """The row of the station that serves each of these items in each of its own zones."""
        return serving.coverage(self.own, self.price, self.cache.held.take(items, axis=1))

    def measure(self, mix: Floats, mix_price: Floats, stretch: Floats) -> tuple[pb.Outcome, Floats]:
        """Route the requests of the station's own zones. Also returns the waiting in each."""
        providers = self._site.setup.providers
        goods = self._with_the_rest()
        sums = self._tally(goods, mix, mix_price, stretch)
        waiting = sum_by(goods.provider, sums.item_waiting, providers)
        outcome = self._site.outcome(waiting, sums.zone_waiting, sums.hits.sum(), sums.missed_bits)
        helped = sums.peer_bits.nonzero()[0]
        outcome.peer_station = self._site.neighbours[helped]
        outcome.peer_bps = sums.peer_bits[helped]
        return outcome, sums.zone_waiting

    def _tally(self, goods: ItemGroups, mix: Floats, mix_price: Floats, stretch: Floats) -> serving.Tally:
        share, bits = goods.tables
        weight = bits if self._by_bit else share
        return serving.tally(self.own, mix, mix_price, stretch, goods.held, weight, share, bits)

    def _with_the_rest(self) -> ItemGroups:
        """With shares and bits. What nobody near holds is all routed alike, so each provider's counts as one."""
        items, providers = self.cache.items, self._site.setup.providers
        held, provider, tables = self._cached(items.share, items.bits)
        totals = items.shortlist.provider_share, items.shortlist.provider_bits
        return ItemGroups(
            np.concatenate([held, np.zeros((len(held), providers), dtype=bool)], axis=1),
            np.concatenate([provider, np.arange(providers)]),
            [serving.with_the_rest(provider, *pair) for pair in zip(tables, totals, strict=True)],
        )

    def _cached(self, *tables: Floats) -> ItemGroups:
        """The items that someone near holds. If they are many, each provider's of one kind count as one."""
        cache, providers = self.cache, self._site.setup.providers
        cached = cache.held_near()
        near, provider = cache.holders.take(cached, axis=1), cache.items.provider[cached]
        if len(cached) <= self._most_followed:
            held = holders.unpacked(near, len(cache.watched))
            return ItemGroups(held, provider, [table.take(cached, axis=1) for table in tables])
        kind, held = holders.kinds(near, len(cache.watched))
        merged = kind.astype(np.int64) * providers + provider
        used = np.flatnonzero(np.bincount(merged))
        sums = np.zeros((len(tables), len(tables[0]), len(used)))
        for taste in np.unique(self.own.taste):
            sums[:, taste] = [np.bincount(merged, table[taste][cached])[used] for table in tables]
        return ItemGroups(held.take(used // providers, axis=1), used % providers, list(sums))

"""The zones that a station can serve, in models where users choose among several stations."""

import numpy as np

from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.items import totals_by
from edgemarket.agents.stations.picker import Valuer
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Bools, Floats, Ints, best_first, sum_by
from edgemarket.models import serving
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.packing import i32


def candidates_of(site: Site) -> Ints:
    """By zone: the rows of the neighbours that can serve it, padded with -1."""
    return i32(site.setup.candidates).reshape(site.setup.zones, -1 if site.setup.zones else 1)


class Catchment(Valuer):
    """The model's router keeps its attributes up to date. Delay goes by the bit, or else by the request."""

    def __init__(self, site: Site, cache: Cache, reach: serving.Reach, by_bit: bool) -> None:
        super().__init__(cache)
        self._site, self._by_bit = site, by_bit
        self.reach = reach
        self.price: Floats = np.ones(len(site.neighbours))
        self.fee_scale = 1.0  # What replacing a whole block counts as.

    def savings(self, held: Bools) -> Floats:
        return serving.savings(self.reach, self.price, held, self._weight())

    def shared_savings(self, items: Ints) -> Floats:
        """What some items would save if every neighbour held them too."""
        everywhere = np.ones((len(self.price), len(items)), dtype=bool)
        return serving.savings(self.reach, self.price, everywhere, self._weight().take(items, axis=1))

    def _weight(self) -> Floats:
        return self.cache.items.bits if self._by_bit else self.cache.items.share

    def provider_load(self) -> Floats:
        """The station's load, by whose users cause it. They are taken to be those of its own zones."""
        items, shortlist = self.cache.items, self._site.shortlist
        zones = self.reach.first(self._site.own_zones or len(self.reach.taste))
        hit_s, miss_s = (
            sum_by(zones.taste, zones.rate_per_s * unit_s[:, 0], len(shortlist.share))
            for unit_s in (zones.hit_s, zones.miss_s)
        )
        held = np.flatnonzero(self.cache.held[0])
        spared = ((miss_s - hit_s)[:, None] * items.bits[:, held]).sum(axis=0)
        airtime = (miss_s[:, None] * shortlist.provider_bits).sum(axis=0)
        airtime = np.maximum(airtime - sum_by(items.provider[held], spared, len(airtime)), 0.0)
        load = 1 - self.price[0] ** -0.5
        return np.asarray(load * airtime / (airtime.sum() or 1.0))

    def ranking(self, order: pb.FillGreedy) -> Ints:
        if order.by_coverage:
            cache = self.cache
            return best_first(serving.airtime_freed(self.reach, self.price, cache.held, cache.items.bits))
        return super().ranking(order)

    def measure(self, mix: Floats, mix_price: Floats, stretch: Floats) -> tuple[pb.Outcome, Floats]:
        """Route the requests of the station's own zones. Also returns the waiting in each."""
        items, providers = self.cache.items, self._site.setup.providers
        cached = np.flatnonzero(self.cache.held.any(axis=0))
        provider = items.provider[cached]

        def merge_uncached(table: Floats, provider_total: Floats) -> Floats:
            """What nobody near holds is routed alike, so each provider's counts as one item."""
            kept = table.take(cached, axis=1)
            return np.hstack([kept, np.maximum(provider_total - totals_by(provider, kept, providers), 0.0)])

        share = merge_uncached(items.share, items.shortlist.provider_share)
        bits = merge_uncached(items.bits, items.shortlist.provider_bits)
        held = self.cache.held.take(cached, axis=1)
        held = np.hstack([held, np.zeros((len(held), providers), dtype=bool)])
        own = self.reach.first(self._site.own_zones)
        sums = serving.tally(own, mix, mix_price, stretch, held, bits if self._by_bit else share, share, bits)
        waiting = sum_by(np.append(provider, np.arange(providers)), sums.item_waiting, providers)
        outcome = self._site.outcome(waiting, sums.zone_waiting, sums.hits.sum(), sums.missed_bits)
        return outcome, sums.zone_waiting

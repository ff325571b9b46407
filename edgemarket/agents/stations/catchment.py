"""The zones that a station can serve, in models where users choose among several stations."""

import numpy as np

from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.items import totals_by
from edgemarket.agents.stations.picker import Valuer, by_density
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Bools, Floats, Ints, best_first, sum_by
from edgemarket.models import association, serving
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.packing import i32, pack_f64, pack_i32

NO_LIMIT = 2**62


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
        self.most_prefetch_bytes = NO_LIMIT

    @property
    def own(self) -> serving.Reach:
        return self.reach.first(self._site.own_zones)

    def savings(self, held: Bools) -> Floats:
        return self.gains(held).saving

    def gains(self, held: Bools, all_at_once: bool = False) -> serving.Gains:
        """With what is spared in bits. `all_at_once` says that the others are choosing in this same round."""
        saving, spared = serving.gains(self.reach, self.price, held, self._weight())
        return serving.Gains(saving, spared if self._by_bit else spared / self.cache.items.requests_per_bit)

    def first_copies(self, held: Bools, all_at_once: bool = False) -> serving.Gains | None:
        """With peers: the part of `gains` that comes of being the hub's only copy."""
        return None

    def shared_savings(self, items: Ints) -> Floats:
        """What some items would save if every neighbour held them too."""
        return self.own_gains_of(items, np.ones((len(self.cache.held), len(items)), dtype=bool)).saving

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
        held = np.flatnonzero(self.cache.held[0])
        spared = ((miss_s - hit_s)[:, None] * items.bits[:, held]).sum(axis=0)
        airtime = (miss_s[:, None] * shortlist.provider_bits).sum(axis=0)
        airtime = np.maximum(airtime - sum_by(items.provider[held], spared, len(airtime)), 0.0)
        return np.asarray(self._relief_share() * airtime / (airtime.sum() or 1.0))

    def _relief_share(self) -> float:
        """The part of a saving that falls to other requests."""
        return float(1 - self.price[0] ** -0.5)

    def ranking(self, order: pb.FillGreedy) -> Ints:
        cache = self.cache
        if order.by_coverage:
            return best_first(self._shed_in_coverage())
        return by_density(self.gains(cache.held, all_at_once=True).saving, cache.items.size_bytes)

    def _shed_in_coverage(self) -> Floats:
        return serving.airtime_freed(self.reach, self.price, self.cache.held, self.cache.items.bits)

    def responder(self) -> association.Respond:
        """For its own zones, under the present caches."""
        own = self.own
        traffic = association.arrange(
            self.cache.held, self.cache.items.bits, self._site.shortlist.request_bits
        )
        return lambda price: association.best_response(own, price, traffic)

    def coverage(self, items: Ints) -> Ints:
        """The row of the station that serves each of these items in each of its own zones."""
        return serving.coverage(self.own, self.price, self.cache.held.take(items, axis=1))

    def measure(self, mix: Floats, mix_price: Floats, stretch: Floats) -> tuple[pb.Outcome, Floats]:
        """Route the requests of the station's own zones. Also returns the waiting in each."""
        providers = self._site.setup.providers
        cached = np.flatnonzero(self.cache.held.any(axis=0))
        sums = self._tally(cached, mix, mix_price, stretch)
        owner = np.append(self.cache.items.provider[cached], np.arange(providers))
        waiting = sum_by(owner, sums.item_waiting, providers)
        outcome = self._site.outcome(waiting, sums.zone_waiting, sums.hits.sum(), sums.missed_bits)
        helped = np.flatnonzero(sums.peer_bits)
        outcome.peer_station = pack_i32(self._site.neighbours[helped])
        outcome.peer_bps = pack_f64(sums.peer_bits[helped])
        return outcome, sums.zone_waiting

    def _tally(self, cached: Ints, mix: Floats, mix_price: Floats, stretch: Floats) -> serving.Tally:
        held, share, bits = self._with_the_rest(cached)
        return serving.tally(
            self.own, mix, mix_price, stretch, held, bits if self._by_bit else share, share, bits
        )

    def _with_the_rest(self, cached: Ints) -> tuple[Bools, Floats, Floats]:
        """`held`, `share` and `bits` of some items. All others are routed alike, so each provider's count as one."""
        items, providers = self.cache.items, self._site.setup.providers

        def merged(table: Floats, provider_total: Floats) -> Floats:
            kept = table.take(cached, axis=1)
            rest = provider_total - totals_by(items.provider[cached], kept, providers)
            return np.hstack([kept, np.maximum(rest, 0.0)])

        held = self.cache.held.take(cached, axis=1)
        return (
            np.hstack([held, np.zeros((len(held), providers), dtype=bool)]),
            merged(items.share, items.shortlist.provider_share),
            merged(items.bits, items.shortlist.provider_bits),
        )

"""Between auctions: a learning station's standing orders to its cache."""

import numpy as np

from edgemarket.agents.station.delay.service_area import ServiceArea
from edgemarket.agents.station.learning.learner import Learner
from edgemarket.agents.station.market.valuator import MarketValuator
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.kernels.knapsack import best_to_depth
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

# Of the worth of a provider's weakest leased block. Room that it cannot fill so well is lent out.
_LEASE_FLOOR = 0.75
_LEAST_OVERLAP = 0.01
_LEAST_PART = 1e-3  # So that copies which add nothing are still ranked by demand.


class CacheRuleBuilder:
    def __init__(self, site: Site, learner: Learner, area: ServiceArea, valuator: MarketValuator) -> None:
        self._site, self._learner, self._area, self._valuator = site, learner, area, valuator
        self._terms = pb.CacheTerms()
        self._requests_a_step_at_sale = learner.pooled_requests_a_step
        self._steps = site.setup.epoch_s / site.setup.learning.rules.step_s  # In an epoch.
        self._prefetch_price = site.setup.learning.prefetch_price

    def on_leases(self, sender: int, leases: pb.Leases) -> None:
        setup, items, block = self._site.setup, self._area.cache.items, leases.block
        byte_s, request_s = self._valuator.miss_costs_s()
        self._terms = terms = pb.CacheTerms(byte_s=byte_s, request_s=request_s)
        terms.allowance_bytes = int(self._area.most_prefetch_bytes / self._steps)
        content, provider = items.pieces.content[block], items.provider[block]
        weakest = np.full(setup.providers, np.inf)
        worth = self._worth(items.shortlist.share[0], items.shortlist.size_bytes)
        np.minimum.at(weakest, provider, worth[content])
        terms.lease_bytes = sum_by(provider, items.size_bytes[block], setup.providers)
        terms.lease_floor = _LEASE_FLOOR * np.nan_to_num(weakest, posinf=0.0)
        self._note_overlaps()
        self._site.outbox.report(terms)

    def _note_overlaps(self) -> None:
        """What a copy is worth here with none near, with one at each other station, and with one at all of them."""
        watched = np.array(self._area.cache.watched) - STATION
        held = np.column_stack([np.eye(len(watched), dtype=bool), np.ones(len(watched), dtype=bool)])
        worth_s = self._valuator.copy_worth_s(held)
        part = worth_s / worth_s[0] if worth_s[0] else np.ones(len(worth_s))
        near = np.flatnonzero(part[:-1] < 1 - _LEAST_OVERLAP)
        self._terms.near, self._terms.overlap = watched[near], 1 - part[near]
        self._terms.least_part = max(part[-1], _LEAST_PART)

    def _worth(self, share: Floats, size_bytes: Ints) -> Floats:
        """For each byte."""
        return share * (self._terms.byte_s + self._terms.request_s / size_bytes)

    def on_call_order(self, sender: int, call: pb.CallOrder) -> None:
        site, learner = self._site, self._learner
        content, size_bytes, share = learner.popularity()
        order = pb.StandingOrder(content=content, share=share)
        order.probation_share, order.request_share = learner.shares_of_news()
        # A content's share also falls when others are asked for more, and that must not end its lease.
        then, now = self._requests_a_step_at_sale, learner.pooled_requests_a_step
        order.floor_part = then / now if now > then else 1.0
        # What would take longer than an epoch to pay can as well be kept at its first miss.
        if requests := learner.requests_in_a_stay(self._steps):
            order.fetch_share = min(self._prefetch_price / requests, 1.0)
            paying = (share > order.fetch_share).nonzero()[0]
            worth = self._worth(share[paying], size_bytes[paying])
            order.wish = content[paying[best_to_depth(worth, size_bytes[paying], site.cache_bytes)]]
        site.outbox.report(order)

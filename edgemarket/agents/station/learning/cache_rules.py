"""The part of a learning station's standing orders that follows from its plan, and so holds for the epoch."""

import numpy as np

from edgemarket.agents.station.delay.service_area import ServiceArea
from edgemarket.agents.station.learning.learner import Learner
from edgemarket.agents.station.market.valuator import MarketValuator
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.kernels.knapsack import best_to_depth
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_LEASE_FLOOR = 0.75  # Of the worth of a provider's weakest leased block.
_LEAST_OVERLAP = 0.01
_LEAST_PART = 1e-3  # So that copies which add nothing are still ranked by demand.


class CacheRuleBuilder:
    def __init__(self, site: Site, learner: Learner, area: ServiceArea, valuator: MarketValuator) -> None:
        self._site, self._learner, self._area, self._valuator = site, learner, area, valuator
        self._terms = pb.CacheTerms()
        self._requests_a_step_at_sale = learner.pooled_requests_a_step
        self._steps = site.setup.epoch_s / site.setup.learning.rules.step_s  # In an epoch.

    def on_leases(self, sender: int, leases: pb.Leases) -> None:
        byte_s, request_s = self._valuator.miss_costs_s()
        self._terms = terms = pb.CacheTerms(byte_s=byte_s, request_s=request_s)
        terms.allowance_bytes = int(self._area.most_prefetch_bytes / self._steps)
        self._note_overlaps()
        if self._site.incremental:
            self._learner.last_plan.note_terms(terms)
        else:
            self._add_leases(leases.block)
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

    # The rest is for a run that has a party of an earlier release, whose coordinator may lease out room.

    def _add_leases(self, block: Ints) -> None:
        items, providers = self._area.cache.items, self._site.setup.providers
        content, provider = items.pieces.content[block], items.provider[block]
        weakest = np.full(providers, np.inf)
        worth = self._worth(items.shortlist.share[0], items.shortlist.size_bytes)
        np.minimum.at(weakest, provider, worth[content])
        self._terms.lease_bytes = sum_by(provider, items.size_bytes[block], providers)
        self._terms.lease_floor = _LEASE_FLOOR * np.nan_to_num(weakest, posinf=0.0)

    def on_call_order(self, sender: int, call: pb.CallOrder) -> None:
        if not self._site.incremental:
            self._site.outbox.report(self._whole_order())

    def _whole_order(self) -> pb.StandingOrder:
        content, size_bytes, share = self._learner.popularity()
        order = self._learner.order(content=content, share=share)
        # A content's share also falls when others are asked for more, and that must not end its lease.
        then, now = self._requests_a_step_at_sale, self._learner.pooled_requests_a_step
        order.floor_part = then / now if now > then else 1.0
        paying = (share > order.fetch_share).nonzero()[0]
        worth = self._worth(share[paying], size_bytes[paying])
        order.wish = content[paying[best_to_depth(worth, size_bytes[paying], self._site.cache_bytes)]]
        order.fetch_share *= bool(self._learner.requests_in_a_stay())
        return order

    def _worth(self, share: Floats, size_bytes: Ints) -> Floats:
        """For each byte."""
        return share * (self._terms.byte_s + self._terms.request_s / size_bytes)

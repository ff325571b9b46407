"""A station of the overlap model, where delay follows the number of users: (5) to (10) of the auction paper."""

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.service_area import ServiceArea, candidates_of
from edgemarket.agents.station.market.slot_seller import selling_parts
from edgemarket.agents.station.market.valuator import MarketValuator
from edgemarket.agents.station.site import Site
from edgemarket.kernels.delay.serving import Reach
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import COORDINATOR


def parts(site: Site) -> tuple[object, ...]:
    router = OverlapRouter(site, Cache(site))
    return *selling_parts(site, router.area, MarketValuator(site, router.area)), router


class OverlapRouter:
    def __init__(self, site: Site, cache: Cache) -> None:
        self._site, self._candidates = site, candidates_of(site)
        self._covered = np.zeros(len(site.neighbours))  # Users, by neighbour.
        self.area = ServiceArea(site, cache, self._reach(backhaul_s=0.0), by_bit=False)

    def on_census(self, sender: int, census: pb.Census) -> None:
        site, users = self._site, self._site.users
        self._covered[0] = users.sum()
        crowd = pb.Crowd(covered=self._covered[0], total=users[: site.own_zones].sum())
        site.outbox.send((*site.audience, COORDINATOR), crowd)

    def on_crowd(self, sender: int, crowd: pb.Crowd) -> None:
        if sender == COORDINATOR:
            self.area.fee_scale = backhaul_s = self._site.setup.overlap.backhaul_s_per_user * crowd.total
            self.area.reach = self._reach(backhaul_s)
        elif sender in self._site.row_of:
            self._covered[self._site.row_of[sender]] = crowd.covered
        else:
            raise Refusal("it is no neighbour")

    def _reach(self, backhaul_s: float) -> Reach:
        model, candidates = self._site.setup.overlap, self._candidates
        choosing_s = model.choosing_s * (candidates >= 0).sum(axis=1, keepdims=True)
        hit_s = model.downlink_s_per_user * self._covered[candidates] + choosing_s
        return Reach(self._site.rate_per_s, self._site.taste, candidates, hit_s, hit_s + backhaul_s)

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        price = self.area.price
        self._site.outbox.report(self.area.measure(np.ones(1), price[None], price)[0])

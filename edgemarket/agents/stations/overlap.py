"""A station of the overlap model, where delay follows the number of users: (5) to (10) of the auction paper."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.selling import SellingStation
from edgemarket.arrays import Floats
from edgemarket.models.serving import Reach
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import COORDINATOR
from edgemarket.wire.packing import f64


class OverlapStation(SellingStation):
    def weigh(self, share: Floats, bits: Floats) -> Floats:
        return share

    def on_demand(self, sender: int, demand: pb.Demand) -> None:
        super().on_demand(sender, demand)
        self._users = f64(demand.users)
        self._covered = np.zeros(len(self.neighbours))

    def on_census(self, sender: int, census: pb.Census) -> None:
        self._covered[0] = self._users.sum()
        crowd = pb.Crowd(covered=self._covered[0], total=self._users[: self.own_zones].sum())
        self.send((*self.audience, COORDINATOR), crowd)

    def on_crowd(self, sender: int, crowd: pb.Crowd) -> None:
        if sender != COORDINATOR:
            if sender not in self.row_of:
                raise Refusal("it is no neighbour")
            self._covered[self.row_of[sender]] = crowd.covered
            return
        model = self.setup.overlap
        self.fee_scale = backhaul_s = model.backhaul_s_per_user * crowd.total
        choosing_s = model.choosing_s * (self.candidates >= 0).sum(axis=1, keepdims=True)
        hit_s = model.downlink_s_per_user * self._covered[self.candidates] + choosing_s
        self.reach = Reach(self.rate_per_s, self.taste, self.candidates, hit_s, hit_s + backhaul_s)

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        provider_waiting, sums = self.follow_requests(np.ones(1), self.price[None], self.price)
        self.report(self.outcome(provider_waiting, sums.zone_waiting, sums.hits.sum(), sums.missed_bits))

"""Stations that fetch from each other. A group's members are all neighbours, with one zone each."""

import numpy as np

from edgemarket.agents.stations.base import Station
from edgemarket.arrays import Floats, sum_by
from edgemarket.models import queue
from edgemarket.wire import messages_pb2 as pb


class PeerStation(Station):
    def on_demand(self, sender: int, demand: pb.Demand) -> None:
        super().on_demand(sender, demand)
        # Every member counts the group in the same order, so that their sums agree to the last bit.
        self.order = np.argsort(self.neighbours)
        self.rank: list[int] = np.argsort(self.order).tolist()
        self.me = self.rank[0]

    def group_demand(self) -> tuple[Floats, Floats]:
        """Each member's requests a second for each listed content, and for all the others."""
        shortlist = self.contents.shortlist
        rate = self.rate_per_s[self.order]
        taste = self.taste[self.order]
        return rate[:, None] * shortlist.share[taste], rate * shortlist.tail_share[taste]

    def route_outcome(self, delay_s: Floats) -> pb.Outcome:
        """The outcome of its own requests, given the delay on each route."""
        shortlist, rate, taste = self.contents.shortlist, self.rate_per_s[0], self.taste[0]
        route = queue.routes(self.held)[0]
        hits = rate * shortlist.share[taste] * (route != queue.ORIGIN)
        saved = sum_by(
            shortlist.provider, hits * (delay_s[queue.ORIGIN] - delay_s[route]), self.setup.providers
        )
        waiting = rate * shortlist.provider_share[taste] * delay_s[queue.ORIGIN] - saved
        backhaul_bps = max(
            rate * shortlist.provider_bits[taste].sum() - 8 * (hits * shortlist.size_bytes).sum(), 0.0
        )
        return self.outcome(waiting, waiting.sum(keepdims=True), hits.sum(), np.array([backhaul_bps]))

"""Stations that fetch from each other. A group's members are all neighbours, with one zone each."""

import numpy as np

from edgemarket.agents.station.site import Site
from edgemarket.arrays import Bools, Floats, sum_by
from edgemarket.kernels.delay import queue
from edgemarket.wire import typed_pb2 as pb


class Peers:
    def __init__(self, site: Site) -> None:
        self._site = site
        # Every member counts the group in the same order, so that their sums agree to the last bit.
        self.order = np.argsort(site.neighbours)
        self.rank: list[int] = np.argsort(self.order).tolist()

    def rates_per_s(self) -> tuple[Floats, Floats]:
        """Each member's requests for each listed content, and for all the others."""
        site, shortlist = self._site, self._site.shortlist
        rate, taste = site.rate_per_s[self.order], site.taste[self.order]
        return rate[:, None] * shortlist.share[taste], rate * shortlist.tail_share[taste]

    def measure(self, held: Bools, delay_s: Floats) -> pb.Outcome:
        """The station's own requests, given the delay on each route."""
        site = self._site
        shortlist, rate, taste = site.shortlist, site.rate_per_s[0], site.taste[0]
        route = queue.routes(held)[0]
        hits = rate * shortlist.share[taste] * (route != queue.ORIGIN)
        saved = sum_by(
            shortlist.provider, hits * (delay_s[queue.ORIGIN] - delay_s[route]), site.setup.providers
        )
        waiting = rate * shortlist.provider_share[taste] * delay_s[queue.ORIGIN] - saved
        backhaul_bps = max(
            rate * shortlist.request_bits[taste] - 8 * (hits * shortlist.size_bytes).sum(), 0.0
        )
        return site.outcome(waiting, waiting.sum(keepdims=True), hits.sum(), np.array([backhaul_bps]))

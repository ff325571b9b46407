"""What all of a station's parts are given in an epoch."""

from functools import cache

from edgemarket.agents.base import Outbox
from edgemarket.agents.station.items import blend, whole_contents
from edgemarket.agents.station.learning.learner import Learner
from edgemarket.agents.station.state import StationState
from edgemarket.arrays import Floats, sum_by
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

News = tuple[pb.Catalogue, pb.Tastes, pb.Demand, pb.Cuts, pb.Assignment]


@cache
def _address(station: int) -> int:
    """One object for all the stations of a host, where each would keep its own."""
    return STATION + station


class Site:
    """A table by neighbour has the station itself first, and a table by zone has its own zones first."""

    def __init__(
        self, setup: pb.AgentSetup, state: StationState, outbox: Outbox, news: News, learner: Learner | None
    ) -> None:
        self.address, self.name, self.setup = setup.address, setup.name, setup.station
        self.state, self.outbox, self.learner = state, outbox, learner
        self.neighbours = self.setup.neighbours
        self.row_of = {_address(one): row for row, one in enumerate(self.neighbours.tolist())}
        self.audience = tuple(map(_address, self.setup.audience.tolist()))
        self.cache_bytes = int(self.setup.cache_bytes[0])
        self.subscriber = self.setup.subscriber
        self.own_zones = len(self.subscriber)
        self.catalogue, tastes, demand, self.cuts, self.assignment = news
        self.contents = tastes.derive(whole_contents, self.catalogue)
        self.shortlist = self.contents.shortlist
        self.rate_per_s, self.taste, self.users = demand.rate_per_s, demand.taste, demand.users
        # The first fill is done before the run's clock starts. A learner's auction fetches nothing.
        self.fills_for_free = self.catalogue.epoch == 0 or learner is not None

    @property
    def incremental(self) -> bool:
        return bool(self.learner and self.learner.incremental)

    def own_rate_per_s(self) -> Floats:
        """Requests for each listed content from the station's own zones."""
        own, share = slice(self.own_zones), self.shortlist.share
        return blend(sum_by(self.taste[own], self.rate_per_s[own], len(share)), share)

    def outcome(
        self, provider_waiting: Floats, zone_waiting: Floats, hits_per_s: float, backhaul_bps: Floats
    ) -> pb.Outcome:
        """The fields that every model reports. `backhaul_bps` is by neighbour, and may stop short."""
        fetching = backhaul_bps.nonzero()[0]
        return pb.Outcome(
            requests_per_s=self.rate_per_s[: self.own_zones].sum(),
            hits_per_s=hits_per_s,
            provider_waiting=provider_waiting,
            subscriber_waiting=sum_by(self.subscriber, zone_waiting, self.setup.operators),
            backhaul_station=self.neighbours[fetching],
            backhaul_bps=backhaul_bps[fetching],
        )

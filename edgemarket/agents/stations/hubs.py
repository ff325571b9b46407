"""Balancing load with links: a hub is one more queue, and one of its stations keeps the sum of its claims."""

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.linked_catchment import LinkedCatchment
from edgemarket.agents.stations.router import FlowRouter, prefetch_share
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Floats
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.addresses import COORDINATOR, STATION


class LinkedRouter(FlowRouter):
    catchment: LinkedCatchment

    def __init__(self, site: Site, cache: Cache) -> None:
        self._links = site.setup.flow.links
        keepers = (STATION + self._links.keeper).tolist()
        self._row_of_keeper = {keeper: row for row, keeper in enumerate(keepers, len(site.neighbours))}
        self._own_hub = len(site.neighbours)
        self._hub_bits = self._links.hub_bps * site.setup.epoch_s  # In an epoch; 0 for no limit.
        self._own_prefetch = self._hub_prefetch = 0.0  # As loads on its own hub.
        super().__init__(site, cache, len(keepers))

    def _new_catchment(self) -> LinkedCatchment:
        return LinkedCatchment(self._site, self._cache, self._survey())

    def on_associate(self, sender: int, order: pb.Associate) -> None:
        self._own_prefetch = 8 * self._cache.prefetch_bytes() / self._hub_bits if self._hub_bits else 0.0
        super().on_associate(sender, order)

    def _claim(self, claims: Floats, gap: float) -> None:
        super()._claim(claims, gap)
        self._report.latency, self._report.target_latency = claims[:, -1]
        for keeper, row in self._row_of_keeper.items() if self._hub_bits else ():
            prefetch = self._own_prefetch * (row == self._own_hub)
            load, target = claims[:, row] + prefetch
            if load or target or keeper == self._site.address:
                self._outbox.send((keeper,), pb.HubClaim(load=load, target=target, prefetch=prefetch))

    def on_hub_report(self, sender: int, report: pb.HubReport) -> None:
        row = self._row_of_keeper.get(sender)
        if row is None:
            raise Refusal("it keeps no hub near here")
        self._load[row], self._target[row] = report.load, report.target
        if row == self._own_hub:
            self._hub_prefetch = report.prefetch

    def _set_prices(self) -> None:
        super()._set_prices()
        self.catchment.tell_hubs_of_first_copies()

    def _most_prefetch_bits(self) -> float:
        """What the hub has left is shared out by storage, and again after each association."""
        most_bits = super()._most_prefetch_bits()
        if not self._hub_bits:
            return most_bits
        left = max(prefetch_share(self._load[self._own_hub] - self._hub_prefetch) - self._hub_prefetch, 0.0)
        part = self._links.storage_to - self._links.storage_from
        return min(most_bits, (self._own_prefetch + part * left) * self._hub_bits)


class HubKeeper:
    def __init__(self, site: Site) -> None:
        self._outbox = site.outbox
        self._audience = tuple((STATION + site.setup.flow.links.hub_audience).tolist())
        self._sum: pb.HubReport | None = None

    def on_hub_claim(self, sender: int, claim: pb.HubClaim) -> None:
        if not self._audience:
            raise Refusal("this station keeps no hub")
        if self._sum is None:
            self._sum = pb.HubReport()
            self._outbox.later.append(self._report)
        self._sum.load += claim.load
        self._sum.target += claim.target
        self._sum.prefetch += claim.prefetch

    def _report(self) -> None:
        assert self._sum is not None
        self._outbox.send((*self._audience, COORDINATOR), self._sum)
        self._sum = None

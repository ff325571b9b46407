"""Briefing for models in which each station has its own users, and a group of stations shares its contents."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import MB, Floats, Ints, best_first, padded
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.shortlist import ZoneDemand, favourites
from edgemarket.coordinator.rounds import addressed
from edgemarket.scenario.network.populations import mean_request_bytes
from edgemarket.scenario.settings import QueueSettings
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Post


class GroupBriefer(Briefer):
    holds_whole_contents = True

    def group_size(self) -> int:
        return len(self.scenario.stations)

    @cached_property
    def groups(self) -> list[Ints]:
        return self.topology.groups_of(self.group_size())

    def units(self) -> Ints:
        unit = np.arange(len(self.scenario.stations))
        for group in self.groups:
            unit[group] = group[0]
        return unit

    def find_neighbours(self) -> Iterator[tuple[int, Ints]]:
        position_m = self.scenario.stations.position_m
        for group in self.groups:
            for station in group.tolist():
                distance_m = np.hypot(*(position_m[group] - position_m[station]).T)
                yield station, group[best_first(-distance_m)]

    def set_up_zones(self, setup: pb.StationSetup, station: int, near: Ints) -> None:
        setup.zones = len(near)
        setup.subscriber = [self.scenario.stations.operator[station]]

    def idle_savings(self) -> tuple[Ints, Floats]:
        nearest = self.topology.coverage.station[:, 0]
        station = padded([*map(self.near, range(len(self.neighbours))), nearest[:0]])[nearest]
        own_s, peer_s = self.byte_savings_s()
        return station, np.where(station == nearest[:, None], own_s, peer_s) * (station >= 0)

    def byte_savings_s(self) -> tuple[float, float]:
        """Of a station's own copy, and of a peer's. Where delay does not go by the byte, they count alike."""
        return 1 / MB, 1 / MB

    def shortlist(self, demand: EpochDemand) -> Ints:
        caches = self.settings.demand.shortlist_caches + max(map(len, self.groups), default=0)
        return favourites(demand, caches * self.scenario.stations.cache_bytes.max())

    def station_rates(self, demand: EpochDemand | ZoneDemand) -> csr_array:
        """Requests a second of each taste, at the station nearest to them."""
        nearest = self.topology.coverage.station[:, 0]
        served = nearest >= 0
        shape = (len(self.scenario.stations), demand.taste_count)
        return csr_array((demand.rate_per_s[served], (nearest[served], demand.taste[served])), shape=shape)

    def blends(self, member_rates: csr_array) -> tuple[csr_array, Ints]:
        """A group's mixes of tastes, and which of them is each member's."""
        rates, total = member_rates.copy(), member_rates.sum(axis=1)
        rates.data = rates.data / np.repeat(np.where(total > 0, total, 1.0), np.diff(rates.indptr))
        return rates, np.arange(len(total))

    def demand_posts(self, demand: ZoneDemand) -> Iterator[Post]:
        rates = self.station_rates(demand)
        rate_per_s = rates.sum(axis=1)
        blend_of = np.zeros(len(rate_per_s), np.int64)
        for group in self.groups:
            blends, blend_of[group] = self.blends(rates[group])
            yield Post(addressed(STATION, group), demand.tastes(blends @ demand.by_taste))
            for station in group.tolist():
                near = self.near(station)
                body = pb.Demand(rate_per_s=rate_per_s[near], taste=blend_of[near])
                yield Post((STATION + station,), body)


def route_bps(queue: QueueSettings) -> Floats:
    return queue.radio_mbps * 1e6 / np.array([1, queue.peer_factor, queue.origin_factor])


class QueueBriefer(GroupBriefer):
    def group_size(self) -> int:
        return self.settings.queue.group_size

    def set_up_model(self, setup: pb.StationSetup, group: Ints) -> None:
        setup.queue.route_bps = route_bps(self.settings.queue)

    def byte_savings_s(self) -> tuple[float, float]:
        local_s, peer_s, origin_s = (8 / route_bps(self.settings.queue)).tolist()
        return origin_s - local_s, origin_s - peer_s

    def mean_bytes(self, demand: EpochDemand) -> float:
        return mean_request_bytes(self.settings, demand)

    def assumptions(self) -> list[str]:
        note = "queue: service times use the mean size of a request."
        return [] if self.settings.queue.mean_size_mb else [note]


class ClusterBriefer(GroupBriefer):
    def group_size(self) -> int:
        return self.settings.cluster.group_size

    def set_up_model(self, setup: pb.StationSetup, group: Ints) -> None:
        cluster = self.settings.cluster
        setup.cluster.service_per_s = cluster.service_per_s
        setup.cluster.origin_s = cluster.origin_s
        setup.cluster.link_bps = cluster.link_mbps * 1e6
        setup.cluster.largest = cluster.rule == "paper"
        if cluster.offload_limit is not None:
            setup.cluster.offload_limit = cluster.offload_limit

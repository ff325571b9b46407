"""For each delay model: where its users are, who can serve them, and how much they ask for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Bools, Floats, Ints, sum_by
from edgemarket.errors import InputError
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.workload.contents import Contents
from edgemarket.scenario.network import equipment
from edgemarket.scenario.network.coverage import Coverage, Radios, nearest_stations, strongest_stations
from edgemarket.scenario.network.hubs import Hubs, find_hubs
from edgemarket.scenario.network.zones import (
    Zones,
    disc_radius_m,
    disc_zones,
    pixel_zones,
    zones_around_sites,
)
from edgemarket.scenario.settings import OperatorSettings, Settings, party_keys
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.seeds import stream

_USERS_A_STATION = 40


@dataclass(frozen=True)
class Population:
    """Each station has its own users, as one zone, and their traffic is counted in requests a second."""

    settings: Settings
    stations: Stations
    section: ClassVar[str]  # The model's own part of the settings.

    @cached_property
    def zones(self) -> Zones:
        return Zones(self.stations.position_m, self.stations.operator, np.ones(len(self.stations)))

    @cached_property
    def hubs(self) -> Hubs | None:
        return None

    @property
    def link_bps(self) -> Floats | None:
        """By station, if the model limits what its backhaul carries."""
        return None

    @cached_property
    def _operators(self) -> list[OperatorSettings]:
        tables = self.settings.operators
        return [OperatorSettings(**party_keys(tables, name)) for name in self.stations.operators]

    @cached_property
    def demand_factor(self) -> Floats:
        """By operator."""
        factor = np.array([operator.demand_factor for operator in self._operators])
        if not factor.any():
            raise InputError("operators: every demand_factor is 0, so nobody has any subscribers.")
        return factor

    @cached_property
    def bandwidth_mhz(self) -> Floats:
        """By operator."""
        return np.array([one.bandwidth_mhz or self.settings.flow.bandwidth_mhz for one in self._operators])

    def cover(self, zones: Zones, up: Bools, network: Ints, in_area: Bools | None = None) -> Coverage:
        """`network` and `in_area` are as in `Sharing`."""
        return nearest_stations(self.stations, up, network, zones.position_m, zones.operator)

    def spread(self, rate_per_s: Floats) -> Floats:
        """From rates that the scenario gives by station, in the site list's order, to rates by zone."""
        listed_at = self.stations.listed_at
        return rate_per_s if listed_at is None else rate_per_s[listed_at]

    def peak_traffic(self) -> Floats:
        """By zone at the busiest hour, if the scenario gives no rates. `as_requests` knows its unit."""
        return self.peak_loads()

    def as_requests(self, traffic: EpochDemand, epoch: int, requests_per_user: float) -> EpochDemand:
        return traffic

    def unit_loads(self, zones: Zones, request_bytes: float) -> tuple[Ints, Floats]:
        """By zone: its station, and the load there of a byte a second, with no caching or balancing."""
        return self._as_if_apart(zones).station[:, 0], np.full(
            len(zones), self._request_s(request_bytes) / request_bytes
        )

    def _request_s(self, request_bytes: float) -> float:
        """How long a miss keeps a station busy."""
        return 1.0

    def _as_if_apart(self, zones: Zones) -> Coverage:
        stations = self.stations
        return self.cover(zones, np.ones(len(stations), dtype=bool), np.arange(len(stations.operators)))

    def describe(self, peak_traffic: Floats) -> str:
        load = self.settings.demand.load
        return f"with no caching or balancing, stations' peak loads are {0.5 * load:g} to {1.5 * load:g}"

    def describe_equipment(self, contents: Contents) -> list[str]:
        own = equipment.own_keys(self.stations, getattr(self.settings, self.section))
        return [*own, *(["[links] has no effect in this model"] if self.settings.links.in_use else [])]

    def peak_loads(self) -> Floats:
        spread = stream(self.settings.seed, "loads").uniform(0.5, 1.5, len(self.stations))
        return self.settings.demand.load * spread


class FlowPopulation(Population):
    """Points that hear several stations, with traffic in bits a second."""

    @cached_property
    def zones(self) -> Zones:
        stations, demand = self.stations, self.settings.demand
        pixels = len(stations.operators) * (demand.pixels or 0) ** 2
        count = pixels or len(stations) * demand.zones_per_station
        if count > limits.ZONES:
            raise InputError(f"demand: {count:,} zones are more than the limit of {limits.ZONES:,}.")
        random = stream(self.settings.seed, "zones")
        if pixels:
            return pixel_zones(stations, self.settings, random)
        return zones_around_sites(stations, demand.zones_per_station, random)

    @cached_property
    def hubs(self) -> Hubs | None:
        return find_hubs(self.stations, self.settings.links) if self.settings.links.in_use else None

    @property
    def link_bps(self) -> Floats:
        return self.stations.backhaul_bps

    def cover(self, zones: Zones, up: Bools, network: Ints, in_area: Bools | None = None) -> Coverage:
        is_as_built = (
            zones is vars(self).get("zones") and up.all() and (network == np.arange(len(network))).all()
        )
        if is_as_built:
            return self._as_built
        radios = Radios(self.settings.flow, self.bandwidth_mhz, in_area)
        return strongest_stations(self.stations, up, network, zones.position_m, zones.operator, radios)

    @cached_property
    def _as_built(self) -> Coverage:
        """With no sharing and no outage. It is most of the driver's work for a station, so it is done once."""
        return self._apart(self.bandwidth_mhz)

    def _apart(self, bandwidth_mhz: Floats) -> Coverage:
        stations, zones, radios = self.stations, self.zones, Radios(self.settings.flow, bandwidth_mhz)
        up, alone = np.ones(len(stations), dtype=bool), np.arange(len(stations.operators))
        return strongest_stations(stations, up, alone, zones.position_m, zones.operator, radios)

    def spread(self, rate_per_s: Floats) -> Floats:
        return self.zones.by_weight(rate_per_s.sum())

    def peak_traffic(self) -> Floats:
        """Scaled on the network as built, so that sharing, outages and other spectrum meet the same demand."""
        stations, zones, demand = self.stations, self.zones, self.settings.demand
        usual_mhz = np.full(len(stations.operators), float(self.settings.flow.bandwidth_mhz))
        coverage = self._as_built if (usual_mhz == self.bandwidth_mhz).all() else self._apart(usual_mhz)
        assert coverage.rate_bps is not None
        strongest = coverage.station[:, 0]
        uncached_bps = np.minimum(coverage.rate_bps[:, 0], stations.backhaul_bps[strongest])
        airtime = sum_by(strongest, zones.weight / uncached_bps, len(stations))
        if demand.pixels:  # A map of traffic keeps its shape.
            return zones.weight * demand.load / float(airtime.max())
        return np.asarray(zones.weight * self.peak_loads()[strongest] / airtime[strongest])

    def as_requests(self, traffic: EpochDemand, epoch: int, requests_per_user: float) -> EpochDemand:
        request_bits = 8 * (traffic.share @ traffic.size_bytes)
        return replace(traffic, rate_per_s=traffic.rate_per_s / request_bits[traffic.taste])

    def unit_loads(self, zones: Zones, request_bytes: float) -> tuple[Ints, Floats]:
        coverage = self._as_if_apart(zones)
        assert coverage.rate_bps is not None
        strongest = coverage.station[:, 0]
        return strongest, 8 / np.minimum(coverage.rate_bps[:, 0], self.stations.backhaul_bps[strongest])

    def describe(self, peak_traffic: Floats) -> str:
        if self.settings.demand.pixels:
            return f"with no caching or balancing, the busiest station's peak load is {self.settings.demand.load:g}"
        return super().describe(peak_traffic)

    def describe_equipment(self, contents: Contents) -> list[str]:
        return [
            *equipment.radios(self.stations, self.settings, self.bandwidth_mhz),
            equipment.usual_miss(self.stations, contents),
            equipment.links(self.hubs, self.settings.links),
        ]


class OverlapPopulation(Population):
    """Areas under the stations' discs, with traffic as a number of users."""

    section = "overlap"

    @cached_property
    def zones(self) -> Zones:
        return disc_zones(self.stations, disc_radius_m(self.stations, self.settings))

    def cover(self, zones: Zones, up: Bools, network: Ints, in_area: Bools | None = None) -> Coverage:
        radius_m = disc_radius_m(self.stations, self.settings)
        return nearest_stations(self.stations, up, network, zones.position_m, zones.operator, radius_m)

    def spread(self, rate_per_s: Floats) -> Floats:
        return self.zones.by_weight(rate_per_s.sum())

    def peak_traffic(self) -> Floats:
        given_per_m2 = (self.settings.overlap.users_per_km2 or 0) / 1e6
        usual_per_m2 = _USERS_A_STATION * len(self.stations) / self.zones.weight.sum()
        return np.asarray((given_per_m2 or usual_per_m2) * self.zones.weight)

    def as_requests(self, traffic: EpochDemand, epoch: int, requests_per_user: float) -> EpochDemand:
        # The paper draws each region's density, in users per 10^5 m², from a Poisson law.
        area = self.zones.weight / 1e5
        users = stream(self.settings.seed, "users", epoch).poisson(traffic.rate_per_s / area) * area
        return replace(traffic, rate_per_s=users * requests_per_user / self.settings.epoch_s, users=users)

    def describe(self, peak_traffic: Floats) -> str:
        return f"{peak_traffic.sum():,.0f} users at the peak"

    def _request_s(self, request_bytes: float) -> float:
        """The model has no load, so a station's usual users count as a half."""
        return 0.5 * self.settings.epoch_s / (_USERS_A_STATION * self.settings.overlap.requests_per_user)


def mean_request_bytes(settings: Settings, demand: EpochDemand) -> float:
    return MB * (settings.queue.mean_size_mb or 0) or demand.mean_bytes


class QueuePopulation(Population):
    section = "queue"

    def peak_traffic(self) -> Floats:
        """In bits a second."""
        return self.peak_loads() * self.settings.queue.radio_mbps * 1e6 / self.settings.queue.origin_factor

    def as_requests(self, traffic: EpochDemand, epoch: int, requests_per_user: float) -> EpochDemand:
        mean_bytes = mean_request_bytes(self.settings, traffic) or 1.0
        return replace(traffic, rate_per_s=traffic.rate_per_s / (8 * mean_bytes))

    def _request_s(self, request_bytes: float) -> float:
        queue = self.settings.queue
        return (
            8e-6 * (MB * (queue.mean_size_mb or 0) or request_bytes) * queue.origin_factor / queue.radio_mbps
        )


class ClusterPopulation(Population):
    section = "cluster"

    def peak_traffic(self) -> Floats:
        return self.peak_loads() * self.settings.cluster.service_per_s

    def _request_s(self, request_bytes: float) -> float:
        return 1 / self.settings.cluster.service_per_s


class CodedPopulation(Population):
    section = "coded"

    def describe(self, peak_traffic: Floats) -> str:
        return "its rate does not affect delay in this model"

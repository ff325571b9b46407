"""Users of the flow model: points that hear several stations, with traffic in bits a second."""

from dataclasses import replace

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Bools, Floats, Ints, sum_by
from edgemarket.errors import InputError
from edgemarket.readers.sites import Stations
from edgemarket.scenario.coverage import Coverage, strongest_stations
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.populations.base import Population
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.zones import FARTHEST_USER_M, Zones, gaps_m
from edgemarket.seeds import stream

_HOT_SPOTS = 12


class FlowPopulation(Population):
    def zones(self) -> Zones:
        stations, demand = self.stations, self.settings.demand
        pixels = len(stations.operators) * (demand.pixels or 0) ** 2
        count = pixels or len(stations) * demand.zones_per_station
        if count > limits.ZONES:
            raise InputError(f"demand: {count:,} zones are more than the limit of {limits.ZONES:,}.")
        random = stream(self.settings.seed, "zones")
        if pixels:
            return _pixels(stations, self.settings, random)
        return _around(stations, demand.zones_per_station, random)

    def cover(self, zones: Zones, up: Bools, network: Ints) -> Coverage:
        return strongest_stations(
            self.stations, up, network, zones.position_m, zones.operator, self.settings.flow
        )

    def spread(self, rate_per_s: Floats, zones: Zones) -> Floats:
        return zones.by_weight(rate_per_s.sum())

    def peak_traffic(self, zones: Zones) -> Floats:
        """Scaled on the network as built, so that sharing and outages meet the same demand."""
        stations, demand = self.stations, self.settings.demand
        coverage = self.cover(zones, np.ones(len(stations), dtype=bool), np.arange(len(stations.operators)))
        assert coverage.rate_bps is not None
        strongest = coverage.station[:, 0]
        uncached_bps = np.minimum(coverage.rate_bps[:, 0], stations.backhaul_bps[strongest])
        airtime = sum_by(strongest, zones.weight / uncached_bps, len(stations))
        if demand.pixels:  # A map of traffic keeps its shape.
            return zones.weight * demand.load / float(airtime.max())
        return np.asarray(zones.weight * self.peak_loads()[strongest] / airtime[strongest])

    def as_requests(
        self, traffic: EpochDemand, zones: Zones, epoch: int, requests_per_user: float
    ) -> EpochDemand:
        request_bits = 8 * (traffic.share @ traffic.size_bytes)
        return replace(traffic, rate_per_s=traffic.rate_per_s / request_bits[traffic.taste])

    def describe(self, peak_traffic: Floats) -> str:
        if self.settings.demand.pixels:
            return f"with no caching or balancing, the busiest station's peak load is {self.settings.demand.load:g}"
        return super().describe(peak_traffic)


def _around(stations: Stations, each: int, random: np.random.Generator) -> Zones:
    """Operators build where people are, so users are scattered around the sites."""
    home = np.repeat(np.arange(len(stations)), each)
    radius_m = np.minimum(0.6 * gaps_m(stations, 3), FARTHEST_USER_M)[home]
    reach_m = radius_m * np.sqrt((np.arange(len(home)) % each + random.random(len(home))) / each)
    angle = random.uniform(0, 2 * np.pi, len(home))
    position_m = stations.position_m[home] + reach_m[:, None] * np.column_stack(
        [np.cos(angle), np.sin(angle)]
    )
    return Zones(position_m, stations.operator[home], np.ones(len(home)))


def _pixels(stations: Stations, settings: Settings, random: np.random.Generator) -> Zones:
    """A square grid over the sites, with even traffic and some hot spots."""
    pixels = settings.demand.pixels or 1
    low = stations.position_m.min(axis=0)
    high = stations.position_m.max(axis=0)
    centre = (low + high) / 2
    side_m = max((high - low).max(), FARTHEST_USER_M)
    if settings.stations.file is None and settings.stations.layout == "two-tier":
        centre = np.zeros(2)
        side_m = 2.5 * settings.stations.spacing_m
    axis = (np.arange(pixels) + 0.5) / pixels - 0.5
    unit = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    weight = np.ones(len(unit))
    for spot in random.uniform(-0.45, 0.45, (_HOT_SPOTS, 2)):
        weight += 3 * np.exp(-((unit - spot) ** 2).sum(axis=1) / (2 * 0.06**2))
    operators = len(stations.operators)
    return Zones(
        np.tile(centre + side_m * unit, (operators, 1)),
        np.repeat(np.arange(operators), len(unit)),
        np.tile(weight, operators),
    )

"""Users of the overlap model: areas under the stations' discs, with traffic as a number of users."""

from dataclasses import replace

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.readers.sites import Stations
from edgemarket.scenario.coverage import Coverage, nearest_stations
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.populations.base import Population
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.zones import FARTHEST_USER_M, Zones, gaps_m
from edgemarket.seeds import stream

_USERS_A_STATION = 40


def disc_radius_m(stations: Stations, settings: Settings) -> float:
    return settings.overlap.radius_m or min(0.7 * float(np.median(gaps_m(stations, 2))), FARTHEST_USER_M)


class OverlapPopulation(Population):
    def zones(self) -> Zones:
        return _regions(self.stations, disc_radius_m(self.stations, self.settings))

    def cover(self, zones: Zones, up: Bools, network: Ints) -> Coverage:
        radius_m = disc_radius_m(self.stations, self.settings)
        return nearest_stations(self.stations, up, network, zones.position_m, zones.operator, radius_m)

    def spread(self, rate_per_s: Floats, zones: Zones) -> Floats:
        return zones.by_weight(rate_per_s.sum())

    def peak_traffic(self, zones: Zones) -> Floats:
        given_per_m2 = (self.settings.overlap.users_per_km2 or 0) / 1e6
        usual_per_m2 = _USERS_A_STATION * len(self.stations) / zones.weight.sum()
        return np.asarray((given_per_m2 or usual_per_m2) * zones.weight)

    def as_requests(
        self, traffic: EpochDemand, zones: Zones, epoch: int, requests_per_user: float
    ) -> EpochDemand:
        # The paper draws each region's density, in users per 10^5 m², from a Poisson law.
        area = zones.weight / 1e5
        users = stream(self.settings.seed, "users", epoch).poisson(traffic.rate_per_s / area) * area
        return replace(traffic, rate_per_s=users * requests_per_user / self.settings.epoch_s, users=users)

    def describe(self, peak_traffic: Floats) -> str:
        return f"{peak_traffic.sum():,.0f} users at the peak"


def _regions(stations: Stations, radius_m: float) -> Zones:
    """The areas that the discs cut out, one zone for each set of covering stations, measured on a fine lattice."""
    steps = int(np.clip(np.sqrt(40_000 / len(stations)), 4, 40))
    step_m = radius_m / steps
    offsets = np.stack(np.meshgrid(*[np.arange(-steps - 1, steps + 2)] * 2), axis=-1).reshape(-1, 2)
    home = np.repeat(np.arange(len(stations)), len(offsets))
    points = (np.rint(stations.position_m / step_m)[:, None] + offsets).reshape(-1, 2) * step_m
    inside = np.hypot(*(points - stations.position_m[home]).T) <= radius_m
    points, home = points[inside], home[inside]
    up = np.ones(len(stations), dtype=bool)
    alone = np.arange(len(stations.operators))
    covering = nearest_stations(stations, up, alone, points, stations.operator[home], radius_m).station
    once = covering[:, 0] == home  # Each point is drawn by every disc over it; the nearest keeps it.
    sets = np.sort(covering[once], axis=1)
    _, first, count = np.unique(
        sets.view(f"V{sets.strides[0]}").ravel(), return_index=True, return_counts=True
    )
    return Zones(points[once][first], stations.operator[home[once][first]], count * step_m**2)

"""The simplest population. A model overrides what differs."""

from dataclasses import dataclass

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.readers.sites import Stations
from edgemarket.scenario.coverage import Coverage, nearest_stations
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.zones import Zones
from edgemarket.seeds import stream


@dataclass(frozen=True)
class Population:
    """Each station has its own users, as one zone, and their traffic is counted in requests a second."""

    settings: Settings
    stations: Stations

    def zones(self) -> Zones:
        return Zones(self.stations.position_m, self.stations.operator, np.ones(len(self.stations)))

    def cover(self, zones: Zones, up: Bools, network: Ints) -> Coverage:
        return nearest_stations(self.stations, up, network, zones.position_m, zones.operator)

    def spread(self, rate_per_s: Floats, zones: Zones) -> Floats:
        """From rates that the scenario gives by station to rates by zone."""
        return rate_per_s

    def peak_traffic(self, zones: Zones) -> Floats:
        """By zone at the busiest hour, if the scenario gives no rates. `as_requests` knows its unit."""
        return self.peak_loads()

    def as_requests(
        self, traffic: EpochDemand, zones: Zones, epoch: int, requests_per_user: float
    ) -> EpochDemand:
        return traffic

    def describe(self, peak_traffic: Floats) -> str:
        load = self.settings.demand.load
        return f"with no caching or balancing, stations' peak loads are {0.5 * load:g} to {1.5 * load:g}"

    def peak_loads(self) -> Floats:
        spread = stream(self.settings.seed, "loads").uniform(0.5, 1.5, len(self.stations))
        return self.settings.demand.load * spread

"""Demand whose places and amounts come from a table of traffic, and whose contents come from the catalogue."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from edgemarket import limits
from edgemarket.arrays import Floats
from edgemarket.errors import InputError
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.traffic import TrafficTable
from edgemarket.scenario.network.populations import Population
from edgemarket.scenario.network.zones import Zones, nearest_of_operator, zones_around_sites
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.scenario.workload.synthetic import SyntheticDemand
from edgemarket.seeds import stream


def traffic_by_zone(population: Population, table: TrafficTable) -> tuple[Zones, csr_array]:
    """The zones, and epochs x zones. A station's users are at its site, unless the scenario scatters them."""
    stations, settings = population.stations, population.settings
    zones, rate = (
        Zones(table.zone_position_m, table.zone_operator, np.ones(len(table.zone_operator))),
        table.rate,
    )
    if table.is_by_station and settings.demand.scatter:
        each = settings.demand.zones_per_station
        if each * len(stations) > limits.ZONES:
            raise InputError(
                f"demand: {each * len(stations):,} zones are more than the limit of {limits.ZONES:,}."
            )
        place = np.column_stack([zones.position_m, zones.operator])
        station = nearest_of_operator(stations.position_m, stations.operator, place)
        zone, part = np.indices((len(zones), each)).reshape(2, -1)
        zones = zones_around_sites(stations, each, stream(settings.seed, "zones"))
        spread = np.full(len(zone), 1 / each), (zone, each * station[zone] + part)
        rate = csr_array(rate @ csr_array(spread, shape=(rate.shape[1], len(zones))))
    return zones, rate


class TrafficDemand(SyntheticDemand):
    def __init__(self, population: Population, contents: Contents, table: TrafficTable) -> None:
        self._table = table
        super().__init__(population, contents)

    def _lay_out(self) -> str:
        population, demand, unit = self._population, self._settings.demand, self._table.unit
        self.zones, self._rate = traffic_by_zone(population, self._table)
        self._scale = population.demand_factor[self.zones.operator]
        self._counts_requests = unit.counts_requests if unit else bool(demand.rate_per_s)
        if unit:
            amount = "as the table gives it"
        elif demand.rate_per_s:
            total_per_s = np.resize(demand.rate_per_s, len(population.stations)).sum()
            self._scale *= total_per_s / self._rate.sum(axis=1).max()
            amount = f"scaled to {total_per_s:.4g} requests a second at the peak"
        else:
            self._scale *= demand.load / self._highest_load()
            amount = (
                "it has no unit, so it is scaled until the busiest station's peak load, with no caching or "
                f"balancing, is {demand.load:g}; set demand.unit or demand.load"
            )
        return f"traffic in {len(self.zones):,} zones, for the catalogue's contents; {amount}"

    def _highest_load(self) -> float:
        """If the table were in bytes a second."""
        contents, stations = self._contents, len(self._population.stations)
        station, load = self._population.unit_loads(
            self.zones, float(contents.popularity @ contents.size_bytes)
        )
        by_zone = csr_array((load, (np.arange(len(load)), station)), shape=(len(load), stations))
        return float((self._rate @ by_zone).max())

    def _traffic(self, epoch: int) -> Floats:
        table = self._table
        level = 1.0 if table.is_timed or table.unit else self._level(epoch)
        row = epoch % self._rate.shape[0]  # Generated requests may go on past the table's end.
        return np.asarray(level * self._scale * self._rate[[row]].toarray()[0])

    def _as_requests(self, traffic: EpochDemand, epoch: int, requests_per_user: float) -> EpochDemand:
        if self._counts_requests:
            return traffic
        request_bytes = traffic.share @ traffic.size_bytes
        return replace(traffic, rate_per_s=traffic.rate_per_s / request_bytes[traffic.taste])

"""What the links carried. Backhaul is all that stations take from the origin: their misses and their prefetch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from edgemarket.arrays import Floats, sum_by
from edgemarket.results.record import Record, Replay
from edgemarket.scenario.scenario import Scenario


class Carried(NamedTuple):
    """By station."""

    miss_bytes: Floats
    prefetch_bytes: Floats
    peer_bytes: Floats
    duration_s: float

    @property
    def backhaul_bytes(self) -> Floats:
        return self.miss_bytes + self.prefetch_bytes

    def mbps(self, some_bytes: Floats) -> Floats:
        return 8e-6 * some_bytes / self.duration_s

    def columns(self, added_up: Callable[[Floats], Any]) -> dict[str, Any]:
        """Backhaul and its two parts, under the names that they have in every file."""
        parts = {"backhaul": self.backhaul_bytes, "miss": self.miss_bytes, "prefetch": self.prefetch_bytes}
        return {f"{name}_mbps": self.mbps(added_up(part)) for name, part in parts.items()}


def planned(scenario: Scenario, records: list[Record]) -> Carried:
    """By the formula. The first fill is done before the clock starts."""
    epoch_s = scenario.settings.epoch_s
    miss_bps = np.sum([record.measured.station_backhaul_bps for record in records], axis=0)
    peer_bps = np.sum([record.measured.station_peer_bps for record in records], axis=0)
    prefetch_bytes = _fetched(scenario, [record for record in records if record.epoch])
    return Carried(miss_bps * epoch_s / 8, prefetch_bytes, peer_bps * epoch_s / 8, epoch_s * len(records))


def replayed(scenario: Scenario, replay: Replay, duration_s: float) -> Carried:
    """Reactive caches start empty, so here the first fill counts."""
    (log, fetches), stations = replay, len(scenario.stations)
    missed, from_peers = (
        sum_by(log.station, amounts, stations)
        for amounts in (log.size_bytes - log.cached_bytes, log.peer_bytes)
    )
    return Carried(missed, sum_by(fetches.station, fetches.size_bytes, stations), from_peers, duration_s)


def by_provider(scenario: Scenario, replay: Replay) -> Floats:
    """The bytes of each one's contents that were missed or fetched ahead."""
    (log, fetches), providers = replay, len(scenario.contents.providers)
    missed = sum_by(log.provider, log.size_bytes - log.cached_bytes, providers)
    return missed + sum_by(fetches.provider, fetches.size_bytes, providers)


def _fetched(scenario: Scenario, records: list[Record]) -> Floats:
    total: Floats = np.zeros(len(scenario.stations))
    for record in records:
        total += sum_by(record.caches.station, record.caches.fetch_bytes, len(total))
    return total


def by_hub(scenario: Scenario, by_station: Floats) -> Floats:
    """Empty if there are no hubs."""
    hubs = scenario.population.hubs
    return sum_by(hubs.of_station, by_station, len(hubs.names)) if hubs else np.zeros(0)


def overbooked(scenario: Scenario, record: Record) -> list[str]:
    """The stations and hubs whose links cannot carry an epoch's prefetch beside what users were to take.

    A link that users overload by themselves is no fault of the plan's, unless the prefetch alone would too.
    """
    population, plan = scenario.population, planned(scenario, [record])

    def too_full(names: list[str], users: Floats, prefetch: Floats, rate_mbps: Floats | float) -> list[str]:
        spare_mbps = rate_mbps - plan.mbps(users)
        over = plan.mbps(prefetch) > np.where(spare_mbps > 0, spare_mbps, rate_mbps)
        return [names[link] for link in np.flatnonzero(over)]

    found = []
    if population.link_bps is not None:
        inbound = plan.miss_bytes + plan.peer_bytes
        found += too_full(scenario.stations.ids, inbound, plan.prefetch_bytes, population.link_bps / 1e6)
    if population.hubs and (hub_mbps := scenario.settings.links.hub_mbps):
        users, prefetch = by_hub(scenario, plan.miss_bytes), by_hub(scenario, plan.prefetch_bytes)
        found += too_full(population.hubs.names, users, prefetch, hub_mbps)
    return found

"""The network as it stands in an epoch: who is up, who hears whom, and which zones each station can serve."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgemarket.arrays import Bools, Ints, best_first, groups
from edgemarket.coordinator.rounds import Roster
from edgemarket.errors import RunError
from edgemarket.models.partition import split_at_most
from edgemarket.scenario.coverage import Coverage
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.addresses import OPERATOR, PROVIDER, STATION


@dataclass(frozen=True)
class Topology:
    scenario: Scenario
    down: frozenset[int]  # Addresses.

    def _up(self, first: int, count: int) -> Bools:
        return ~np.isin(first + np.arange(count), list(self.down))

    @property
    def by_zone(self) -> bool:
        """Whether users choose among stations. In the other models each station has its users, as one zone."""
        return self.scenario.settings.model in ("flow", "overlap")

    @cached_property
    def up(self) -> Bools:
        return self._up(STATION, len(self.scenario.stations))

    @cached_property
    def coverage(self) -> Coverage:
        return self.scenario.cover(self.scenario.demand.zones, self.up, self.scenario.network)

    @cached_property
    def own_zones(self) -> list[Ints]:
        """By station: where it is the strongest."""
        return groups(self.coverage.station[:, 0], len(self.up))

    @cached_property
    def zones(self) -> list[Ints]:
        """By station: its own zones, then the others that it can serve, if a cache could make that matter."""
        others = self.coverage.station[:, 1:]
        cares = (self.scenario.stations.cache_bytes > 0) | (self.scenario.settings.model == "overlap")
        width = max(others.shape[1], 1)
        reachable = [cells // width for cells in groups(others.ravel(), len(self.up))]
        return [
            np.append(own, reachable[station]) if cares[station] else own
            for station, own in enumerate(self.own_zones)
        ]

    @cached_property
    def groups(self) -> list[Ints]:
        """Stations that serve the same users or share their contents."""
        settings, stations = self.scenario.settings, self.scenario.stations
        network = np.where(self.up, self.scenario.network[stations.operator], -1)
        networks = [members for members in groups(network, len(stations.operators)) if len(members)]
        sizes = {"queue": settings.queue.group_size, "cluster": settings.cluster.group_size}
        size = sizes.get(settings.model)
        return [
            group
            for members in networks
            for group in split_at_most(stations.position_m, members, size or len(members))
        ]

    @cached_property
    def neighbours(self) -> list[Ints]:
        """By station: the others that it must hear from, those that matter most first."""
        found = [np.empty(0, np.int64)] * len(self.up)
        if self.scenario.settings.model != "coded":
            for station, near in self._sharing_zones() if self.by_zone else self._sharing_groups():
                found[station] = near[(near >= 0) & (near != station)]
        return found

    def _sharing_zones(self) -> Iterator[tuple[int, Ints]]:
        """A station counts for more the higher it ranks in a zone."""
        heard = self.coverage.station if self.coverage.heard is None else self.coverage.heard
        nearness = np.tile(1 / np.arange(1, heard.shape[1] + 1), max(map(len, self.zones)))
        for station, zones in enumerate(self.zones):
            near, which = np.unique(heard[zones].ravel(), return_inverse=True)
            yield station, near[best_first(np.bincount(which, nearness[: len(which)]))]

    def _sharing_groups(self) -> Iterator[tuple[int, Ints]]:
        position_m = self.scenario.stations.position_m
        for group in self.groups:
            for station in group.tolist():
                distance_m = np.hypot(*(position_m[group] - position_m[station]).T)
                yield station, group[best_first(-distance_m)]

    def near(self, station: int) -> Ints:
        """The rows of a station's own tables: itself, then its neighbours."""
        return np.append(station, self.neighbours[station])

    @cached_property
    def audience(self) -> list[Ints]:
        """By station: those that must hear from it."""
        count = len(self.up)
        speaker = np.concatenate(self.neighbours)
        listener = np.repeat(np.arange(count), [len(near) for near in self.neighbours])
        found = [listener[links] for links in groups(speaker, count)]
        if self.scenario.settings.model == "coded":
            for group in self.groups:
                found[group[0]] = group[1:]
        return found

    @cached_property
    def roster(self) -> Roster:
        stations, providers = self.scenario.stations, self.scenario.contents.providers
        if not self.up.any():
            raise RunError("Every station is down, so there is nothing left to control.")
        return Roster(
            stations=np.flatnonzero(self.up),
            operators=np.flatnonzero(self._up(OPERATOR, len(stations.operators))),
            providers=np.flatnonzero(self._up(PROVIDER, len(providers))),
            provider_count=len(providers),
            operator_count=len(stations.operators),
            operator_of=stations.operator,
            cache_bytes=stations.cache_bytes,
            neighbours=self.neighbours,
            groups=self.groups,
        )

"""Briefing for models in which users choose among several stations."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from edgemarket.arrays import MB, Floats, Ints, best_first, groups
from edgemarket.briefing.briefer import Briefer, Topology
from edgemarket.briefing.shortlist import ZoneDemand, favourites
from edgemarket.scenario.network.zones import disc_radius_m
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Post

_LONG_SHORTLIST, _MOST_TASTES_IN_COMMON = 50_000, 32


class ZoneBriefer(Briefer):
    sells_storage = True

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        self._row_of = np.full(len(topology.up) + 1, -1)  # The spare entry keeps padding as padding.

    def rows_in(self, near: Ints, stations: Ints) -> Ints:
        """Where some of a station's neighbours are in its own tables."""
        self._row_of[near] = np.arange(len(near))
        return self._row_of[stations]

    def hears_of_others_zones(self, station: int) -> bool:
        return True

    @cached_property
    def zones(self) -> list[Ints]:
        """By station: its own zones, then the others that it can serve."""
        others = self.topology.coverage.station[:, 1:]
        width = max(others.shape[1], 1)
        reachable = [cells // width for cells in groups(others.ravel(), len(self.scenario.stations))]
        return [
            np.append(own, reachable[station]) if self.hears_of_others_zones(station) else own
            for station, own in enumerate(self.topology.own_zones)
        ]

    def find_neighbours(self) -> Iterator[tuple[int, Ints]]:
        """A station counts for more the higher it ranks in a zone."""
        coverage = self.topology.coverage
        heard = coverage.station if coverage.heard is None else coverage.heard
        nearness = np.tile(1 / np.arange(1, heard.shape[1] + 1), max(map(len, self.zones)))
        for station, zones in enumerate(self.zones):
            near, which = np.unique(heard[zones].ravel(), return_inverse=True)
            yield station, near[best_first(np.bincount(which, nearness[: len(which)]))]

    def set_up_zones(self, setup: pb.StationSetup, station: int, near: Ints) -> None:
        setup.zones = len(self.zones[station])
        setup.candidates = self.rows_in(near, self.topology.coverage.station[self.zones[station]])
        setup.subscriber = self.topology.zone_operator[self.topology.own_zones[station]]

    def idle_savings(self) -> tuple[Ints, Floats]:
        """Where delay does not go by the byte, all copies within reach count alike."""
        station = self.topology.coverage.station
        return station, (station >= 0) / MB

    def shortlist(self, demand: EpochDemand) -> Ints:
        return favourites(demand, self.shortlist_bytes())

    def shortlist_bytes(self) -> float:
        return float(self.settings.demand.shortlist_caches * self.scenario.stations.cache_bytes.max())

    def users(self, demand: ZoneDemand) -> Floats | None:
        """By zone, if the model counts them."""
        return None

    def demand_posts(self, demand: ZoneDemand) -> Iterator[Post]:
        """Stations whose zones have the same tastes share one message of them."""
        users = self.users(demand)
        hearing: dict[tuple[int, ...], list[int]] = {}
        posts = []
        row_of = np.zeros(demand.taste_count, np.int64)
        in_common = self._tastes_in_common(demand)
        for station in self.roster.stations.tolist():
            zones = self.zones[station]
            tastes = in_common.get(station) or sorted(set(demand.taste[zones].tolist())) or [0]
            hearing.setdefault(tuple(tastes), []).append(STATION + station)
            row_of[tastes] = np.arange(len(tastes))
            body = pb.Demand(rate_per_s=demand.rate_per_s[zones], taste=row_of[demand.taste[zones]])
            if users is not None:
                body.users = users[zones]
            posts.append(Post((STATION + station,), body))
        yield from (
            Post(tuple(to), demand.tastes(demand.by_taste[list(rows)])) for rows, to in hearing.items()
        )
        yield from posts

    def _tastes_in_common(self, demand: ZoneDemand) -> dict[int, list[int]]:
        """By station. A long shortlist goes to a whole network in one table, of which a host keeps one copy."""
        in_common: dict[int, list[int]] = {}
        is_worth_it = demand.listed_count > _LONG_SHORTLIST and not self.settings.endpoints
        for group in self.groups if is_worth_it else ():
            tastes = np.unique(demand.taste[np.concatenate([self.zones[one] for one in group])])
            if len(tastes) <= _MOST_TASTES_IN_COMMON:
                in_common |= dict.fromkeys(group.tolist(), tastes.tolist())
        return in_common


class OverlapBriefer(ZoneBriefer):
    obstacle_to_shards = "in the overlap model each step of the greedy compares the gains of a whole network"

    def set_up_model(self, setup: pb.StationSetup, group: Ints) -> None:
        overlap = self.settings.overlap
        setup.overlap.backhaul_s_per_user = overlap.backhaul_ms_per_user / 1000
        setup.overlap.downlink_s_per_user = overlap.downlink_ms_per_user / 1000
        setup.overlap.choosing_s = overlap.choosing_ms / 1000

    def users(self, demand: ZoneDemand) -> Floats:
        if demand.users is not None:
            return demand.users
        return demand.rate_per_s * self.settings.epoch_s / self.settings.overlap.requests_per_user

    def assumptions(self) -> list[str]:
        note = f"overlap: a station covers {disc_radius_m(self.scenario.stations, self.settings):.0f} m."
        return [] if self.settings.overlap.radius_m else [note]

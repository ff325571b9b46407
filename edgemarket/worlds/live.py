"""The world of real caches: stations are shown what their keepers saw, and their orders go to those keepers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn, Protocol

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, sum_by
from edgemarket.briefing.briefer import Briefer, Routes
from edgemarket.caches.urls import is_shareable
from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.epoch import PlannedEpoch
from edgemarket.coordinator.orders import read_terms
from edgemarket.errors import RunError, warn
from edgemarket.models.stores import Changes
from edgemarket.results.record import Caches, Record
from edgemarket.results.recording import summed_up
from edgemarket.runtime.fleet import Fleet, News
from edgemarket.scenario.scenario import Scenario
from edgemarket.steering.places import Places
from edgemarket.steering.plan import Costs, Plan
from edgemarket.wire import caches_pb2
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.mail import Post
from edgemarket.wire.packing import pack_i32, pack_i64
from edgemarket.worlds.cache_orders import cache_order
from edgemarket.worlds.serving import mixed_plan
from edgemarket.worlds.url_table import UrlTable


class Pace(Protocol):
    def pass_step(self, epoch: int, step: int) -> bool:
        """Return when it is over, and say whether the run goes on."""


@dataclass
class EpochSoFar:
    """Real time cannot be run again, so an epoch that is tried again is first told these."""

    epoch: int
    held: tuple[Ints, Ints, Ints]  # As it began.
    peak_disk_bytes: Ints
    requests: list[dict[int, pb.Requests]] = field(default_factory=list)  # By step, then station.
    changes: list[tuple[int, int, int, int, int]] = field(default_factory=list)


class LiveWorld:
    needs_routes = True

    def __init__(
        self,
        scenario: Scenario,
        policy: str,
        table: UrlTable,
        fleet: Fleet,
        pace: Pace,
        steer_by: Callable[[Plan], None],
        fill_bps: Floats,
    ) -> None:
        """The scenario's contents are the table's."""
        self.scenario, self.policy, self.table, self.fleet = scenario, policy, table, fleet
        self.pace, self.steer_by, self.fill_bps = pace, steer_by, fill_bps
        self.names = scenario.station_names
        self.mirrors = [fleet.mirrors[name] for name in self.names]
        self.places = Places(scenario.demand.zones.position_m, scenario.demand.zones.operator)
        self.goes_on, self._troubles = True, dict[str, str]()
        fleet.look(take_visits=True)  # Those from before would make the first rates too high.
        self.so_far = EpochSoFar(-1, (np.empty(0, np.int64),) * 3, np.empty(0, np.int64))

    def watch(self, briefer: Briefer, epoch: int) -> "LiveWatch":
        if self.so_far.epoch != epoch:
            self.table.make_room()
            self.so_far = self._new_epoch(epoch)
        return LiveWatch(self, briefer)

    def _new_epoch(self, epoch: int) -> EpochSoFar:
        rows = [np.insert(self.holdings(station), 0, station, axis=0) for station in range(len(self.names))]
        station, content, stored_bytes = np.hstack(rows)
        return EpochSoFar(epoch, (station, content, stored_bytes), np.zeros(len(self.names), np.int64))

    def holdings(self, station: int) -> Ints:
        """A row of contents, in order, and one of their bytes. It is never more than the station may hold."""
        copies = [(self._number(*copy), copy[1]) for copy in self.mirrors[station].held.items()]
        rows = np.array(sorted(copy for copy in copies if copy[0] >= 0), np.int64).reshape(-1, 2)
        return np.asarray(rows[rows[:, 1].cumsum() <= self.scenario.stations.cache_bytes[station]].T)

    def _number(self, url: str, size_bytes: int) -> int:
        """A keeper may be another party's."""
        is_sound = is_shareable(url) and 0 < size_bytes <= limits.CONTENT_MB * MB
        return self.table.number(url, size_bytes) if is_sound else -1

    def let_a_step_pass(self, orders: dict[str, caches_pb2.CacheOrder]) -> None:
        so_far = self.so_far
        self.fleet.follow(orders)
        troubles = self.fleet.troubles
        self.goes_on = self.pace.pass_step(so_far.epoch, len(so_far.requests))
        news = self.fleet.look(take_visits=True)
        self._tell_of(troubles | self.fleet.troubles)
        so_far.requests.append({})
        for station, name in enumerate(self.names):
            if name in news:
                self._note(station, news[name])

    def _note(self, station: int, news: News) -> None:
        so_far, contents = self.so_far, self.table.contents
        so_far.peak_disk_bytes[station] = max(so_far.peak_disk_bytes[station], news.view.peak_disk_bytes)
        for one in news.changes:
            number = self._number(one.url, one.size_bytes) if one.size_bytes else self.table.find(one.url)
            if number >= 0:
                so_far.changes.append((0, station, number, one.size_bytes, one.size_bytes * one.fetched))
        rows = [
            (number, visit.size_bytes, self.places.zone_of(visit.position, visit.address))
            for visit in news.view.visits
            if (number := self._number(visit.url, visit.size_bytes)) >= 0
        ]
        content, size_bytes, zone = np.array(rows, np.int64).reshape(-1, 3).T
        so_far.requests[-1][station] = pb.Requests(
            content=pack_i32(content),
            size_bytes=pack_i64(size_bytes),
            provider=pack_i32(contents.provider[content]),
            zone=pack_i32(zone),
        )

    def _tell_of(self, troubles: dict[str, str]) -> None:
        for server in troubles.keys() - self._troubles.keys():
            warn(f"Some caches get no new orders, since their keepers do not answer. {troubles[server]}")
        self._troubles = troubles

    def observe(self, briefer: Briefer, epoch: int) -> NoReturn:
        raise RunError(
            "A party's server is of a release that cannot learn, and a live run has no forecast to give it."
        )

    def carry_out(self, record: Record) -> None:
        """It has all happened already."""

    def replay(self) -> None:
        return None


class LiveWatch:
    unserved_per_s = 0.0

    def __init__(self, world: LiveWorld, briefer: Briefer) -> None:
        self._world, self._briefer, self._up = world, briefer, briefer.roster.stations.tolist()
        self.steps, self._step = world.scenario.settings.steps, 0

    def holdings(self) -> list[Post]:
        rows = map(self._world.holdings, self._up)
        return [
            Post(
                (STATION + station,),
                pb.Holdings(content=pack_i32(content), stored_bytes=pack_i64(stored_bytes)),
            )
            for station, (content, stored_bytes) in zip(self._up, rows, strict=True)
        ]

    def begin(self, planned: PlannedEpoch, routes: Routes, terms: dict[int, pb.CacheTerms]) -> None:
        world, stations = self._world, self._world.scenario.stations
        read_terms(terms, len(stations), len(world.scenario.contents.providers))  # For its checks.
        self._terms, trades = terms, Trades.joined(planned.planning.trades)
        blocks = np.bincount(trades.station, minlength=len(stations))
        plan = Plan(
            epoch=world.so_far.epoch,
            costs=Costs.of(*mixed_plan(self._briefer, routes)),
            zone_position_m=world.places.position_m,
            zone_operator=world.places.operator,
            position_m=stations.position_m,
            operator=stations.operator,
            load=planned.measured.station_load,
            price=sum_by(trades.station, trades.price, len(stations)) / np.where(blocks, blocks, np.nan),
            made_s=time.time(),
        )
        world.steer_by(plan)

    def follow(self, orders: dict[int, pb.StandingOrder]) -> list[Post]:
        world, past = self._world, self._world.so_far.requests
        if self._step == len(past):
            world.let_a_step_pass(
                {world.names[station]: self._order(station, orders) for station in self._up}
            )
        requests, self._step = past[self._step], self._step + 1
        if not world.goes_on:
            self.steps = len(past)
        return [Post((STATION + station,), requests.get(station, pb.Requests())) for station in self._up]

    def _order(self, station: int, orders: dict[int, pb.StandingOrder]) -> caches_pb2.CacheOrder:
        world, address = self._world, STATION + station
        order = cache_order(self._terms[address], orders[address], world.table.contents, world.mirrors)
        order.capacity_bytes, order.fill_bps = (
            world.scenario.stations.cache_bytes[station],
            world.fill_bps[station],
        )
        return order

    def outcome(self) -> tuple[Caches, Changes]:
        changes = Changes.of(np.array(self._world.so_far.changes, np.int64))
        return summed_up(self._world.so_far.held, changes), changes

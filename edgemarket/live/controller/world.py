"""The world of real caches: stations are shown what their sidecars saw, and their orders go to those sidecars."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, sum_by
from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.coordinator.market.slots import Trades
from edgemarket.errors import warn
from edgemarket.kernels.cache.stores import Changes
from edgemarket.live.sidecar.client import CacheUpdate, SidecarClient
from edgemarket.live.sidecar.inventory import InventoryReplica
from edgemarket.live.steering.plan import Costs, SteeringPlan
from edgemarket.live.steering.selector import ZoneLocator
from edgemarket.live.urls import UrlTable, is_shareable
from edgemarket.readers.workload.contents import Contents
from edgemarket.results.recording import CacheActivity, EpochPlan, summed_up
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from edgemarket.worlds.interface import StepResult
from edgemarket.worlds.serving import mixed_plan


class Pacer(Protocol):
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
    def __init__(
        self,
        scenario: Scenario,
        table: UrlTable,
        client: SidecarClient,
        pacer: Pacer,
        steer_by: Callable[[SteeringPlan], None],
        fill_bps: Floats,
    ) -> None:
        """The scenario's contents are the table's."""
        self.scenario, self.table, self.client = scenario, table, client
        self.pacer, self.steer_by, self.fill_bps = pacer, steer_by, fill_bps
        self.names = scenario.station_names
        self.replicas = [client.replicas[name] for name in self.names]
        self.locator = ZoneLocator(scenario.demand.zones.position_m, scenario.demand.zones.operator)
        self.goes_on, self._troubles = True, dict[str, str]()
        client.look(take_visits=True)  # Those from before would make the first rates too high.
        self.so_far = EpochSoFar(-1, (np.empty(0, np.int64),) * 3, np.empty(0, np.int64))
        self._briefer, self._terms, self._steps_taken = briefer_for(scenario), dict[int, pb.CacheTerms](), 0

    def start_epoch(self, briefer: Briefer, epoch: int) -> dict[int, pb.Holdings]:
        if self.so_far.epoch != epoch:
            self.table.make_room()
            self.so_far = self._new_epoch(epoch)
        self._briefer, self._steps_taken = briefer, 0
        rows = {STATION + station: self._holdings(station) for station in briefer.roster.stations.tolist()}
        return {to: pb.Holdings(content=own[0], stored_bytes=own[1]) for to, own in rows.items()}

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        assert plan.routes
        self._terms, stations = terms, self.scenario.stations
        trades = Trades.joined(plan.planning.trades)
        blocks = np.bincount(trades.station, minlength=len(stations))
        steering = SteeringPlan(
            epoch=self.so_far.epoch,
            costs=Costs.of(*mixed_plan(self._briefer, plan.routes)),
            zone_position_m=self.locator.position_m,
            zone_operator=self.locator.operator,
            position_m=stations.position_m,
            operator=stations.operator,
            load=plan.measured.station_load,
            price=sum_by(trades.station, trades.price, len(stations)) / np.where(blocks, blocks, np.nan),
            made_s=time.time(),
        )
        self.steer_by(steering)

    def take_step(self, orders: dict[int, pb.StandingOrder]) -> StepResult:
        past, up = self.so_far.requests, self._briefer.roster.stations.tolist()
        if self._steps_taken == len(past):
            self._let_a_step_pass({self.names[one]: self._order(one, orders[STATION + one]) for one in up})
        requests = {STATION + one: past[self._steps_taken].get(one, pb.Requests()) for one in up}
        self._steps_taken += 1
        if self._steps_taken < (self.scenario.settings.steps if self.goes_on else len(past)):
            return StepResult(requests, None)
        changes = Changes.of(np.array(self.so_far.changes, np.int64))
        return StepResult(requests, CacheActivity(0.0, summed_up(self.so_far.held, changes), changes))

    def _order(self, station: int, standing: pb.StandingOrder) -> pb.CacheOrder:
        order = cache_order(self._terms[STATION + station], standing, self.scenario.contents, self.replicas)
        order.capacity_bytes = self.scenario.stations.cache_bytes[station]
        order.fill_bps = self.fill_bps[station]
        return order

    def _new_epoch(self, epoch: int) -> EpochSoFar:
        rows = [np.insert(self._holdings(station), 0, station, axis=0) for station in range(len(self.names))]
        station, content, stored_bytes = np.hstack(rows)
        return EpochSoFar(epoch, (station, content, stored_bytes), np.zeros(len(self.names), np.int64))

    def _holdings(self, station: int) -> Ints:
        """A row of contents, in order, and one of their bytes. It is never more than the station may hold."""
        copies = [(self._number(*copy), copy[1]) for copy in self.replicas[station].held.items()]
        rows = np.array(sorted(copy for copy in copies if copy[0] >= 0), np.int64).reshape(-1, 2)
        return np.asarray(rows[rows[:, 1].cumsum() <= self.scenario.stations.cache_bytes[station]].T)

    def _number(self, url: str, size_bytes: int) -> int:
        """A sidecar may be another party's."""
        is_sound = is_shareable(url) and 0 < size_bytes <= limits.CONTENT_MB * MB
        return self.table.number(url, size_bytes) if is_sound else -1

    def _let_a_step_pass(self, orders: dict[str, pb.CacheOrder]) -> None:
        so_far = self.so_far
        self.client.follow(orders)
        troubles = self.client.troubles
        self.goes_on = self.pacer.pass_step(so_far.epoch, len(so_far.requests))
        news = self.client.look(take_visits=True)
        self._tell_of(troubles | self.client.troubles)
        so_far.requests.append({})
        for station, name in enumerate(self.names):
            if name in news:
                self._note(station, news[name])

    def _note(self, station: int, news: CacheUpdate) -> None:
        so_far, contents = self.so_far, self.scenario.contents
        so_far.peak_disk_bytes[station] = max(so_far.peak_disk_bytes[station], news.view.peak_disk_bytes)
        for one in news.changes:
            number = self._number(one.url, one.size_bytes) if one.size_bytes else self.table.find(one.url)
            if number >= 0:
                so_far.changes.append((0, station, number, one.size_bytes, one.size_bytes * one.fetched))
        rows = [
            (number, visit.size_bytes, self.locator.zone_of(visit.position, visit.address))
            for visit in news.view.visits
            if (number := self._number(visit.url, visit.size_bytes)) >= 0
        ]
        content, size_bytes, zone = np.array(rows, np.int64).reshape(-1, 3).T
        so_far.requests[-1][station] = pb.Requests(
            content=content, size_bytes=size_bytes, provider=contents.provider[content], zone=zone
        )

    def _tell_of(self, troubles: dict[str, str]) -> None:
        for server in troubles.keys() - self._troubles.keys():
            warn(f"Some caches get no new orders, since their sidecars do not answer. {troubles[server]}")
        self._troubles = troubles


def cache_order(
    terms: pb.CacheTerms, order: pb.StandingOrder, contents: Contents, replicas: Sequence[InventoryReplica]
) -> pb.CacheOrder:
    """`replicas` are by station. Contents whose URLs have been forgotten are left out."""
    content = order.content
    rows = [
        row for row, number in enumerate(content.tolist()) if number < len(contents) and contents.ids[number]
    ]
    content, ahead = content[rows], order.wish
    given = pb.CacheOrder(
        terms=terms,
        order=order,
        urls=[contents.ids[number] for number in content.tolist()],
        size_bytes=contents.size_bytes[content],
        provider=contents.provider[content],
        providers=contents.providers,
        near=[pb.Urls(urls=filter(is_shareable, replicas[station].held)) for station in terms.near.tolist()],
    )
    given.order.content, given.order.share = range(len(rows)), order.share[rows]
    given.order.wish = np.searchsorted(content, ahead[np.isin(ahead, content)])
    return given

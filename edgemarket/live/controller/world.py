"""The world of real caches: stations are shown what their sidecars saw, and their orders go to those sidecars."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, sum_by
from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.coordinator.market.slots import Trades
from edgemarket.errors import warn
from edgemarket.kernels.cache.standing_orders import Orders, with_sizes
from edgemarket.kernels.cache.stores import Changes
from edgemarket.kernels.market import metering
from edgemarket.kernels.market.metering import Rates
from edgemarket.live.controller.cache_orders import cache_order
from edgemarket.live.sidecar.client import CacheUpdate, SidecarClient
from edgemarket.live.steering.plan import Costs, SteeringPlan
from edgemarket.live.steering.selector import ZoneLocator
from edgemarket.live.urls import UrlTable, is_shareable
from edgemarket.results.recording import CacheActivity, EpochPlan, summed_up
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from edgemarket.worlds.interface import MOST_JOINED_STEPS, StepResult, is_thin
from edgemarket.worlds.orders import read_terms
from edgemarket.worlds.serving import FLOW, mixed_plan


class Pacer(Protocol):
    def pass_step(self, epoch: int, step: int) -> bool:
        """Return when it is over, and say whether the run goes on."""


class LoggedRequest(NamedTuple):
    station: int
    content: int
    size_bytes: int
    zone: int
    hit_bytes: int


@dataclass
class EpochSoFar:
    """Real time cannot be run again, so an epoch that is tried again is first told these."""

    epoch: int
    held: tuple[Ints, Ints, Ints]  # As it began.
    peak_disk_bytes: Ints
    results: list[StepResult] = field(default_factory=list)
    steps: int = 0  # Of the usual length.
    unlearned_requests: int = 0  # The table had no room for their URLs.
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
        networks: Mapping[str, int] | None = None,
    ) -> None:
        """The scenario's contents are the table's. `networks` has the zone of some client networks."""
        self.scenario, self.table, self.client = scenario, table, client
        self.pacer, self.steer_by, self.fill_bps = pacer, steer_by, fill_bps
        self.names = scenario.station_names
        self.replicas = [client.replicas[name] for name in self.names]
        self.locator = ZoneLocator(scenario.demand.zones.position_m, scenario.demand.zones.operator, networks)
        self.goes_on, self._troubles = True, dict[str, str]()
        client.look(take_visits=True)  # Those from before would make the first rates too high.
        self.so_far = EpochSoFar(-1, (np.empty(0, np.int64),) * 3, np.empty(0, np.int64))
        self._briefer, self._terms, self._steps_taken = briefer_for(scenario), dict[int, pb.CacheTerms](), 0
        self._plan: EpochPlan | None = None

    def start_epoch(self, briefer: Briefer, epoch: int) -> dict[int, pb.Holdings]:
        if self.so_far.epoch != epoch:
            self.table.make_room()
            self.so_far = EpochSoFar(epoch, self.holdings(), np.zeros(len(self.names), np.int64))
        self._briefer, self._steps_taken = briefer, 0
        rows = {STATION + station: self._copies_at(station) for station in briefer.roster.stations.tolist()}
        return {to: pb.Holdings(content=own[0], stored_bytes=own[1]) for to, own in rows.items()}

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        assert plan.routes
        # This epoch's trades are not yet known.
        trades = Trades.joined(self._plan.trades if self._plan else [])
        self._plan, self._terms, stations = plan, terms, self.scenario.stations
        buyers = np.bincount(trades.station, minlength=len(stations))
        steering = SteeringPlan(
            epoch=self.so_far.epoch,
            costs=Costs.of(*mixed_plan(self._briefer, plan.routes)),
            zone_position_m=self.locator.position_m,
            zone_operator=self.locator.operator,
            position_m=stations.position_m,
            operator=stations.operator,
            load=plan.measured.station_load,
            price=sum_by(trades.station, trades.price, len(stations)) / np.where(buyers, buyers, np.nan),
            made_s=time.time(),
        )
        self.steer_by(steering)

    def take_step(self, orders: Orders, rates: Rates, least_requests: int) -> StepResult:
        past = self.so_far.results
        if self._steps_taken == len(past):
            past.append(self._follow(orders, rates, least_requests))
        result = past[self._steps_taken]
        self._steps_taken += 1
        is_up = self._briefer.topology.up[result.station]
        requests = result.requests.split(is_up).get(True, pb.Requests())
        result = result._replace(requests=requests, station=result.station[is_up])
        if self._steps_taken < len(past) or not self._is_over():
            return result
        changes = Changes.of(np.array(self.so_far.changes, np.int64))
        return result._replace(activity=CacheActivity(0.0, summed_up(self.so_far.held, changes), changes))

    def _is_over(self) -> bool:
        return self.so_far.steps >= self.scenario.settings.steps or not self.goes_on

    def _follow(self, orders: Orders, rates: Rates, least_requests: int) -> StepResult:
        """Only hits in the caches' own logs are metered, so a cache that is dead earns nothing."""
        so_far = self.so_far
        contents = self.scenario.contents
        cache_bytes = self.scenario.stations.cache_bytes
        terms = read_terms(self._terms, len(self.names))
        own_bytes = cache_bytes - self._briefer.leased_bytes()
        orders = with_sizes(orders, terms, contents.provider, contents.size_bytes, cache_bytes, own_bytes)
        held, first_step, first_change = self.holdings(), so_far.steps, len(so_far.changes)
        given = {self.names[one]: self._order(one, orders) for one in self._briefer.roster.stations.tolist()}
        visits = self._let_steps_pass(given, least_requests)
        station, content, size_bytes, zone, hit_bytes = np.array(visits, np.int64).reshape(-1, 5).T
        requests = pb.Requests(
            content=content, size_bytes=size_bytes, provider=contents.provider[content], zone=zone
        )

        assert self._plan
        rows = np.flatnonzero(self._briefer.topology.coverage.station[zone, 0] >= 0)
        plan, route = FLOW.route(self._briefer, self._plan.routes, so_far.epoch, zone[rows])
        served = metering.ServedRequests(station[rows], route, content[rows], hit_bytes[rows], 0 * rows)
        changes = Changes.of(np.array(so_far.changes[first_change:], np.int64))
        caches = metering.CacheStep(terms, orders, cache_bytes, *held, changes)
        reading = metering.read(caches, rates, plan, served, contents.provider, contents.size_bytes)
        if not self.goes_on:  # The step may have been cut short, so it owes no reserve.
            reading.copies[:] = 0
        return StepResult(requests, station, so_far.steps - first_step, reading, None)

    def _order(self, station: int, orders: Orders) -> pb.CacheOrder:
        order = cache_order(
            self._terms[STATION + station], orders, station, self.scenario.contents, self.replicas
        )
        order.capacity_bytes = self.scenario.stations.cache_bytes[station]
        order.fill_bps = self.fill_bps[station]
        return order

    def holdings(self) -> tuple[Ints, Ints, Ints]:
        """The station, content and bytes of every copy."""
        rows = [np.insert(self._copies_at(station), 0, station, axis=0) for station in range(len(self.names))]
        station, content, stored_bytes = np.ascontiguousarray(np.hstack(rows))
        return station, content, stored_bytes

    def _copies_at(self, station: int) -> Ints:
        """A row of contents, in order, and one of their bytes. It is never more than the station may hold."""
        held = self.replicas[station].held.items()
        copies = [(self._number_of_copy(*copy), copy[1]) for copy in reversed(held)]
        rows = np.array(sorted(copy for copy in copies if copy[0] >= 0), np.int64).reshape(-1, 2)
        return np.asarray(rows[rows[:, 1].cumsum() <= self.scenario.stations.cache_bytes[station]].T)

    def _number_of_copy(self, url: str, size_bytes: int) -> int:
        """Holding a URL does not keep it known, or caches that hold `live.urls` would leave no room for a new one."""
        number = self.table.find(url)
        if not _fits(size_bytes):
            return -1
        if number >= 0:
            self.table.size_bytes[number] = size_bytes
        elif self.table.has_room_for_copies and is_shareable(url):
            number = self.table.number(url, size_bytes)
        return number

    def _number_visits(self, views: Iterable[pb.CacheView]) -> None:
        """If the step has more new URLs than it may have numbers, those that were asked for most get them."""
        new = Counter[str]()
        for visit in chain.from_iterable(view.visits for view in views):
            if self.table.find(visit.url) < 0 and _fits(visit.size_bytes) and is_shareable(visit.url):
                new[visit.url] += 1
        share_to_come = 1 - self.so_far.steps / self.scenario.settings.steps
        for url, _ in new.most_common(self.table.spare_rows(share_to_come)):
            self.table.number(url)
            del new[url]
        self.so_far.unlearned_requests += new.total()

    def _let_steps_pass(self, orders: dict[str, pb.CacheOrder], least_requests: int) -> list[LoggedRequest]:
        """The orders are sent again only to a sidecar that may have lost them."""
        so_far, visits, unsent = self.so_far, list[LoggedRequest](), orders
        for _ in range(MOST_JOINED_STEPS):
            self.client.follow(unsent)
            troubles, lives = self.client.troubles, self._lives()
            self.goes_on = self.pacer.pass_step(so_far.epoch, so_far.steps)
            so_far.steps += 1
            news = self.client.look(take_visits=True)
            self._tell_of(troubles | self.client.troubles)
            self._number_visits(update.view for update in news.values())
            for station, name in enumerate(self.names):
                if name in news:
                    visits += self._note(station, news[name])
            if self._is_over() or not is_thin(np.array([one.size_bytes for one in visits]), least_requests):
                break
            unsent = orders if self._troubles or lives != self._lives() else {}
        return visits

    def _lives(self) -> list[str]:
        return [replica.view.bookmark.life for replica in self.replicas]

    def _note(self, station: int, news: CacheUpdate) -> list[LoggedRequest]:
        so_far, view = self.so_far, news.view
        so_far.peak_disk_bytes[station] = max(so_far.peak_disk_bytes[station], view.peak_disk_bytes)
        for one in news.changes:
            number = (
                self._number_of_copy(one.url, one.size_bytes) if one.size_bytes else self.table.find(one.url)
            )
            if number >= 0:
                so_far.changes.append((0, station, number, one.size_bytes, one.size_bytes * one.fetched))
        # A sidecar of an earlier release does not say what hit. A copy that it had all along must have.
        steady = (
            set()
            if view.knows_weights
            else self.replicas[station].held.keys() - {one.url for one in news.changes}
        )
        return [
            LoggedRequest(
                station,
                self.table.number(visit.url, visit.size_bytes),
                visit.size_bytes,
                self.locator.zone_of(visit.position, visit.address),
                visit.size_bytes if visit.url in steady else min(visit.hit_bytes, visit.size_bytes),
            )
            for visit in view.visits
            if self.table.find(visit.url) >= 0 and _fits(visit.size_bytes)
        ]

    def _tell_of(self, troubles: dict[str, str]) -> None:
        for server in troubles.keys() - self._troubles.keys():
            warn(f"Some caches get no new orders, since their sidecars do not answer. {troubles[server]}")
        self._troubles = troubles


def _fits(size_bytes: int) -> bool:
    """A sidecar may be another party's."""
    return 0 < size_bytes <= limits.CONTENT_MB * MB

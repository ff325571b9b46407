"""The world of a trace when stations learn: each is shown its own requests, and its cache follows its orders."""

from dataclasses import replace

import numpy as np

from edgemarket.arrays import Ints, groups
from edgemarket.briefing.briefer import Briefer
from edgemarket.kernels.cache import standing_orders, stores
from edgemarket.kernels.cache.simulation import Requests, Served
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.kernels.cache.stores import Changes
from edgemarket.kernels.market import metering
from edgemarket.kernels.market.metering import Rates
from edgemarket.results.record import Record, abridged
from edgemarket.results.recording import CacheActivity, EpochPlan, summed_up
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from edgemarket.worlds.interface import MOST_JOINED_STEPS, StepResult, is_thin
from edgemarket.worlds.orders import read_terms
from edgemarket.worlds.replay import ReplayWorld


class LearningReplay(ReplayWorld):
    """A record lists all that the caches did, so the records alone bring a new world to the same state."""

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._records: list[Record] = []
        self._steps: _EpochSteps | None = None  # Of an epoch that has been started, and has no record yet.

    def start_epoch(self, briefer: Briefer, epoch: int) -> dict[int, pb.Holdings]:
        self._undo()
        self.enter(briefer.topology.down)
        self._steps = _EpochSteps(self, briefer, epoch)
        return self._steps.holdings()

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        assert self._steps
        self._steps.apply_plan(plan, terms)

    def holdings(self) -> tuple[Ints, Ints, Ints]:
        return stores.holdings(self.simulation.stores)

    def take_step(self, orders: Orders, rates: Rates, least_requests: int) -> StepResult:
        assert self._steps
        return self._steps.take(orders, rates, least_requests)

    def note_step(self, requests: Requests, served: Served, changes: Changes) -> None:
        self.note(requests, served)

    def _undo(self) -> None:
        if self._steps:
            records = self._records
            self._start_afresh()
            for record in records:
                self.carry_out(record)

    def carry_out(self, record: Record) -> None:
        if self._steps and record.changes:
            self._note_fetches(record.epoch, record.changes)
            self._note_new_bytes()
        else:
            self._undo()
            super().carry_out(record)
        # Its changes are then all that is read again.
        kept = abridged(record, self.scenario.contents.provider) if record.changes else record
        self._records.append(replace(kept, snapshots={}))
        self._steps = None


class _EpochSteps:
    def __init__(self, world: LearningReplay, briefer: Briefer, epoch: int) -> None:
        self._world, self._epoch, self._up = world, epoch, briefer.bare_roster.stations.tolist()
        self._scenario, demand, settings = world.scenario, world.demand, world.scenario.settings
        self._held = stores.holdings(world.simulation.stores)
        first, end = np.searchsorted(demand.epoch, [epoch, epoch + 1])
        starts_s = epoch * settings.epoch_s + settings.step_s * np.arange(settings.steps)
        self._starts_s = starts_s[: max(np.searchsorted(starts_s, demand.trace.time_s[-1], side="right"), 1)]
        later = first + np.searchsorted(demand.trace.time_s[first:end], self._starts_s[1:])
        self._firsts = [first, *later, end]  # Each step's first request.
        unserved = briefer.topology.coverage.station[demand.zone[first:end], 0] < 0
        self._unserved_per_s = float(unserved.sum()) / settings.epoch_s
        self._size_bytes = np.zeros(len(self._scenario.contents), np.int64)  # As the origin has them now.
        np.maximum.at(self._size_bytes, demand.trace.content[:first], demand.size_bytes[:first])
        self._own_bytes = self._scenario.stations.cache_bytes - briefer.leased_bytes()
        self._changes: list[Changes] = []
        self._step = 0

    def holdings(self) -> dict[int, pb.Holdings]:
        order = np.argsort(self._held[1], kind="stable")
        station, content, stored_bytes = (column[order] for column in self._held)
        return {
            to: pb.Holdings(content=content[own], stored_bytes=stored_bytes[own])
            for to, own in self._by_station(station)
        }

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        self._plan, self._requests = self._world.routed(self._epoch, plan.routes)
        self._terms = read_terms(terms, len(self._scenario.stations))

    def take(self, orders: Orders, rates: Rates, least_requests: int) -> StepResult:
        step, simulation, provider = self._step, self._world.simulation, self._scenario.contents.provider
        held, start_s, turn = simulation.stores, self._starts_s[step], 2 * self._firsts[step]
        sizes = self._size_bytes, held.capacity_bytes, self._own_bytes
        orders = standing_orders.with_sizes(orders, self._terms, provider, *sizes)
        order_state = standing_orders.begin(self._terms, orders, provider)
        # With no bid there is nothing to meter.
        holdings = stores.holdings(held) if rates.bid.any() else None
        if not orders.weight.all():
            standing_orders.evict_unsold(held, simulation.links, order_state, turn)
        standing_orders.prefetch(held, simulation.links, order_state, self._size_bytes, turn, start_s)
        requests = self._next_requests(least_requests)
        served = simulation.serve(self._plan, requests, Changes.none(), order_state)
        self._changes.append(Changes.of(stores.flattened(order_state.log), start_s))
        self._world.note_step(requests, served, self._changes[-1])
        np.maximum.at(self._size_bytes, requests.content, requests.size_bytes)
        reading = metering.MeterReading(*np.zeros((3, *rates.bid.shape)))
        if holdings:
            step_taken = metering.CacheStep(
                self._terms, orders, held.capacity_bytes, *holdings, self._changes[-1]
            )
            service = metering.ServedRequests(
                served.station, requests.route, requests.content, served.cached_bytes, served.peer_bytes
            )
            reading = metering.read(step_taken, rates, self._plan, service, provider, self._size_bytes)
        activity = self._activity() if self._step == len(self._starts_s) else None
        return StepResult(self._log(requests.number), served.station, self._step - step, reading, activity)

    def _next_requests(self, least: int) -> Requests:
        first, *ends = np.searchsorted(self._requests.number, self._firsts[self._step :]).tolist()
        for end in ends[:MOST_JOINED_STEPS]:
            self._step += 1
            if not is_thin(self._requests.size_bytes[first:end], least):
                break
        return self._requests.rows(slice(first, end))

    def _log(self, number: Ints) -> pb.Requests:
        demand = self._world.demand
        content = demand.trace.content[number]
        provider = self._scenario.contents.provider[content]
        return pb.Requests(
            content=content, size_bytes=demand.size_bytes[number], provider=provider, zone=demand.zone[number]
        )

    def _by_station(self, station: Ints) -> list[tuple[int, Ints]]:
        """The address and the rows of each station that is up."""
        rows = groups(station, len(self._scenario.stations))
        return [(STATION + one, rows[one]) for one in self._up]

    def _activity(self) -> CacheActivity:
        changes = Changes._make(map(np.concatenate, zip(*self._changes, strict=True)))
        return CacheActivity(self._unserved_per_s, summed_up(self._held, changes), changes)

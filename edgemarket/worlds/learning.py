"""The world of a trace when stations learn: each is shown its own requests, and its cache follows its orders."""

from dataclasses import replace

import numpy as np

from edgemarket.arrays import Ints, groups
from edgemarket.briefing.briefer import Briefer
from edgemarket.kernels.cache import standing_orders, stores
from edgemarket.kernels.cache.stores import Changes
from edgemarket.results.record import Record, abridged
from edgemarket.results.recording import CacheActivity, EpochPlan, summed_up
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from edgemarket.worlds.interface import StepResult
from edgemarket.worlds.orders import read_orders, read_terms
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

    def take_step(self, orders: dict[int, pb.StandingOrder]) -> StepResult:
        assert self._steps
        return self._steps.take(orders)

    def _undo(self) -> None:
        if self._steps:
            records = self._records
            self._start_afresh()
            for record in records:
                self.carry_out(record)

    def carry_out(self, record: Record) -> None:
        if self._steps and record.changes:
            self._note_fetches(record.epoch, record.changes)
        else:
            self._undo()
            super().carry_out(record)
        # Its changes are then all that is read again.
        kept = abridged(record, self.scenario.contents.provider) if record.changes else record
        self._records.append(replace(kept, snapshots={}))
        self._steps = None


class _EpochSteps:
    def __init__(self, world: ReplayWorld, briefer: Briefer, epoch: int) -> None:
        self._world, self._epoch, self._up = world, epoch, briefer.roster.stations.tolist()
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
        self._changes: list[Changes] = []

    def holdings(self) -> dict[int, pb.Holdings]:
        order = np.argsort(self._held[1], kind="stable")
        station, content, stored_bytes = (column[order] for column in self._held)
        return {
            to: pb.Holdings(content=content[own], stored_bytes=stored_bytes[own])
            for to, own in self._by_station(station)
        }

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        self._plan, self._requests = self._world.routed(self._epoch, plan.routes)
        self._terms = read_terms(terms, len(self._scenario.stations), len(self._scenario.contents.providers))

    def take(self, orders: dict[int, pb.StandingOrder]) -> StepResult:
        step, simulation, scenario = len(self._changes), self._world.simulation, self._scenario
        held, start_s, turn = simulation.stores, self._starts_s[step], 2 * self._firsts[step]
        order_state = standing_orders.begin(
            held, self._terms, read_orders(orders, len(scenario.stations)), scenario.contents.provider
        )
        standing_orders.prefetch(held, simulation.links, order_state, self._size_bytes, turn, start_s)
        first, end = np.searchsorted(self._requests.number, self._firsts[step : step + 2])
        requests = self._requests.rows(slice(first, end))
        served = simulation.serve(self._plan, requests, Changes.none(), order_state)
        self._world.note(requests, served)
        self._changes.append(Changes.of(stores.flattened(order_state.log), start_s))
        np.maximum.at(self._size_bytes, requests.content, requests.size_bytes)
        logs = {to: self._log(requests.number[own]) for to, own in self._by_station(served.station)}
        return StepResult(logs, self._activity() if step + 1 == len(self._starts_s) else None)

    def _log(self, number: Ints) -> pb.Requests:
        demand = self._world.demand
        content = demand.trace.content[number]
        return pb.Requests(
            content=content,
            size_bytes=demand.size_bytes[number],
            provider=self._scenario.contents.provider[content],
            zone=demand.zone[number],
        )

    def _by_station(self, station: Ints) -> list[tuple[int, Ints]]:
        """The address and the rows of each station that is up."""
        rows = groups(station, len(self._scenario.stations))
        return [(STATION + one, rows[one]) for one in self._up]

    def _activity(self) -> CacheActivity:
        changes = Changes._make(map(np.concatenate, zip(*self._changes, strict=True)))
        return CacheActivity(self._unserved_per_s, summed_up(self._held, changes), changes)

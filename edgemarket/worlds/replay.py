"""The world of a trace: plans and reactive caches meet the requests that really came."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Floats, Ints, pair_keys, sum_by
from edgemarket.briefing.briefer import Routes, briefer_for
from edgemarket.briefing.policy import Policy
from edgemarket.delay_models import load
from edgemarket.kernels.cache import cache_nodes, reactions, stores, transfers
from edgemarket.kernels.cache.routing import RouteTable
from edgemarket.kernels.cache.simulation import Requests, Served, Simulation
from edgemarket.kernels.cache.stores import Changes
from edgemarket.kernels.delay import waiting
from edgemarket.kernels.forecast import half_lives
from edgemarket.results.record import FetchLog, Record, Replay, RequestLog
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.forecast import TraceDemand
from edgemarket.wire.mail import STATION
from edgemarket.worlds.serving import Prefetches, Serving, link_delays_s, new_links

_CHUNK = 100_000


class ReplayWorld:
    """It is handed each epoch's record in turn, those from checkpoints too, so it needs no checkpoint of its own."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        """Its own `scenario` has only the part of each cache that the agents plan."""
        stations, self._plans, self._rule = scenario.stations, policy.planner != "none", policy.reactive_rule
        self._fetches_ahead = self._plans or policy.learns
        self._follows_plans = not (policy.learns or policy.reactive_share or policy.react_class)
        self._reactive_bytes = (stations.cache_bytes * policy.reactive_share).astype(np.int64)
        self._store_bytes = stations.cache_bytes - self._reactive_bytes
        if policy.reactive_share > 0 and self._plans:
            scenario = replace(scenario, stations=replace(stations, cache_bytes=self._store_bytes))
        assert isinstance(scenario.demand, TraceDemand)
        self.scenario, self.demand = scenario, scenario.demand
        self._serving: Serving = load(scenario.model.replay)
        self._start_afresh()

    def new_simulation(self) -> Simulation:
        settings, tuning = self.scenario.settings, self.scenario.settings.reactive
        return Simulation(
            self._store_bytes,
            new_links(self.scenario, self._serving.link_bps(self.scenario)),
            cache_nodes.new_caches(
                self._reactive_bytes, tuning.front_share(self._rule), tuning.sample_factor
            ),
            reactions.Rule(reactions.POLICIES.index(self._rule), tuning.insert_chance, settings.seed),
            fetches=self._fetches_ahead,
        )

    def _start_afresh(self) -> None:
        self.simulation, self._briefer = self.new_simulation(), briefer_for(self.scenario)
        self._served: list[tuple[Ints, Served]] = []
        self._fetches: list[FetchLog] = []
        self._held = self.simulation.holdings()  # As the last epoch ended.
        self.new_bytes: list[Floats] = []  # As in a `PolicyRun`.

    def carry_out(self, record: Record) -> None:
        self.enter(frozenset(record.down))
        changes = record.changes or self._changes_to_plan(record)
        self._note_fetches(record.epoch, changes)
        first_fill = record.epoch == 0 and not record.changes  # With foresight, it is done beforehand.
        if first_fill or not record.timed_fetches:
            changes = changes._replace(fetch_bytes=0 * changes.fetch_bytes)
        self._serve(*self.routed(record.epoch, record.routes), changes)
        self._note_new_bytes()

    def _note_new_bytes(self) -> None:
        if self._follows_plans:  # The records say what is new then.
            return
        (before, before_bytes), (now, now_bytes) = self._held, (held := self.simulation.holdings())
        keys, copy = np.unique(np.append(now, before), return_inverse=True)
        growth = sum_by(copy, np.append(now_bytes, -before_bytes), len(keys))
        self.new_bytes.append(sum_by(keys // PAIR_STRIDE, np.maximum(growth, 0), len(self._store_bytes)))
        self._held = held

    def enter(self, down: frozenset[int]) -> None:
        """Start an epoch in which these agents are down."""
        was_down = self._briefer.topology.down
        if down != was_down:
            self._briefer = briefer_for(self.scenario, down)
        for address in sorted(down - was_down):
            if address >= STATION:
                self._wipe(address - STATION)

    def _wipe(self, station: int) -> None:
        """A station loses its cache when it goes down."""
        self.simulation.wipe(station)

    def routed(self, epoch: int, routes: Routes | None) -> tuple[RouteTable, Requests]:
        """The epoch's requests that some station can serve."""
        demand, trace = self.demand, self.demand.trace
        number = np.arange(*np.searchsorted(demand.epoch, [epoch, epoch + 1]))
        # All draw a route, so that no operator's draws depend on whether another's stations are up.
        plan, route = self._serving.route(self._briefer, routes, epoch, demand.zone[number])
        is_served = self._briefer.topology.coverage.station[demand.zone[number], 0] >= 0
        number, route = number[is_served], route[is_served]
        columns = trace.time_s[number], route, trace.content[number], demand.size_bytes[number]
        return plan, Requests(number, *columns, self._half_lives[number])

    @cached_property
    def _half_lives(self) -> Floats:
        """For `lfu-decay`, the half-life is learned from what each station has been asked where it is the strongest."""
        demand, settings = self.demand, self.scenario.settings
        if self._rule != "lfu-decay":
            return np.zeros(len(demand.trace))
        station = briefer_for(self.scenario).topology.coverage.station[demand.zone, 0]
        keys = pair_keys(station, demand.trace.content)
        return half_lives.elapsed(demand.trace.time_s / settings.step_s, keys, settings.half_life_steps)

    def _changes_to_plan(self, record: Record) -> Changes:
        plan = record.caches
        if not self._plans:
            return Changes.none()
        unplanned = np.setdiff1d(
            pair_keys(*stores.holdings(self.simulation.stores)[:2]), pair_keys(plan.station, plan.content)
        )
        evictions = np.column_stack([*np.divmod(unplanned, PAIR_STRIDE), 0 * unplanned, 0 * unplanned])
        rows = np.vstack([evictions, np.column_stack(plan[:4])])
        turn = 2 * np.searchsorted(self.demand.epoch, record.epoch)
        return Changes.of(np.insert(rows, 0, turn, axis=1), record.epoch * self.scenario.settings.epoch_s)

    def _note_fetches(self, epoch: int, changes: Changes) -> None:
        rows = np.flatnonzero(changes.fetch_bytes)
        columns = changes.ordered_s[rows], changes.station[rows], changes.fetch_bytes[rows]
        provider = self.scenario.contents.provider[changes.content[rows]]
        self._fetches.append(FetchLog(np.full(len(rows), epoch), *columns, provider))

    def _serve(self, plan: RouteTable, requests: Requests, changes: Changes) -> None:
        """A chunk at a time, since reactive caches set memory aside for each request."""
        starts = np.arange(_CHUNK, len(requests.number), _CHUNK)
        cuts = [0, *np.searchsorted(changes.turn, 2 * requests.number[starts]), len(changes.turn)]
        for chunk, start in enumerate([0, *starts]):
            some = requests.rows(slice(start, start + _CHUNK))
            theirs = Changes._make(column[cuts[chunk] : cuts[chunk + 1]] for column in changes)
            self.note(some, self.simulation.serve(plan, some, theirs))

    def note(self, requests: Requests, served: Served) -> None:
        self._served.append((requests.number, served))

    def delays_s(self, number: Ints, served: Served, fetches: Prefetches) -> Floats:
        """Of these requests, if there were no others."""
        time_s, size_bytes = self.demand.trace.time_s[number], self.demand.size_bytes[number]
        queued_s = waiting.in_queues(served.station, time_s, served.service_s, self._serving.shares_airtime)
        return (
            served.latency_s
            + queued_s
            + link_delays_s(self.simulation.links, time_s, size_bytes, served, fetches)
        )

    def replay(self) -> Replay:
        """Queues outlast an epoch, so delays are worked out over all of them."""
        demand, parts = self.demand, ((number, *served) for number, served in self._served)
        number, *columns = map(np.concatenate, zip(*parts, strict=True))
        served, provider, content = (
            Served._make(columns),
            self.scenario.contents.provider,
            demand.trace.content,
        )
        cause, copier, copy_bytes = np.vstack(self.simulation.copies).T
        copied = demand.trace.time_s[cause], copier, copy_bytes
        copies = FetchLog(demand.epoch[cause], *copied, provider[content[cause]])
        fetches: Any = tuple(map(np.append, transfers.fetch_log(self.simulation.links), copied))
        log = RequestLog(
            epoch=demand.epoch[number],
            time_s=demand.trace.time_s[number],
            station=served.station,
            delay_s=self.delays_s(number, served, fetches),
            size_bytes=demand.size_bytes[number],
            cached_bytes=served.cached_bytes,
            peer_bytes=served.peer_bytes,
            provider=provider[content[number]],
            subscriber=demand.zones.operator[demand.zone[number]],
            zone=demand.zone[number],
        )
        return Replay(log, FetchLog._make(map(np.concatenate, zip(*self._fetches, copies, strict=True))))

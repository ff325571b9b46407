"""The control loop: one policy through its epochs, whatever fails.

The loop is a generator. It plays the agents itself, and hands all else back to its caller. Under most policies an
epoch is planned in one go, and the loop yields only its `Record`. When stations learn, time must pass in the middle:

    the loop yields     the caller sends back
    PlanEpoch           what each cache holds; the agents then hold their auction
    ApplyPlan           nothing
    TakeStep, ...       the requests that came and what their hits cost, until it says that the epoch is over
    Record              nothing

Under a scoring policy, each `TakeStep` comes after one or two more:

    ListCopies          what each cache holds now
    Candidates          a score for each; only in an environment, where operators have no class to ask

The loop has no end: a caller stops asking. `drive` answers for simulated and real caches alike.
"""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple, cast

import numpy as np

from edgemarket.arrays import Floats, Ints, pair_keys
from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.briefing.placements import Placement, with_placement
from edgemarket.briefing.policy import ENVIRONMENT, Policy
from edgemarket.briefing.setups import agent_setups
from edgemarket.briefing.shards import cut_into_shards, regrouped, undelegated_providers
from edgemarket.briefing.shortlist import ListedDemand, shows_all_contents
from edgemarket.briefing.slices import Slicer
from edgemarket.coordinator.capabilities import Capabilities, Capability, agree
from edgemarket.coordinator.policies import ASSIGNED
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.coordinator.scoring import Candidates, neutral_terms
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.deployment import LOCAL, Deployment, deploy
from edgemarket.engine.epoch import EpochAttempt, SingleAttempt
from edgemarket.engine.planners import Placer, placer_for
from edgemarket.engine.progress import ROUNDS_SHARE
from edgemarket.engine.recovery import RetryBudget
from edgemarket.engine.sharded_epoch import ShardedAttempt, sharded_setups
from edgemarket.errors import RunError
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.kernels.market.metering import Rates
from edgemarket.results.bounds import lower_bound, may_have_bound
from edgemarket.results.figures import PolicyRun
from edgemarket.results.parts import unpacked
from edgemarket.results.record import Effort, Record
from edgemarket.results.recording import CacheActivity, EpochPlan, record_epoch
from edgemarket.runtime.driver import RoundDriver
from edgemarket.runtime.host import HostLost
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import PROVIDER, SHARD, STATION, Post, index_of, role_of
from edgemarket.worlds.interface import SteppedCaches, StepResult


class PlanEpoch(NamedTuple):
    briefer: Briefer
    epoch: int


class ApplyPlan(NamedTuple):
    plan: EpochPlan
    terms: dict[int, pb.CacheTerms]


class TakeStep(NamedTuple):
    orders: Orders
    rates: Rates
    least_requests: int


class ListCopies(NamedTuple):
    pass


Work = PlanEpoch | ApplyPlan | TakeStep | ListCopies | Candidates
Loop = Generator[Work | Record, Any, None]


def drive(loop: Loop, caches: SteppedCaches | None = None) -> Iterator[Record]:
    """Do the loop's work, and pass on its records. Only stations that learn need `caches`."""
    while True:
        yield cast(Record, advance(loop, caches))  # No variable keeps it, since a record may be large.


def advance(loop: Loop, caches: SteppedCaches | None, scores: Floats | None = None) -> Record | Candidates:
    """Do the loop's work, up to what is not for the caches. `scores` answer the last candidates."""
    work = loop.send(scores)
    while not isinstance(work, Record | Candidates):
        assert caches
        match work:
            case PlanEpoch(briefer, epoch):
                work = loop.send(caches.start_epoch(briefer, epoch))
            case ApplyPlan(plan, terms):
                caches.apply_plan(plan, terms)
                work = next(loop)
            case TakeStep(orders, rates, least_requests):
                work = loop.send(caches.take_step(orders, rates, least_requests))
            case ListCopies():
                work = loop.send(caches.holdings())
    return work


class NoStationLeft(RunError):
    """All have been dropped. The epoch may be tried again."""


@dataclass
class ControlLoop:
    scenario: Scenario  # As the agents are to know it.
    policy: Policy
    deployment: Deployment
    checkpoints: Checkpoints
    with_bound: bool = True
    _snapshots: dict[int, bytes] = field(default_factory=dict)  # From the end of the last epoch.
    _briefer: Briefer | None = None
    _slicer: Slicer | None = None  # If there are shards.
    _placer: Placer | None = None
    _agents: tuple[RoundDriver, Capabilities] | None = None  # While they are running.

    def after(self, last: Record | None) -> Loop:
        """The epochs that follow this one, or with none, all."""
        self._snapshots = last.snapshots if last else {}
        self.deployment.drop_list.begin_policy(last.dropped if last else ())
        return self._epochs_from(last.epoch + 1 if last else 0)

    def _epochs_from(self, first: int) -> Loop:
        for epoch in count(first):
            yield self._saved((yield from self._attempt_until_done(epoch)))

    def _saved(self, record: Record) -> Record:
        self.checkpoints.save(record)
        self._snapshots = record.snapshots
        return record

    def _attempt_until_done(self, epoch: int) -> Generator[Work, Any, Record]:
        deployment, restarts = self.deployment, 0
        retries = RetryBudget(self.scenario.settings.faults.deadline_s, deployment.progress.show)
        deployment.readmit_hosts(epoch)
        while True:
            try:
                return (yield from self._attempt(epoch, restarts))
            except HostLost as lost:
                for host, cause in retries.spend(lost).items():
                    self._drop(self._agents_on(host), epoch, cause)
            except NoValidAnswer as failure:
                self._drop(failure.addresses, epoch, str(failure))
            self._agents = None
            restarts += 1

    def _attempt(self, epoch: int, restarts: int) -> Generator[Work, Any, Record]:
        down, began, show = self._down(epoch), time.perf_counter(), partial(self._show, epoch)
        if self._briefer is None or self._briefer.topology.down != down:
            self._briefer, self._agents = briefer_for(self.scenario, down), None
            is_sharded = self._shard_of.any() and self._briefer.topology.up.any()
            self._slicer = (
                Slicer(self._briefer, regrouped(self._shard_of, self._briefer)) if is_sharded else None
            )
        briefer = self._briefer
        if self._agents is None:
            show("waiting for the hosts", 0.0)
            self._agents = self._start_agents(briefer)
        terms = epoch, self._agents[0], briefer, self.policy, self._agents[1], show
        attempt = ShardedAttempt(*terms, slicer=self._slicer) if self._slicer else SingleAttempt(*terms)
        seen, assignments = (None, []) if self._learns(attempt) else self._demand_in(epoch, briefer)
        setup_s = time.perf_counter() - began
        if seen:
            attempt.with_bound = self.with_bound and may_have_bound(briefer, seen)
            unserved = seen.demand.rate_per_s[briefer.topology.coverage.station[:, 0] < 0]
            plan, activity = attempt.plan_from_demand(seen, assignments), CacheActivity(float(unserved.sum()))
        else:
            plan, activity = yield from _learning_epoch(attempt)
        settlement = attempt.settle(plan, activity.caches, self.deployment.outsiders)
        show("recording", ROUNDS_SHARE)
        log, control_s, dropped = attempt.log, attempt.control_s, self.deployment.drop_list.listed()
        effort = Effort(log.rounds, log.resends, restarts, setup_s, control_s, control_s - log.hosts_s)
        kept = {one: state for one, state in self._snapshots.items() if _outlasts(one, down)}
        record = record_epoch(plan, activity, settlement, briefer, log, effort, dropped, kept)
        if not (seen and attempt.with_bound):
            return record
        with self.deployment.hosts.usage.left_out():
            return replace(record, least_waiting=lower_bound(briefer, seen, record))

    def _demand_in(self, epoch: int, briefer: Briefer) -> tuple[ListedDemand, list[Post]]:
        """Also the messages that assign a placement, if the policy gives one."""
        demand = self.scenario.demand.at(epoch)
        if self.policy.planner != ASSIGNED:
            lists_all = bool(self.policy.score_class) and shows_all_contents(self.scenario)
            return briefer.listed_demand(epoch, demand, lists_all), []
        self._placer = self._placer or placer_for(self.scenario, self.policy)
        placement = self._placer(briefer, epoch, partial(self._mean_delay_s, epoch))
        return with_placement(briefer, epoch, demand, placement)

    def _mean_delay_s(self, epoch: int, placement: Placement) -> float:
        """By the formula, if this epoch had that placement. Copies of the agents work it out, in this process."""
        with deploy(self.scenario, LOCAL) as deployment:
            deployment.drop_list.begin_policy(self.deployment.drop_list.listed())
            trial = ControlLoop(
                self.scenario,
                self.policy,
                deployment,
                Checkpoints(None, self.policy.name),
                with_bound=False,
                _snapshots=self._snapshots,
                _briefer=None if self._slicer else self._briefer,
                _placer=lambda *_: placement,
            )
            figures = PolicyRun(
                self.scenario, self.policy.name, [next(drive(trial._epochs_from(epoch)))]
            ).overall()
        return math.inf if figures["overloaded"] else figures["mean_delay_s"] or 0.0

    @cached_property
    def _shard_of(self) -> Ints:
        return cut_into_shards(self.scenario, self.policy.planner)

    def _learns(self, attempt: EpochAttempt) -> bool:
        if self.policy.act_class or self.policy.planner == ASSIGNED:
            needed = Capability.SCORING if self.policy.act_class else Capability.ASSIGNMENTS
            attempt.capabilities.require(needed, self.scenario.agents, self.policy.name)
        learns = self.policy.learns and attempt.capabilities.allow(Capability.LEARNING, attempt.log.incidents)
        if self.policy.learns and not (learns or self.scenario.traced):
            raise RunError(
                "A party's server is of a release that cannot learn, and a live run has no forecast to give it."
            )
        return learns

    def _start_agents(self, briefer: Briefer) -> tuple[RoundDriver, Capabilities]:
        snapshots = unpacked(self._snapshots)
        settings, deployment, slicer = briefer.settings, self.deployment, self._slicer
        setups = (
            [*sharded_setups(briefer, slicer, self.policy, snapshots)]
            if slicer
            else agent_setups(briefer, self.policy)
        )
        for setup in setups:
            setup.snapshot = snapshots.get(setup.address, b"")
        faults = host_pb2.LinkFaults(
            seed=settings.seed, **settings.faults.model_dump(include={"loss", "delay", "duplication"})
        )
        job = f"{deployment.name}-{self.policy.name}"
        driver = RoundDriver(deployment.hosts, setups, deployment.host_of, faults, job)
        has_endpoints = bool(settings.endpoints or deployment.outsiders)
        return driver, agree(
            briefer.bare_roster if slicer else briefer.roster, driver.capabilities, has_endpoints
        )

    def _agents_on(self, host: int) -> list[int]:
        """A provider with delegates is on no one host."""
        agents, undelegated = self.deployment.agents_on(host), undelegated_providers(self.scenario)
        if not self._slicer:
            return agents
        return [one for one in agents if role_of(one) != PROVIDER or index_of(one) in undelegated]

    def _drop(self, addresses: list[int], epoch: int, cause: str) -> None:
        self.deployment.drop_list.drop(set(addresses) - self._down(epoch), epoch, cause)
        if self._down(epoch).issuperset(range(STATION, STATION + len(self.scenario.stations))):
            raise NoStationLeft(f"Every station is down. The last was dropped for this: {cause}")

    def _down(self, epoch: int) -> frozenset[int]:
        down = self.deployment.drop_list.down(epoch)
        for outage in self.scenario.settings.faults.outages:
            if outage.first_epoch <= epoch < (outage.return_epoch or math.inf):
                down.update(self.scenario.agents_matching(outage.agent, "faults.outages"))
        return frozenset(down)

    def _show(self, epoch: int, doing: str, share_done: float) -> None:
        epochs = self.scenario.epochs
        line = f"{self.policy.name}: epoch {epoch + 1} of {epochs}, {doing}"
        self.deployment.progress.show(line, (epoch + share_done) / epochs)


def _outlasts(address: int, down: frozenset[int]) -> bool:
    """Whether its snapshot stands if it gives no new one. A station loses its cache while it is down."""
    return role_of(address) != SHARD and (role_of(address) != STATION or address not in down)


def _learning_epoch(attempt: EpochAttempt) -> Generator[Work, Any, tuple[EpochPlan, CacheActivity]]:
    plan = attempt.plan_from_counts((yield PlanEpoch(attempt.briefer, attempt.epoch)))
    if attempt.policy.act_class:
        yield ApplyPlan(plan, neutral_terms(plan.terms))
        return plan, (yield from _scored_steps(attempt))
    yield ApplyPlan(plan, plan.terms)
    while True:
        step: StepResult = yield TakeStep(*attempt.standing_orders(), attempt.least_requests())
        attempt.count(step)
        if step.activity:
            return plan, step.activity


def _scored_steps(attempt: EpochAttempt) -> Generator[Work, Any, CacheActivity]:
    steps: list[StepResult] = []
    while True:
        station, content, _ = yield ListCopies()
        held = np.sort(pair_keys(station, content))
        candidates = attempt.candidates(held, steps[-1] if steps else None)
        if attempt.policy is ENVIRONMENT:
            candidates = candidates._replace(score=(yield candidates))
        steps.append((yield TakeStep(*attempt.orders_from(candidates, held), attempt.least_requests())))
        if activity := steps[-1].activity:
            attempt.end_scoring(steps)
            return activity

"""One attempt at an epoch: the coordinator's protocols, played over the hosts."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.policy import ENVIRONMENT, Policy
from edgemarket.briefing.receipts import receipts
from edgemarket.briefing.rules import rules_for, storage_cut
from edgemarket.briefing.shortlist import ListedDemand, ZoneDemand
from edgemarket.coordinator.capabilities import Capabilities, Capability
from edgemarket.coordinator.epoch import plan_epoch, settle
from edgemarket.coordinator.learning import LearningRounds
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import Returned, Roster, Rounds, ask
from edgemarket.coordinator.scoring import Candidates, ScoringRounds
from edgemarket.engine.progress import EpochProgress
from edgemarket.kernels.cache import scoring
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.kernels.market.metering import Rates
from edgemarket.results.record import Caches
from edgemarket.results.recording import EpochPlan, Settlement, read_settlement
from edgemarket.runtime.driver import MailLog, RoundDriver
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import STATION, Post
from edgemarket.worlds.interface import StepResult

# A step costs each station some messages, so it goes on until it has so many requests for each. A large network need
# not wait for that, since so many in all are news enough.
_REQUESTS_A_STATION, _REQUESTS_IN_ALL = 8, 1000


@dataclass
class EpochAttempt(ABC):
    """The driver is the world, so it sees each learning station's requests and orders, with or without shards."""

    epoch: int
    driver: RoundDriver
    briefer: Briefer
    policy: Policy
    capabilities: Capabilities
    show: Callable[[str, float], None]  # Told what is going on, and the share of the epoch that is done.
    log: MailLog = field(default_factory=MailLog)
    control_s: float = 0.0
    with_bound: bool = False  # Whether a lower bound will be worked out from its placement.
    _progress: EpochProgress = field(default_factory=EpochProgress)
    _steps: int = 0  # That are over.

    @property
    @abstractmethod
    def _roster(self) -> Roster:
        """Those that the driver speaks to."""

    @abstractmethod
    def _tell_demand(self, demand: ZoneDemand, catalogue: pb.Catalogue) -> None: ...

    @abstractmethod
    def _plan(self, catalogue: pb.Catalogue, planner: str, learns: bool) -> EpochPlan: ...

    @abstractmethod
    def _rates(self) -> Rates | None:
        """If priority was sold."""

    @abstractmethod
    def _enter(self, step: StepResult) -> None:
        """Bill a step's hits, if priority was sold."""

    @abstractmethod
    def _settle(self, plan: EpochPlan, caches: Caches | None, traders: set[int]) -> Settlement: ...

    def plan_from_demand(self, seen: ListedDemand, assignments: list[Post]) -> EpochPlan:
        """The agents are told the epoch's demand, or a forecast of it; and what to hold, if that is not up to them."""
        if assignments:
            self._play(ask([]), assignments)
        catalogue = seen.catalogue(with_names=bool(self.policy.score_class))
        self._tell_demand(seen.in_zones, catalogue)
        return self._plan(catalogue, self.policy.planner, learns=False)

    def plan_from_counts(self, holdings: dict[int, pb.Holdings]) -> EpochPlan:
        """The agents go by the requests that they have counted."""
        contents, compact = self.briefer.scenario.contents, self.capabilities.compact_messages
        sells = self.policy.planner == "market"
        opening = self._learning.draw_up_catalogue(
            self.epoch, contents.provider, contents.size_bytes, compact, may_reuse_plan=sells
        )
        for held in holdings.values() if self._learning.incremental else ():
            held.narrow(len(held.content))
        catalogue = self._play(opening, _posts(holdings))
        return self._plan(
            catalogue, self.policy.planner if catalogue.HasField("content") else "none", learns=True
        )

    @cached_property
    def _learning(self) -> LearningRounds:
        incremental = self.capabilities.allow(Capability.INCREMENTAL, self.log.incidents)
        return LearningRounds(self._roster, incremental, pools=not self.policy.act_class)

    def standing_orders(self) -> tuple[Orders, Rates]:
        rates = self._rates() or self._unsold
        return self._play(self._learning.call_orders(rates.weight)), rates

    @cached_property
    def _unsold(self) -> Rates:
        return Rates.unsold(len(self._roster.operator_of), self._roster.provider_count)

    def count(self, step: StepResult) -> None:
        """An idle station is told nothing until the last step, by which its counts must have faded."""
        last, requests = bool(step.activity), _by_address(step.requests, step.station)
        if last or not self._learning.incremental:
            requests = dict.fromkeys(self._roster.to_stations, pb.Requests()) | requests
        self._steps += step.steps
        for message in requests.values() if self._learning.incremental else ():
            message.steps = self._steps
        self._play(self._learning.pool_counts(requests, last), _posts(requests))
        self._enter(step)

    @cached_property
    def _scoring(self) -> ScoringRounds:
        candidates = self.briefer.settings.placement.candidates
        return ScoringRounds(self._roster, self.briefer.nearness, candidates, self.policy is ENVIRONMENT)

    def candidates(self, held: Ints, last: StepResult | None) -> Candidates:
        """`held` has the `pair_keys` of all copies, rising. Operators first hear of the last step, if there was one."""
        news = self._scoring.news(last.station, last.requests, last.steps) if last else []
        return self._play(self._scoring.call_scores(held), news)

    def orders_from(self, candidates: Candidates, held: Ints) -> tuple[Orders, Rates]:
        scored, rates = candidates.scored(len(self.briefer.scenario.contents)), self._unsold
        return scoring.orders_from(*scored, held, *rates.weight.shape), rates

    def end_scoring(self, steps: list[StepResult]) -> None:
        """Stations hear of all their requests at once, since they only forecast the next epoch's traffic."""
        last = steps[-1]
        self._play(ask([]), self._scoring.news(last.station, last.requests, last.steps))
        requests = pb.Requests.joined(step.requests for step in steps)
        station = np.concatenate([step.station for step in steps])
        self.count(last._replace(requests=requests, station=station, steps=sum(step.steps for step in steps)))

    def least_requests(self) -> int:
        """That end a step. A station that is not told how long a step was must have them all alike."""
        is_free = self._learning.incremental and not self.briefer.settings.trace.step_s
        return is_free * min(_REQUESTS_A_STATION * len(self._roster.stations), _REQUESTS_IN_ALL)

    def settle(self, plan: EpochPlan, caches: Caches | None, outsiders: list[int]) -> Settlement:
        """`caches` is what they did, if stations learn. The parties among `outsiders` get receipts."""
        traders = set(self._roster.to_parties).intersection(outsiders)
        settlement = self._settle(plan, caches, traders)
        plan.trades.append(settlement.trades)
        return settlement

    def _new_bytes(self, caches: Caches | None) -> Floats:
        """Stations x providers: what each ends the epoch with, and did not start it with."""
        new_bytes = np.zeros((len(self._roster.operator_of), self._roster.provider_count))
        if caches:
            grown = np.maximum(caches.fetch_bytes + caches.kept_bytes - caches.evict_bytes, 0)
            np.add.at(
                new_bytes, (caches.station, self.briefer.scenario.contents.provider[caches.content]), grown
            )
        return new_bytes

    def _play(self, protocol: Rounds[Returned], news: Iterable[Post] = ()) -> Returned:
        began = time.perf_counter()
        returned = self.driver.play(protocol, list(news), self._count_round, self.log)
        self.control_s += time.perf_counter() - began
        return returned

    def _count_round(self, orders: list[Post]) -> None:
        self._progress.count_round(orders)
        self.show(f"round {self.log.rounds + 1}", self._progress.share)


def _by_address(requests: pb.Requests, station: Ints) -> dict[int, pb.Requests]:
    return {STATION + one: own for one, own in requests.split(station).items()}


def _posts(by_address: Mapping[int, Body]) -> list[Post]:
    return [Post((address,), body) for address, body in by_address.items()]


class SingleAttempt(EpochAttempt):
    """The driver is also the one coordinator."""

    _planning: Planning

    @property
    def _roster(self) -> Roster:
        return self.briefer.roster

    def _tell_demand(self, demand: ZoneDemand, catalogue: pb.Catalogue) -> None:
        compact = self.capabilities.compact_messages
        self._play(ask([]), self.briefer.news(demand, catalogue, self.policy.planner, compact))

    def _plan(self, catalogue: pb.Catalogue, planner: str, learns: bool) -> EpochPlan:
        briefer, with_routes = self.briefer, learns or self.briefer.scenario.traced
        cut = storage_cut(briefer, catalogue)
        rules = rules_for(briefer, catalogue, cut, self.capabilities, learns)
        planning = self._planning = Planning(briefer.roster, rules, planner)
        self._progress.expect(planning, briefer.settings.steps)
        reuses_plan = learns and self._learning.reuses_plan
        measured, outcomes, terms = self._play(plan_epoch(planning, with_routes, reuses_plan))
        routes = briefer.read_routes(outcomes) if with_routes else None
        maps = briefer.read_maps(outcomes, catalogue.content)
        return EpochPlan(catalogue, cut.block_bytes, measured, planning.gaps, routes, maps, terms, trades=[])

    def _rates(self) -> Rates | None:
        return self._planning.priority.rates if self._planning.priority else None

    def _enter(self, step: StepResult) -> None:
        if sale := self._planning.priority:
            self._play(sale.enter(step.reading, step.steps))

    def _settle(self, plan: EpochPlan, caches: Caches | None, traders: set[int]) -> Settlement:
        planning, scenario = self._planning, self.briefer.scenario
        if sale := planning.priority:
            planning.trades = [self._play(sale.award(self._roster, self._new_bytes(caches)))]
        owed = receipts(scenario, plan.catalogue, planning.blocks, planning.trades, traders)
        return read_settlement(self._play(settle(planning, owed)), planning, len(scenario.contents))

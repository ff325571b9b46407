"""One attempt at an epoch: the coordinator's protocols, played over the hosts."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.policy import Policy
from edgemarket.briefing.receipts import receipts
from edgemarket.briefing.rules import rules_for
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.coordinator.capabilities import Capabilities, Capability
from edgemarket.coordinator.epoch import listen, plan_epoch, settle
from edgemarket.coordinator.learning import LearningRounds
from edgemarket.coordinator.market.auctions import sell_on_last_plan
from edgemarket.coordinator.measurement import added_up
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import Returned, Rounds, replies
from edgemarket.engine.progress import EpochProgress
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.kernels.market.metering import Rates
from edgemarket.results.record import Caches
from edgemarket.results.recording import EpochPlan
from edgemarket.runtime.driver import MailLog, RoundDriver
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import Letter, Post
from edgemarket.worlds.interface import StepResult

# A step costs each station some messages, so it goes on until it has so many requests for each. A large network need
# not wait for that, since so many in all are news enough.
_REQUESTS_A_STATION, _REQUESTS_IN_ALL = 8, 1000


@dataclass
class EpochAttempt:
    epoch: int
    driver: RoundDriver
    briefer: Briefer
    policy: Policy
    capabilities: Capabilities
    show: Callable[[str, float], None]  # Told what is going on, and the share of the epoch that is done.
    log: MailLog = field(default_factory=MailLog)
    control_s: float = 0.0
    _progress: EpochProgress = field(default_factory=EpochProgress)
    _last_terms: dict[int, pb.CacheTerms] | None = None  # If stations use their last plans again.
    _steps: int = 0  # That are over.

    def plan_from_demand(self, seen: ListedDemand) -> EpochPlan:
        """The agents are told the epoch's demand, or a forecast of it."""
        catalogue, planner = seen.catalogue(with_names=bool(self.policy.score_class)), self.policy.planner
        self._play(listen(), self.briefer.news(seen, catalogue, planner, self.capabilities.compact_messages))
        return self._plan(catalogue, planner, learns=False)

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
        return LearningRounds(self.briefer.roster, incremental)

    def _plan(self, catalogue: pb.Catalogue, planner: str, learns: bool) -> EpochPlan:
        briefer, with_routes = self.briefer, learns or self.briefer.scenario.traced
        planning = Planning(briefer.roster, rules_for(briefer, catalogue, self.capabilities, learns), planner)
        self._progress.expect(planning, briefer.settings.steps)
        if learns and self._learning.reuses_plan:
            inbox = self._play(sell_on_last_plan(planning))
            measured, outcomes = added_up(briefer.roster, inbox)
            self._last_terms = replies(inbox, pb.CacheTerms, briefer.roster.to_stations)
        else:
            measured, outcomes = self._play(plan_epoch(planning, with_routes))
        routes = briefer.read_routes(outcomes) if with_routes else None
        return EpochPlan(catalogue, planning, measured, outcomes, routes)

    def cache_terms(self) -> dict[int, pb.CacheTerms]:
        return self._last_terms or self._play(self._learning.call_terms())

    def standing_orders(self, plan: EpochPlan) -> tuple[Orders, Rates]:
        roster, sale = self.briefer.roster, plan.planning.priority
        rates = sale.rates if sale else Rates.unsold(len(roster.operator_of), roster.provider_count)
        return self._play(self._learning.call_orders(rates.weight)), rates

    def count(self, plan: EpochPlan, step: StepResult) -> None:
        """An idle station is told nothing until the last step, by which its counts must have faded."""
        last, requests = bool(step.activity), step.requests
        if last or not self._learning.incremental:
            requests = dict.fromkeys(self.briefer.roster.to_stations, pb.Requests()) | requests
        self._steps += step.steps
        for message in requests.values() if self._learning.incremental else ():
            message.steps = self._steps
        self._play(self._learning.pool_counts(requests, last), _posts(requests))
        if plan.planning.priority:
            plan.planning.priority.enter(step.reading, step.steps)

    def least_requests(self) -> int:
        """That end a step. A station that is not told how long a step was must have them all alike."""
        is_free = self._learning.incremental and not self.briefer.settings.trace.step_s
        return is_free * min(_REQUESTS_A_STATION * len(self.briefer.roster.stations), _REQUESTS_IN_ALL)

    def award(self, plan: EpochPlan, caches: Caches | None) -> None:
        """`caches` is what they did in the epoch."""
        if sale := plan.planning.priority:
            new_bytes = np.zeros(sale.rates.weight.shape)
            if caches:
                grown = np.maximum(caches.fetch_bytes + caches.kept_bytes - caches.evict_bytes, 0)
                np.add.at(
                    new_bytes,
                    (caches.station, self.briefer.scenario.contents.provider[caches.content]),
                    grown,
                )
            plan.planning.trades = [self._play(sale.award(self.briefer.roster, new_bytes))]

    def settle(self, plan: EpochPlan, outsiders: list[int]) -> list[Letter]:
        """The agents that other parties run get receipts."""
        owed = receipts(self.briefer.scenario, plan.catalogue, plan.planning, outsiders)
        return self._play(settle(plan.planning, owed))

    def _play(self, protocol: Rounds[Returned], news: Iterable[Post] = ()) -> Returned:
        began = time.perf_counter()
        returned = self.driver.play(protocol, list(news), self._count_round, self.log)
        self.control_s += time.perf_counter() - began
        return returned

    def _count_round(self, orders: list[Post]) -> None:
        self._progress.count_round(orders)
        self.show(f"round {self.log.rounds + 1}", self._progress.share)


def _posts(by_address: Mapping[int, Body]) -> list[Post]:
    return [Post((address,), body) for address, body in by_address.items()]

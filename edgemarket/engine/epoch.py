"""One attempt at an epoch: the coordinator's protocols, played over the hosts."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.policy import Policy
from edgemarket.briefing.receipts import receipts
from edgemarket.briefing.rules import rules_for
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.coordinator.capabilities import Capabilities
from edgemarket.coordinator.epoch import (
    call_orders,
    draw_up_catalogue,
    hand_over_leases,
    listen,
    plan_epoch,
    pool_counts,
    settle,
)
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import Returned, Rounds
from edgemarket.engine.progress import EpochProgress
from edgemarket.results.recording import EpochPlan
from edgemarket.runtime.driver import MailLog, RoundDriver
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import Letter, Post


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

    def plan_from_demand(self, seen: ListedDemand) -> EpochPlan:
        """The agents are told the epoch's demand, or a forecast of it."""
        catalogue, planner = seen.catalogue(with_names=bool(self.policy.score_class)), self.policy.planner
        self._play(listen(), self.briefer.news(seen, catalogue, planner, self.capabilities.compact_messages))
        return self._plan(catalogue, planner, learns=False)

    def plan_from_counts(self, holdings: dict[int, pb.Holdings]) -> EpochPlan:
        """The agents go by the requests that they have counted."""
        roster, contents = self.briefer.roster, self.briefer.scenario.contents
        opening = draw_up_catalogue(roster, self.epoch, contents.provider, contents.size_bytes)
        catalogue = self._play(opening, _posts(holdings))
        return self._plan(
            catalogue, self.policy.planner if catalogue.HasField("content") else "none", learns=True
        )

    def _plan(self, catalogue: pb.Catalogue, planner: str, learns: bool) -> EpochPlan:
        briefer, with_routes = self.briefer, learns or self.briefer.scenario.traced
        planning = Planning(briefer.roster, rules_for(briefer, catalogue, self.capabilities, learns), planner)
        self._progress.expect(planning, briefer.settings.steps)
        measured, outcomes = self._play(plan_epoch(planning, with_routes))
        routes = briefer.read_routes(outcomes) if with_routes else None
        return EpochPlan(catalogue, planning, measured, outcomes, routes)

    def cache_terms(self, plan: EpochPlan) -> dict[int, pb.CacheTerms]:
        trades = Trades.joined(plan.planning.trades)
        return self._play(hand_over_leases(self.briefer.roster, trades))

    def standing_orders(self) -> dict[int, pb.StandingOrder]:
        return self._play(call_orders(self.briefer.roster))

    def count(self, requests: dict[int, pb.Requests], last: bool) -> None:
        self._play(pool_counts(self.briefer.roster, last), _posts(requests))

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

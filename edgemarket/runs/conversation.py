"""An epoch's protocols in their order, with the world's news between them."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.receipts import receipts
from edgemarket.briefing.rules import rules_for
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.coordinator import learning
from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.epoch import PlannedEpoch, listen, plan_epoch, settle
from edgemarket.coordinator.headway import Headway
from edgemarket.coordinator.rounds import Returned, Rounds
from edgemarket.results.recording import FinishedEpoch
from edgemarket.runtime.switchboard import MailLog, Switchboard
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Letter, Post
from edgemarket.worlds.world import Watch


@dataclass
class Conversation:
    switchboard: Switchboard
    briefer: Briefer
    policy: str
    on_round: Callable[[int, float], None]  # Told the rounds so far, and the share of the epoch that is done.
    outsiders: list[int]  # The agents that other parties run.
    log: MailLog = field(default_factory=MailLog)
    control_s: float = 0.0
    headway: Headway = field(default_factory=Headway)

    def told(self, seen: ListedDemand, with_routes: bool) -> FinishedEpoch:
        """The agents are told the epoch's demand, and plan for it."""
        briefer, catalogue = self.briefer, seen.catalogue(with_names=":" in self.policy)
        rules = rules_for(briefer, catalogue, bool(self.outsiders))
        self._play(listen(), briefer.news(seen, catalogue, self.policy, rules.terms.in_house))
        planned = self._play(plan_epoch(briefer.roster, rules, self.policy, with_routes, self.headway))
        routes = briefer.read_routes(planned.outcomes) if with_routes else None
        unserved_per_s = float(seen.demand.rate_per_s[briefer.topology.coverage.station[:, 0] < 0].sum())
        return FinishedEpoch(catalogue, planned, routes, self._settle(catalogue, planned), unserved_per_s)

    def learned(self, watch: Watch, epoch: int) -> FinishedEpoch:
        """They plan from what they have counted, and go on counting as the epoch passes."""
        briefer, roster, contents = self.briefer, self.briefer.roster, self.briefer.scenario.contents
        opening = learning.draw_up_catalogue(roster, epoch, contents.provider, contents.size_bytes)
        catalogue = self._play(opening, watch.holdings())
        policy = self.policy if catalogue.content else "none"
        rules = replace(rules_for(briefer, catalogue, bool(self.outsiders)), learning=True)
        limit, self.headway.limit = self.headway.limit, self.headway.limit / 2
        planned = self._play(plan_epoch(roster, rules, policy, True, self.headway))
        self.headway.limit = limit
        self.headway.expect(3 * watch.steps, 0.9)
        routes = briefer.read_routes(planned.outcomes)
        assert routes
        terms = self._play(learning.hand_over_leases(roster, Trades.joined(planned.planning.trades)))
        watch.begin(planned, routes, terms)
        step = 0
        while (step := step + 1) <= watch.steps:
            requests = watch.follow(self._play(learning.call_orders(roster)))
            self._play(learning.pool_counts(roster, last=step == watch.steps), requests)
        settlement = self._settle(catalogue, planned)
        return FinishedEpoch(catalogue, planned, routes, settlement, watch.unserved_per_s, *watch.outcome())

    def _settle(self, catalogue: pb.Catalogue, planned: PlannedEpoch) -> list[Letter]:
        owed = receipts(self.briefer.scenario, catalogue, planned.planning, self.outsiders)
        return self._play(settle(planned.planning, owed))

    def _play(self, protocol: Rounds[Returned], news: Iterable[Post] = ()) -> Returned:
        began = time.perf_counter()
        returned = self.switchboard.play(protocol, list(news), self._count_round, self.log)
        self.control_s += time.perf_counter() - began
        return returned

    def _count_round(self, rounds: int) -> None:
        self.headway.count_round()
        self.on_round(rounds, self.headway.share)

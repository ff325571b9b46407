"""An attempt at an epoch in which the shards' coordinators plan, and the driver is only their root and the world."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.policy import Policy
from edgemarket.briefing.receipts import receipts
from edgemarket.briefing.rules import playbook_for, storage_cut
from edgemarket.briefing.setups import learning_depths, party_setups
from edgemarket.briefing.shards import undelegated_providers
from edgemarket.briefing.shortlist import ZoneDemand
from edgemarket.briefing.slices import Slicer
from edgemarket.coordinator.epoch import orders_to_settle
from edgemarket.coordinator.root import Answer, serve
from edgemarket.coordinator.rounds import Roster, ask, replies
from edgemarket.engine.epoch import EpochAttempt
from edgemarket.kernels.market.metering import Rates
from edgemarket.results.parts import joined_plan, joined_settlement, joined_weights
from edgemarket.results.record import Caches
from edgemarket.results.recording import EpochPlan, Settlement, snapshots_in
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Post, index_of
from edgemarket.worlds.interface import StepResult


def root_roster(briefer: Briefer) -> Roster:
    """A provider with delegates has no agent outside the shards."""
    roster, undelegated = briefer.bare_roster, list(undelegated_providers(briefer.scenario))
    return replace(roster, providers=roster.providers[np.isin(roster.providers, undelegated)])


def sharded_setups(
    briefer: Briefer, slicer: Slicer, policy: Policy, snapshots: dict[int, bytes]
) -> Iterator[pb.AgentSetup]:
    roster, depth_bytes = root_roster(briefer), learning_depths(briefer) if policy.learns else None
    for setup in party_setups(briefer, policy, roster.providers, depth_bytes):
        if setup.HasField("operator"):
            own = roster.stations[roster.operator_of[roster.stations] == index_of(setup.address)]
            setup.operator.shards = np.unique(slicer.shard_of[own])
        yield setup
    yield from slicer.setups(policy, depth_bytes, snapshots)


@dataclass
class ShardedAttempt(EpochAttempt):
    slicer: Slicer = field(kw_only=True)
    _sold: Rates | None = None

    @cached_property
    def _roster(self) -> Roster:
        return root_roster(self.briefer)

    @cached_property
    def _stations(self) -> list[Ints]:
        return list(self.slicer.stations.values())

    def _tell_demand(self, demand: ZoneDemand, catalogue: pb.Catalogue) -> None:
        parties = Post(self._roster.to_parties, catalogue)
        self._play(ask([]), [parties, *self.slicer.demand_posts(demand)])

    def _plan(self, catalogue: pb.Catalogue, planner: str, learns: bool) -> EpochPlan:
        ribbons = self._call_ribbons(planner)
        call = pb.CallPlan(
            catalogue=catalogue,
            planner=planner,
            learning=learns,
            reuses_plan=learns and self._learning.reuses_plan,
            with_routes=learns or self.briefer.scenario.traced,
            **storage_cut(self.briefer, catalogue)._asdict(),
            ribbons=[ribbon.proto for ribbon in ribbons.values()],
            provider=list(map(index_of, ribbons)),
        )
        self._progress.expect_shards(self.briefer.settings.steps if learns else 0)
        parts = self._serve([Post(self.slicer.addresses, call)], pb.PlanPart)
        if parts[0].HasField("weights"):
            self._sold = joined_weights([part.weights for part in parts], self._stations, self._unsold)
        return joined_plan(parts, self._stations, self.briefer, call)

    def _call_ribbons(self, planner: str) -> dict[int, pb.Ribbon]:
        providers = self._roster.to_providers
        if not providers or planner not in playbook_for(self.briefer.scenario).selling:
            return {}
        call = pb.CallRibbons(takes_limit=planner == "market")
        return replies(self._play(ask([Post(providers, call)])), pb.Ribbon, providers)

    def _rates(self) -> Rates | None:
        return self._sold

    def _enter(self, step: StepResult) -> None:
        if self._sold:
            reading = np.array(step.reading)
            orders = [
                Post((shard,), pb.Metered(reading=reading[:, own], steps=step.steps))
                for shard, own in self.slicer.stations.items()
            ]
            self._sold = joined_weights(self._serve(orders, pb.Weights), self._stations, self._sold)

    def _settle(self, plan: EpochPlan, caches: Caches | None, traders: set[int]) -> Settlement:
        new_bytes, call, orders = self._new_bytes(caches), self._call_settlement(), list[Post]()
        for shard, own in self.slicer.stations.items():
            order = call.copy()
            order.new_bytes, order.with_blocks = (
                new_bytes[own] if self._sold else (),
                bool(traders) and not orders,
            )
            orders.append(Post((shard,), order))
        if call.with_listings:
            asked = zip(self.slicer.addresses, self._serve(orders, pb.CallContents), strict=True)
            orders = [Post((shard,), self._facts(one.content)) for shard, one in asked]
        parts = dict(zip(self.slicer.addresses, self._serve(orders, pb.SettlementPart), strict=True))
        settlement, blocks = joined_settlement(parts, call)
        owed = receipts(self.briefer.scenario, plan.catalogue, blocks, [settlement.trades], traders)
        inbox = self._play(ask(orders_to_settle(self._roster.to_parties, owed)))
        settlement.statements.update(replies(inbox, pb.Statement))
        settlement.snapshots.update(snapshots_in(inbox))
        return settlement

    def _call_settlement(self) -> pb.CallSettlement:
        """The driver takes every row only if it has to read them: to replay a trace, for a bound, or for receipts."""
        if self.briefer.scenario.traced or self.policy.learns:
            return pb.CallSettlement()
        has_receipts = bool(self.briefer.settings.endpoints)
        return pb.CallSettlement(
            with_listings=True, sum_caches=not self.with_bound, sum_trades=not has_receipts
        )

    def _facts(self, content: Ints) -> pb.ContentFacts:
        contents = self.briefer.scenario.contents
        names = map(contents.ids.__getitem__, content.tolist())
        return pb.ContentFacts(names=names, provider=contents.provider[content])

    def _serve(self, orders: list[Post], kind: type[Answer]) -> list[Answer]:
        return self._play(serve(self.slicer.addresses, self.slicer.shard_of, orders, kind))

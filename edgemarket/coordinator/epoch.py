"""One epoch: placement, measurement and settlement."""

from dataclasses import dataclass

from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.planning import Planning, Rules
from edgemarket.coordinator.policies import custom
from edgemarket.coordinator.rounds import Roster, Rounds, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Post


@dataclass(frozen=True)
class FinishedEpoch:
    measured: Measurement
    trades: list[Trades]
    block_bytes: int
    gaps: list[float]  # Of the last association.
    inventories: dict[int, pb.Inventory]  # These three are by address.
    statements: dict[int, pb.Statement]
    snapshots: dict[int, bytes]
    incidents: list[pb.Incident]


def run_epoch(roster: Roster, rules: Rules, policy: str, with_routes: bool) -> Rounds[FinishedEpoch]:
    """Start in the round in which the agents are told the epoch's demand."""
    planning = Planning(roster, rules, policy)
    yield []
    if rules.playbook.opening:
        yield from rules.playbook.opening(roster)
    yield from planning.begin()
    yield from rules.playbook.policies.get(policy, custom)(planning)
    yield from planning.associate()
    measured = yield from measure(roster, detail=rules.maps or with_routes)
    inbox = yield [Post(roster.to_operators + roster.to_providers + roster.to_stations, pb.Settle())]
    return FinishedEpoch(
        measured,
        planning.trades,
        rules.terms.block_bytes,
        planning.gaps,
        replies(inbox, pb.Inventory, roster.to_stations),
        replies(inbox, pb.Statement),
        {sender: snapshot.state for sender, snapshot in replies(inbox, pb.Snapshot).items()},
        planning.incidents,
    )

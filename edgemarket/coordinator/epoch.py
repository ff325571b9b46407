"""One epoch: placement, measurement and settlement."""

from dataclasses import dataclass

from edgemarket.coordinator.association import count_users
from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.policies import PLACEMENT, Rules, Trial, custom
from edgemarket.coordinator.rounds import Cast, Rounds, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Post


@dataclass(frozen=True)
class Epoch:
    measured: Measurement
    trades: list[Trades]
    gaps: list[float]  # Of the last association.
    inventories: dict[int, pb.Inventory]  # These three are by address.
    statements: dict[int, pb.Statement]
    snapshots: dict[int, bytes]
    incidents: list[pb.Incident]


def run_epoch(cast: Cast, rules: Rules, policy: str, detail: bool) -> Rounds[Epoch]:
    """Start in the round in which the agents are told the epoch's demand."""
    trial = Trial(cast, rules, policy)
    yield []
    if rules.model == "overlap":
        yield from count_users(cast)
    yield from trial.begin()
    yield from PLACEMENT[rules.model].get(policy, custom)(trial)
    yield from trial.associate()
    measured = yield from measure(cast, detail)
    inbox = yield [Post(cast.to_operators + cast.to_providers + cast.to_stations, pb.Settle())]
    return Epoch(
        measured,
        trial.trades,
        trial.gaps,
        replies(inbox, pb.Inventory, cast.to_stations),
        replies(inbox, pb.Statement),
        {sender: snapshot.state for sender, snapshot in replies(inbox, pb.Snapshot).items()},
        trial.incidents,
    )

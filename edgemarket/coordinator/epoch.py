"""One epoch: placement and measurement, and then settlement."""

from typing import NamedTuple

from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.planning import Planning, Rules
from edgemarket.coordinator.policies import custom
from edgemarket.coordinator.rounds import Roster, Rounds, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Letter, Post


class PlannedEpoch(NamedTuple):
    planning: Planning
    measured: Measurement
    outcomes: dict[int, pb.Outcome]  # By station.


def plan_epoch(roster: Roster, rules: Rules, policy: str, with_routes: bool) -> Rounds[PlannedEpoch]:
    """Start once the agents know the epoch's demand."""
    planning = Planning(roster, rules, policy)
    if rules.playbook.opening:
        yield from rules.playbook.opening(roster)
    yield from planning.begin()
    yield from rules.playbook.policies.get(policy, custom)(planning)
    yield from planning.associate()
    return PlannedEpoch(planning, *(yield from measure(roster, detail=rules.maps or with_routes)))


def settle(roster: Roster, receipts: dict[int, pb.Receipt]) -> Rounds[list[Letter]]:
    others = Post(tuple(agent for agent in roster.to_everyone if agent not in receipts), pb.Settle())
    inbox = yield [others, *(Post((agent,), pb.Settle(receipt=own)) for agent, own in receipts.items())]
    replies(inbox, pb.Inventory, roster.to_stations)  # The one answer here that is required.
    return inbox


def listen() -> Rounds[None]:
    """A round in which the agents only hear from the world and each other."""
    yield []

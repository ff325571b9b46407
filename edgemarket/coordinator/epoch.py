"""One epoch: placement, measurement and settlement."""

from typing import NamedTuple

from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.planning import Planning, Rules
from edgemarket.coordinator.policies import custom
from edgemarket.coordinator.rounds import Roster, Rounds, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Letter, Post


class FinishedEpoch(NamedTuple):
    planning: Planning
    measured: Measurement
    outcomes: dict[int, pb.Outcome]  # By station.
    settlement: list[Letter]


def run_epoch(roster: Roster, rules: Rules, policy: str, with_routes: bool) -> Rounds[FinishedEpoch]:
    """Start in the round in which the agents are told the epoch's demand."""
    planning = Planning(roster, rules, policy)
    yield []
    if rules.playbook.opening:
        yield from rules.playbook.opening(roster)
    yield from planning.begin()
    yield from rules.playbook.policies.get(policy, custom)(planning)
    yield from planning.associate()
    measured, outcomes = yield from measure(roster, detail=rules.maps or with_routes)
    inbox = yield [Post(roster.to_operators + roster.to_providers + roster.to_stations, pb.Settle())]
    replies(inbox, pb.Inventory, roster.to_stations)  # The one answer here that is required.
    return FinishedEpoch(planning, measured, outcomes, inbox)

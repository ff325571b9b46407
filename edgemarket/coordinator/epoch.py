"""One epoch: placement and measurement, and then settlement."""

from typing import NamedTuple

from edgemarket.arrays import batches_of
from edgemarket.coordinator.headway import Headway
from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.planning import ROUNDS_TO_BALANCE, Planning, Rules
from edgemarket.coordinator.policies import custom
from edgemarket.coordinator.rounds import Roster, Rounds, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Letter, Post

_MOST_LISTED = 1_000_000  # Contents, in one round's inventories.


class PlannedEpoch(NamedTuple):
    planning: Planning
    measured: Measurement
    outcomes: dict[int, pb.Outcome]  # By station.


def plan_epoch(
    roster: Roster, rules: Rules, policy: str, with_routes: bool, headway: Headway
) -> Rounds[PlannedEpoch]:
    """Start once the agents know the epoch's demand."""
    planning = Planning(roster, rules, policy, headway)
    headway.expect(2, 0.1)
    if rules.playbook.opening:
        yield from rules.playbook.opening(roster)
    yield from planning.begin()
    yield from rules.playbook.policies.get(policy, custom)(planning)
    if not planning.is_balanced:
        headway.expect(ROUNDS_TO_BALANCE, 0.5)
        yield from planning.associate()
    headway.expect(1, 0.5)
    return PlannedEpoch(planning, *(yield from measure(roster, detail=rules.maps or with_routes)))


def settle(planning: Planning, receipts: dict[int, pb.Receipt]) -> Rounds[list[Letter]]:
    """Stations answer in batches, since their inventories are copied several times on the way."""
    roster, inbox = planning.roster, []
    batches = batches_of(planning.contents_held(), _MOST_LISTED)
    planning.headway.expect(len(batches), 1.0)
    for number, batch in enumerate(batches):
        stations = roster.to_stations[batch]
        parties = () if number else roster.to_operators + roster.to_providers
        others = Post(tuple(agent for agent in parties + stations if agent not in receipts), pb.Settle())
        own = [Post((agent,), pb.Settle(receipt=receipts[agent])) for agent in parties if agent in receipts]
        answers = yield [others, *own]
        replies(answers, pb.Inventory, stations)  # The one answer here that is required.
        inbox += answers
    return inbox


def listen() -> Rounds[None]:
    """A round in which the agents only hear from the world and each other."""
    yield []

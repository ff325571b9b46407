"""One epoch: placement and measurement, and then settlement.

When stations learn, learning.py adds a catalogue before these, and steps before the settlement.
"""

from edgemarket.arrays import batches_of
from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.policies import custom
from edgemarket.coordinator.rounds import Rounds, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter, Post

_MOST_LISTED = 1_000_000  # Contents, in one round's inventories.


def plan_epoch(planning: Planning, with_routes: bool) -> Rounds[tuple[Measurement, dict[int, pb.Outcome]]]:
    """Start once the agents know the epoch's demand."""
    roster, rules = planning.roster, planning.rules
    if rules.playbook.opening:
        yield from rules.playbook.opening(roster)
    yield from planning.begin()
    yield from rules.playbook.policies.get(planning.planner, custom)(planning)
    if not planning.is_balanced:
        yield from planning.associate()
    return (yield from measure(roster, detail=rules.maps or with_routes))


def settle(planning: Planning, receipts: dict[int, pb.Receipt]) -> Rounds[list[Letter]]:
    """Stations answer in batches, since their inventories are copied several times on the way."""
    roster, inbox = planning.roster, []
    batches = batches_of(planning.contents_held(), _MOST_LISTED)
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

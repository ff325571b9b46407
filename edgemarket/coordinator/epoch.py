"""One epoch: placement and measurement, and then settlement.

When stations learn, learning.py adds a catalogue before these, and steps before the settlement.
"""

from typing import NamedTuple

from edgemarket.arrays import batches_of
from edgemarket.coordinator.market.auctions import sell_on_last_plan
from edgemarket.coordinator.measurement import Measurement, added_up, measure
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.policies import FOR_USERS
from edgemarket.coordinator.rounds import Rounds, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter, Post

_MOST_LISTED = 1_000_000  # Contents, in one round's inventories.


class Planned(NamedTuple):
    measured: Measurement
    outcomes: dict[int, pb.Outcome]  # By station.
    terms: dict[int, pb.CacheTerms]  # By address, if stations learn.


def plan_epoch(planning: Planning, with_routes: bool, reuses_plan: bool) -> Rounds[Planned]:
    """Start once the agents know the epoch's demand, or that they are to use their last plans again."""
    roster, rules = planning.roster, planning.rules
    if reuses_plan:
        inbox = yield from sell_on_last_plan(planning)
        return Planned(*added_up(roster, inbox), replies(inbox, pb.CacheTerms, roster.to_stations))
    if rules.playbook.opening:
        yield from rules.playbook.opening(roster)
    yield from planning.begin()
    yield from {**rules.playbook.policies, **FOR_USERS}[planning.planner](planning)
    if not planning.is_balanced:
        yield from planning.associate()
    measured, outcomes = yield from measure(roster, detail=rules.maps or with_routes)
    if not rules.learning:
        return Planned(measured, outcomes, {})
    inbox = yield roster.tell_stations(pb.Leases())
    return Planned(measured, outcomes, replies(inbox, pb.CacheTerms, roster.to_stations))


def settle(planning: Planning, receipts: dict[int, pb.Receipt]) -> Rounds[list[Letter]]:
    """Stations answer in batches, since their inventories are copied several times on the way."""
    roster, inbox = planning.roster, []
    batches = batches_of(planning.contents_held(), _MOST_LISTED)
    for number, batch in enumerate(batches):
        stations = roster.to_stations[batch]
        parties = () if number else roster.to_parties
        answers = yield orders_to_settle(parties + stations, receipts)
        replies(answers, pb.Inventory, stations)  # The one answer here that is required.
        inbox += answers
    return inbox


def orders_to_settle(agents: tuple[int, ...], receipts: dict[int, pb.Receipt]) -> list[Post]:
    others = Post(tuple(agent for agent in agents if agent not in receipts), pb.Settle())
    return [
        others,
        *(Post((agent,), pb.Settle(receipt=receipts[agent])) for agent in agents if agent in receipts),
    ]

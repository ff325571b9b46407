"""One epoch: placement and measurement, and then settlement.

When stations learn, a catalogue comes before these, and steps under standing orders come before the settlement.
"""

import numpy as np

from edgemarket.arrays import Ints, batches_of, best_first, occupied_groups
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.measurement import Measurement, measure
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.policies import custom
from edgemarket.coordinator.rounds import NoValidAnswer, Roster, Rounds, addressed, replies
from edgemarket.kernels.forecast.counting import Fresh, summed
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Letter, Post

_MOST_LISTED = 1_000_000  # Contents, in one round's inventories.
# A network lists no more than so many times its longest list of favourites, however many stations it has.
_LISTS_IN_A_CATALOGUE = 3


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


def draw_up_catalogue(
    roster: Roster, epoch: int, provider: Ints, largest_bytes: Ints
) -> Rounds[pb.Catalogue]:
    """Start as stations hear what they hold. `provider` and `largest_bytes` are by content.

    All contents are called equally popular, so that one network learns nothing of another's counts.
    """
    yield [Post(roster.to_operators, pb.CallShares())]
    named = replies((yield roster.tell_stations(pb.CallFavourites())), pb.Favourites, roster.to_stations)
    lists = [
        _most_named([named[station] for station in addressed(STATION, group)], largest_bytes)
        for group in roster.groups
    ]
    content, size_bytes, _ = summed(*map(np.concatenate, zip(*lists, strict=True)))
    catalogue = pb.Catalogue(
        epoch=epoch,
        content=content,
        size_bytes=size_bytes,
        provider=provider[content],
        popularity=np.ones(len(content)) / len(content),
        mean_bytes=size_bytes.sum() / (len(content) or 1),
    )
    yield [Post(roster.to_everyone, catalogue), *roster.tell_stations(pb.Forecast())]
    return catalogue


def _most_named(lists: list[pb.Favourites], largest_bytes: Ints) -> Fresh:
    """A station passes on what others have counted, so a content that cannot be is just left out."""
    content, size_bytes = pb.Favourites.joined(lists).content, pb.Favourites.joined(lists).size_bytes
    real = content < len(largest_bytes)
    content = content[real]
    named = summed(content, np.minimum(size_bytes[real], largest_bytes[content]), np.ones_like(content))
    rows = best_first(named.requests)[: _LISTS_IN_A_CATALOGUE * max(pb.Favourites.lengths(lists, "content"))]
    return Fresh._make(column[rows] for column in named)


def hand_over_leases(roster: Roster, trades: Trades) -> Rounds[dict[int, pb.CacheTerms]]:
    posts = [
        Post((STATION + station,), pb.Leases(block=trades.block[rows]))
        for station, rows in occupied_groups(trades.station)
    ]
    if unleased := addressed(STATION, np.setdiff1d(roster.stations, trades.station)):
        posts.append(Post(unleased, pb.Leases()))
    terms = replies((yield posts), pb.CacheTerms, roster.to_stations)
    if odd := [sender for sender, one in terms.items() if len(one.lease_bytes) != roster.provider_count]:
        raise NoValidAnswer(odd, "its terms do not have a lease for each provider")
    return terms


def call_orders(roster: Roster) -> Rounds[dict[int, pb.StandingOrder]]:
    return replies((yield roster.tell_stations(pb.CallOrder())), pb.StandingOrder, roster.to_stations)


def pool_counts(roster: Roster, last: bool) -> Rounds[None]:
    """Start as stations hear of a step's requests. The epoch's last counts are shared as the next one starts."""
    yield []
    yield [] if last else [Post(roster.to_operators, pb.CallShares())]

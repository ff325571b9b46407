"""The placement policies, each as a sequence of protocols, and each delay model's playbook of them."""

from functools import partial

from edgemarket.coordinator.association import count_users
from edgemarket.coordinator.capabilities import Capability
from edgemarket.coordinator.market.auctions import lease_caches
from edgemarket.coordinator.placement import add_best_pairs, exchange
from edgemarket.coordinator.planning import ROUGH_GAP, Planner, Planning, Playbook
from edgemarket.coordinator.rounds import Rounds
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Post

_GREEDY_GAP = 1e-4


def none(planning: Planning) -> Rounds[None]:
    yield from ()


def custom(planning: Planning) -> Rounds[None]:
    yield planning.roster.tell_stations(pb.FillCustom())


def assigned(planning: Planning) -> Rounds[None]:
    yield planning.roster.tell_stations(pb.FillAssigned())


def popular(planning: Planning, local: bool = False, per_byte: bool = False) -> Rounds[None]:
    yield planning.roster.tell_stations(pb.FillPopular(local=local, per_byte=per_byte))


def gcc(planning: Planning, by_coverage: bool = True) -> Rounds[None]:
    """Algorithms 2 and 3 of the flow paper: associate, let every station add its best content, and repeat."""
    while True:
        yield from planning.associate(_GREEDY_GAP)
        if not (yield from planning.fill(by_coverage)):
            return


def greedy_blocks(planning: Planning) -> Rounds[None]:
    yield from planning.auctioneer().announce_blocks(per_byte=True)
    yield from add_best_pairs(planning, per_byte=False)


def auction(planning: Planning, per_byte: bool = False) -> Rounds[None]:
    """Sell every slot. In the first epoch prices are refreshed each time the caches have doubled."""
    auctioneer = planning.auctioneer()
    cold = not planning.rules.warm
    planning.trades = auctioneer.trades
    planning.blocks = yield from auctioneer.announce_blocks(per_byte)
    for number in range((yield from planning.roster.shards.most(planning.rules.terms.slots.max()))):
        if cold and number & (number - 1) == 0:
            yield from planning.associate(ROUGH_GAP)
        yield from auctioneer.sell_slot(number)


def greedy(planning: Planning) -> Rounds[None]:
    """Let every station add what saves the most for its size, round after round."""
    yield from planning.associate(ROUGH_GAP)
    while (yield from planning.fill()):
        pass


def market(planning: Planning, per_byte: bool = False) -> Rounds[None]:
    if planning.rules.capabilities.allow(Capability.CACHE_LEASES, planning.incidents):
        yield from lease_caches(planning)
    else:
        yield from auction(planning, per_byte)
        yield from greedy(planning)


def plan(planning: Planning) -> Rounds[None]:
    firsts = tuple(STATION + int(group[0]) for group in planning.roster.groups)
    yield [Post(firsts, pb.Plan(rule=planning.planner))]
    yield []  # The members store their parts and tell each other.


def refined(planning: Planning, starts: list[Planner]) -> Rounds[None]:
    """The best of several placements, then exchanges until none helps."""
    costs = []
    for number, start in enumerate(starts):
        if number:
            yield from planning.begin()
        yield from start(planning)
        costs.append((yield from planning.cost()))
        yield planning.roster.tell_stations(pb.Remember(label=f"start {number}"))
    planning.trades = []
    yield planning.roster.tell_stations(pb.Recall(label=f"start {costs.index(min(costs))}"))
    check = planning.cost if planning.rules.playbook.balances_load else None
    yield from exchange(planning.roster, planning.rules.exchange_passes, (yield from planning.cost()), check)


def _then_pieces(planning: Planning, blocks: Planner) -> Rounds[None]:
    yield from blocks(planning)
    yield from add_best_pairs(planning, per_byte=True, pieces=True)


# What every model can play besides its own policies: the two ways for a user's algorithm to fill the caches.
CUSTOM, ASSIGNED = "custom", "assigned"
FOR_USERS: dict[str, Planner] = {CUSTOM: custom, ASSIGNED: assigned}

FLOW = Playbook(
    {
        "market": market,
        "auction": auction,
        "greedy": greedy,
        "gcc-csa": gcc,
        "mpc-csa": popular,
        "mpc-msa": popular,
        "popular": popular,
        "refined": partial(refined, starts=[gcc, partial(gcc, by_coverage=False), popular]),
        "none": none,
    },
    balances_load=True,
    selling=("market", "auction"),
)

_AUCTION = partial(auction, per_byte=True)
OVERLAP = Playbook(
    {
        "auction": _AUCTION,
        "market": partial(market, per_byte=True),
        "greedy": greedy_blocks,
        "popular": partial(popular, per_byte=True),
        "refined": partial(
            refined, starts=[partial(_then_pieces, blocks=start) for start in (_AUCTION, greedy_blocks)]
        ),
        "none": none,
    },
    opening=count_users,
    selling=("auction", "market", "refined"),
)

_GREEDIES: dict[str, Planner] = {
    "hgc": partial(add_best_pairs, per_byte=True),
    "cgc": partial(add_best_pairs, per_byte=False),
    "lgc": partial(popular, local=True, per_byte=True),
    "popular": partial(popular, local=True),
}
QUEUE = Playbook({**_GREEDIES, "refined": partial(refined, starts=list(_GREEDIES.values())), "none": none})

CLUSTER = Playbook({"cluster": plan, "uniform": plan, "popular": popular, "none": none})

CODED = Playbook({"coded": plan, "hit-ratio": plan, "popular": popular, "none": none})

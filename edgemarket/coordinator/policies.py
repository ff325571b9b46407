"""The placement policies, each as a sequence of protocols."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from edgemarket.coordinator import association
from edgemarket.coordinator.auction import Auctioneer, AuctionTerms, Trades
from edgemarket.coordinator.exchange import Cost, exchange
from edgemarket.coordinator.greedy import add_best_pairs
from edgemarket.coordinator.measurement import measure
from edgemarket.coordinator.rounds import Roster, Rounds, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.mail import Post

# Prices steer a placement well long before the delay is known to its last digits.
_ROUGH_GAP = 1e-2
_GREEDY_GAP = 1e-4


@dataclass(frozen=True)
class Rules:
    model: str
    accuracy: association.Accuracy
    terms: AuctionTerms
    greedy_rounds: int
    exchange_passes: int
    warm: bool  # Stations remember loads from an earlier epoch.


@dataclass
class Planning:
    """One policy in one epoch."""

    roster: Roster
    rules: Rules
    policy: str
    incidents: list[pb.Incident] = field(default_factory=list)
    trades: list[Trades] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)

    def begin(self) -> Rounds[None]:
        yield self.roster.tell_stations(pb.Begin(strongest_only=self.policy == "mpc-msa"))

    def associate(self, gap: float = 0.0) -> Rounds[None]:
        if self.rules.model == "flow":
            self.gaps = (yield from association.associate(self.roster, self.rules.accuracy.at_best(gap))).gaps

    def cost(self) -> Rounds[Cost]:
        yield from self.associate()
        return (yield from measure(self.roster)).cost

    def auctioneer(self) -> Auctioneer:
        return Auctioneer(self.roster, self.rules.terms, self.incidents)

    def fill(self, by_coverage: bool = False) -> Rounds[bool]:
        """Let every station add its best items, and say whether any did."""
        order = pb.FillGreedy(by_coverage=by_coverage, most_rounds=self.rules.greedy_rounds)
        inbox = yield self.roster.tell_stations(order)
        return any(progress.changed for progress in replies(inbox, pb.Progress).values())


Placement = Callable[[Planning], Rounds[None]]


def none(planning: Planning) -> Rounds[None]:
    yield from ()


def custom(planning: Planning) -> Rounds[None]:
    yield planning.roster.tell_stations(pb.FillCustom())


def popular(planning: Planning, local: bool = False, per_byte: bool = False) -> Rounds[None]:
    yield planning.roster.tell_stations(pb.FillPopular(local=local, per_byte=per_byte))


def gcc(planning: Planning, by_coverage: bool = True) -> Rounds[None]:
    """Algorithms 2 and 3 of the flow paper: associate, let every station add its best content, and repeat."""
    while True:
        yield from planning.associate(_GREEDY_GAP)
        if not (yield from planning.fill(by_coverage)):
            return


def sequential(planning: Planning, per_byte: bool, pieces: bool = False) -> Rounds[None]:
    yield from add_best_pairs(planning.roster, per_byte, pieces)


def greedy_blocks(planning: Planning) -> Rounds[None]:
    yield from planning.auctioneer().announce_blocks(per_byte=True)
    yield from sequential(planning, per_byte=False)


def auction(planning: Planning) -> Rounds[None]:
    """Sell every slot. In the first epoch prices are refreshed each time the caches have doubled."""
    auctioneer = planning.auctioneer()
    cold = not planning.rules.warm
    planning.trades = auctioneer.trades
    yield from auctioneer.announce_blocks(per_byte=planning.rules.model == "overlap")
    for number in range(planning.rules.terms.slots.max()):
        if cold and number & (number - 1) == 0:
            yield from planning.associate(_ROUGH_GAP)
        yield from auctioneer.sell_slot(number)


def market(planning: Planning) -> Rounds[None]:
    """Auctions, then greedy rounds for the storage that was not leased or not sold."""
    yield from auction(planning)
    if not planning.rules.warm:
        yield from planning.associate(_ROUGH_GAP)
    while (yield from planning.fill()):
        pass


def plan(planning: Planning) -> Rounds[None]:
    yield [
        Post(
            tuple(STATION + int(group[0]) for group in planning.roster.groups), pb.Plan(rule=planning.policy)
        )
    ]
    yield []  # The members store their parts and tell each other.


def refined(planning: Planning, starts: list[Placement]) -> Rounds[None]:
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
    check = planning.cost if planning.rules.model == "flow" else None
    yield from exchange(planning.roster, planning.rules.exchange_passes, (yield from planning.cost()), check)


def _then_pieces(planning: Planning, blocks: Placement) -> Rounds[None]:
    yield from blocks(planning)
    yield from sequential(planning, per_byte=True, pieces=True)


_QUEUE: dict[str, Placement] = {
    "hgc": partial(sequential, per_byte=True),
    "cgc": partial(sequential, per_byte=False),
    "lgc": partial(popular, local=True, per_byte=True),
    "popular": partial(popular, local=True),
}

PLACEMENT: dict[str, dict[str, Placement]] = {
    "flow": {
        "market": market,
        "gcc-csa": gcc,
        "mpc-csa": popular,
        "mpc-msa": popular,
        "popular": popular,
        "refined": partial(refined, starts=[gcc, partial(gcc, by_coverage=False), popular]),
        "none": none,
    },
    "overlap": {
        "auction": auction,
        "market": market,
        "greedy": greedy_blocks,
        "popular": partial(popular, per_byte=True),
        "refined": partial(
            refined, starts=[partial(_then_pieces, blocks=start) for start in (auction, greedy_blocks)]
        ),
        "none": none,
    },
    "queue": {**_QUEUE, "refined": partial(refined, starts=list(_QUEUE.values())), "none": none},
    "cluster": {"cluster": plan, "uniform": plan, "popular": popular, "none": none},
    "coded": {"coded": plan, "hit-ratio": plan, "popular": popular, "none": none},
}

"""The placement policies, each as a sequence of protocols."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from edgemarket.coordinator import association
from edgemarket.coordinator.auction import Auctioneer, Market, Trades
from edgemarket.coordinator.exchange import Cost, exchange
from edgemarket.coordinator.greedy import add_best_pairs
from edgemarket.coordinator.measurement import measure
from edgemarket.coordinator.rounds import Cast, Rounds, replies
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
    market: Market
    greedy_rounds: int
    exchange_passes: int
    warm: bool  # Stations remember loads from an earlier epoch.


@dataclass
class Trial:
    """One policy in one epoch."""

    cast: Cast
    rules: Rules
    policy: str
    incidents: list[pb.Incident] = field(default_factory=list)
    trades: list[Trades] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)

    def begin(self) -> Rounds[None]:
        yield self.cast.tell_stations(pb.Begin(strongest_only=self.policy == "mpc-msa"))

    def associate(self, gap: float = 0.0) -> Rounds[None]:
        if self.rules.model == "flow":
            self.gaps = (yield from association.associate(self.cast, self.rules.accuracy.at_best(gap))).gaps

    def cost(self) -> Rounds[Cost]:
        yield from self.associate()
        return (yield from measure(self.cast)).cost

    def auctioneer(self) -> Auctioneer:
        return Auctioneer(self.cast, self.rules.market, self.incidents)

    def fill(self, by_coverage: bool = False) -> Rounds[bool]:
        """Let every station add its best items, and say whether any did."""
        order = pb.FillGreedy(by_coverage=by_coverage, most_rounds=self.rules.greedy_rounds)
        inbox = yield self.cast.tell_stations(order)
        return any(progress.changed for progress in replies(inbox, pb.Progress).values())


Placement = Callable[[Trial], Rounds[None]]


def none(trial: Trial) -> Rounds[None]:
    yield from ()


def custom(trial: Trial) -> Rounds[None]:
    yield trial.cast.tell_stations(pb.FillCustom())


def popular(trial: Trial, local: bool = False, per_byte: bool = False) -> Rounds[None]:
    yield trial.cast.tell_stations(pb.FillPopular(local=local, per_byte=per_byte))


def gcc(trial: Trial, by_coverage: bool = True) -> Rounds[None]:
    """Algorithms 2 and 3 of the flow paper: associate, let every station add its best content, and repeat."""
    while True:
        yield from trial.associate(_GREEDY_GAP)
        if not (yield from trial.fill(by_coverage)):
            return


def sequential(trial: Trial, per_byte: bool, pieces: bool = False) -> Rounds[None]:
    yield from add_best_pairs(trial.cast, per_byte, pieces)


def greedy_blocks(trial: Trial) -> Rounds[None]:
    yield from trial.auctioneer().announce_blocks(per_byte=True)
    yield from sequential(trial, per_byte=False)


def auction(trial: Trial) -> Rounds[None]:
    """Sell every slot. In the first epoch prices are refreshed each time the caches have doubled."""
    auctioneer = trial.auctioneer()
    cold = not trial.rules.warm
    trial.trades = auctioneer.trades
    yield from auctioneer.announce_blocks(per_byte=trial.rules.model == "overlap")
    for number in range(trial.rules.market.slots.max()):
        if cold and number & (number - 1) == 0:
            yield from trial.associate(_ROUGH_GAP)
        yield from auctioneer.sell_slot(number)


def market(trial: Trial) -> Rounds[None]:
    """Auctions, then greedy rounds for the storage that was not leased or not sold."""
    yield from auction(trial)
    if not trial.rules.warm:
        yield from trial.associate(_ROUGH_GAP)
    while (yield from trial.fill()):
        pass


def plan(trial: Trial) -> Rounds[None]:
    yield [Post(tuple(STATION + int(group[0]) for group in trial.cast.groups), pb.Plan(rule=trial.policy))]
    yield []  # The members store their parts and tell each other.


def refined(trial: Trial, starts: list[Placement]) -> Rounds[None]:
    """The best of several placements, then exchanges until none helps."""
    costs = []
    for number, start in enumerate(starts):
        if number:
            yield from trial.begin()
        yield from start(trial)
        costs.append((yield from trial.cost()))
        yield trial.cast.tell_stations(pb.Remember(label=f"start {number}"))
    trial.trades = []
    yield trial.cast.tell_stations(pb.Recall(label=f"start {costs.index(min(costs))}"))
    check = trial.cost if trial.rules.model == "flow" else None
    yield from exchange(trial.cast, trial.rules.exchange_passes, (yield from trial.cost()), check)


def _then_pieces(trial: Trial, blocks: Placement) -> Rounds[None]:
    yield from blocks(trial)
    yield from sequential(trial, per_byte=True, pieces=True)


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

"""What a policy works with: the epoch's rules, and the steps that many policies share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.coordinator import association
from edgemarket.coordinator.capabilities import Capabilities
from edgemarket.coordinator.market.slots import Auctioneer, AuctionTerms, Trades
from edgemarket.coordinator.measurement import Cost, measure
from edgemarket.coordinator.rounds import Roster, Rounds, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Post

if TYPE_CHECKING:
    from edgemarket.coordinator.market.priority import PrioritySale

Planner = Callable[["Planning"], Rounds[None]]

ROUGH_GAP = 1e-2  # Prices steer a placement well long before the delay is known to its last digits.


@dataclass(frozen=True)
class Playbook:
    """What the coordinator does in one delay model."""

    policies: Mapping[str, Planner]  # The first is the default.
    opening: Callable[[Roster], Rounds[None]] | None = None  # Comes before any policy.
    balances_load: bool = False
    selling: tuple[str, ...] = ()  # The policies that hold auctions.


@dataclass(frozen=True)
class Rules:
    playbook: Playbook
    capabilities: Capabilities
    accuracy: association.Accuracy
    terms: AuctionTerms
    prefetch_price: float
    greedy_rounds: int
    exchange_passes: int
    maps: bool
    warm: bool  # Stations remember loads from an earlier epoch.
    learning: bool  # The auction sells priority, and standing orders fill the caches.
    steps: int


@dataclass
class Planning:
    roster: Roster
    rules: Rules
    planner: str
    incidents: list[pb.Incident] = field(default_factory=list)
    trades: list[Trades] = field(default_factory=list)
    blocks: pb.Blocks = field(default_factory=pb.Blocks)  # Those that the trades are of.
    gaps: list[float] = field(default_factory=list)
    priority: "PrioritySale | None" = None  # If stations learn, and there was an auction.
    is_balanced: bool = False  # The policy has itself balanced the loads under its final caches.

    def begin(self) -> Rounds[None]:
        yield self.roster.tell_stations(pb.Begin(strongest_only=self.planner == "mpc-msa"))

    def associate(self, gap: float = 0.0) -> Rounds[None]:
        if self.rules.playbook.balances_load:
            self.gaps = (yield from association.associate(self.roster, self.rules.accuracy.at_best(gap))).gaps

    def cost(self) -> Rounds[Cost]:
        yield from self.associate()
        overloaded, waiting = yield from self.roster.shards.total((yield from measure(self.roster))[0].cost)
        return bool(overloaded), float(waiting)

    def contents_held(self) -> Ints:
        """Roughly how many a full cache has, for each station that is up."""
        cache_bytes = self.roster.cache_bytes[self.roster.stations]
        return np.searchsorted(self.rules.terms.size_bytes.cumsum(), cache_bytes)

    def auctioneer(self) -> Auctioneer:
        return Auctioneer(self.roster, self.rules.terms, self.incidents)

    def fill(
        self,
        by_coverage: bool = False,
        stations: tuple[int, ...] | None = None,
        most_rounds: float = math.inf,
    ) -> Rounds[bool]:
        """Let these stations, or else all, add their best items, and say whether any did."""
        order = pb.FillGreedy(
            by_coverage=by_coverage, most_rounds=int(min(self.rules.greedy_rounds, most_rounds))
        )
        inbox = yield [Post(self.roster.to_stations if stations is None else stations, order)]
        changed = any(progress.changed for progress in replies(inbox, pb.Progress).values())
        return (yield from self.roster.shards.anywhere(changed))

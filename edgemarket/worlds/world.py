"""What the loop over epochs asks of a world, and the simplest one."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from edgemarket.briefing.briefer import Briefer, Routes
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.coordinator.epoch import PlannedEpoch
from edgemarket.models.stores import Changes
from edgemarket.results.record import Caches, Record, Replay
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.mail import Post


class World(Protocol):
    scenario: Scenario  # These two are as the agents are to know them.
    policy: str
    needs_routes: bool  # Whether stations must say how they route each zone.

    def observe(self, briefer: Briefer, epoch: int) -> ListedDemand:
        """What do the stations see? It may be asked again, if the epoch has to be run again."""

    def carry_out(self, record: Record) -> None:
        """Act on the stations' orders. Each epoch comes once and in turn, those from checkpoints too."""

    def replay(self) -> Replay | None:
        """What became of single requests so far, if this world has any."""


class Watch(Protocol):
    """One try at an epoch, step by step. Messages from stations are by address."""

    steps: int  # It may fall while they pass.
    unserved_per_s: float

    def holdings(self) -> list[Post]:
        """What does each cache hold as the epoch starts?"""

    def begin(self, planned: PlannedEpoch, routes: Routes, terms: dict[int, pb.CacheTerms]) -> None: ...

    def follow(self, orders: dict[int, pb.StandingOrder]) -> list[Post]:
        """Let a step pass under these orders. What did each station serve?"""

    def outcome(self) -> tuple[Caches, Changes]: ...


@runtime_checkable
class WatchedWorld(World, Protocol):
    """One whose stations can do without `observe`, and learn from their own requests."""

    def watch(self, briefer: Briefer, epoch: int) -> Watch:
        """Like `observe`, it may be asked again."""


@dataclass
class FormulaWorld:
    """Demand is known, and all happens just as the delay model's formula says."""

    scenario: Scenario
    policy: str
    needs_routes = False

    def observe(self, briefer: Briefer, epoch: int) -> ListedDemand:
        return briefer.listed_demand(epoch, self.scenario.demand.at(epoch))

    def carry_out(self, record: Record) -> None:
        """The record already says what follows."""

    def replay(self) -> None:
        return None

"""What the loop over epochs asks of a world, and the simplest one."""

from dataclasses import dataclass
from typing import Protocol

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.results.record import Record, RequestLog
from edgemarket.scenario.scenario import Scenario


class World(Protocol):
    scenario: Scenario  # These two are as the agents are to know them.
    policy: str
    needs_routes: bool  # Whether stations must say how they route each zone.

    def observe(self, briefer: Briefer, epoch: int) -> ListedDemand:
        """What do the stations see? It may be asked again, if the epoch has to be run again."""

    def carry_out(self, record: Record) -> None:
        """Act on the stations' orders. Each epoch comes once and in turn, those from checkpoints too."""

    def request_log(self) -> RequestLog | None:
        """What became of single requests so far, if this world has any."""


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

    def request_log(self) -> None:
        return None

"""The world of a delay model's formula: demand is known, and all happens just as the stations expect."""

from dataclasses import dataclass

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.results.record import Record
from edgemarket.scenario.scenario import Scenario


@dataclass
class FormulaWorld:
    scenario: Scenario
    policy: str
    needs_routes = False

    def observe(self, briefer: Briefer, epoch: int) -> ListedDemand:
        return briefer.listed_demand(epoch, self.scenario.demand.at(epoch))

    def carry_out(self, record: Record) -> None:
        """The record already says what follows."""

    def request_log(self) -> None:
        return None

"""What each coalition of operators would achieve, and the talks that follow from it."""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats
from edgemarket.briefing.policy import parse_policy
from edgemarket.briefing.setups import operator_setup
from edgemarket.coordinator import negotiation
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.engine.deployment import LOCAL, Launch, deploy
from edgemarket.engine.preflight import checked_policy
from edgemarket.engine.recovery import RetryBudget
from edgemarket.engine.run import run_policy
from edgemarket.errors import RunError
from edgemarket.kernels.market import games
from edgemarket.results.accounts import accounts
from edgemarket.runtime.driver import RoundDriver
from edgemarket.runtime.host import HostLost
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import run_all
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, STATION, Post

MOST_OPERATORS = 8


class Achieved(NamedTuple):
    """A row for each coalition, by its mask. The empty one is everyone alone with no caches."""

    waiting_s: Floats  # These three have a column for each operator.
    revenue: Floats
    backhaul_gb: Floats
    requests: Floats
    overloaded: Bools

    def delay_s(self, mask: int, operator: int) -> float | None:
        """The mean for one member's subscribers."""
        requests = self.requests[1 << operator]
        return (
            float(self.waiting_s[mask, operator] / requests)
            if requests and not self.overloaded[mask]
            else None
        )


def before_sharing(scenario: Scenario) -> Scenario:
    return scenario.changed(
        {"policy": checked_policy(scenario).name, "sharing.groups": [], "sharing.transfers": {}}
    )


def run_coalitions(scenario: Scenario, launch: Launch) -> Achieved:
    masks = reversed(range(2 ** len(scenario.stations.operators)))  # The longest first.
    rows = run_all(_run_coalition, [(scenario, mask) for mask in masks], launch, "running coalitions")[::-1]
    return Achieved._make(map(np.array, zip(*rows, strict=True)))


def _run_coalition(job: tuple[Scenario, int]) -> tuple[object, ...]:
    """One row of `Achieved`."""
    scenario, mask = job
    stations = scenario.stations
    members = games.members(mask)
    if mask:
        scenario = scenario.changed({"sharing.groups": [[stations.operators[member] for member in members]]})
    with deploy(scenario, LOCAL) as deployment:
        if mask:
            outsiders = np.flatnonzero(~np.isin(stations.operator, members))
            deployment.drop_list.drop((STATION + outsiders).tolist(), 0, "not a member")
        run = run_policy(
            scenario, parse_policy(scenario, None if mask else "none"), deployment, with_bound=False
        )
    operators = accounts(run)["operators"].values()
    return (
        *([one[key] for one in operators] for key in ("waiting_s", "revenue", "backhaul_gb")),
        run.overall()["requests"],
        run.waiting_has_no_bound,
    )


def hold_talks(scenario: Scenario, launch: Launch, achieved: Achieved) -> negotiation.Talks:
    operators = len(scenario.stations.operators)
    news = []
    for operator in range(operators):
        masks = games.coalitions_with(operator, operators)
        prospects = pb.Prospects(
            coalition=masks,
            waiting_saved_s=achieved.waiting_s[0, operator] - achieved.waiting_s[masks, operator],
            revenue=achieved.revenue[masks, operator],
            backhaul_gb=achieved.backhaul_gb[masks, operator],
        )
        news.append(Post((OPERATOR + operator,), prospects))
    setups = [operator_setup(scenario, operator) for operator in range(operators)]
    with deploy(scenario, launch) as deployment:
        retries = RetryBudget(scenario.settings.faults.deadline_s, deployment.progress.show)
        causes: list[str] = []
        while not causes:
            try:
                protocol = negotiation.negotiate(operators, scenario.settings.sharing.close_enough)
                driver = RoundDriver(
                    deployment.hosts, setups, deployment.host_of, job=f"{deployment.name}-talks"
                )
                return driver.play(protocol, news.copy())
            except HostLost as lost:
                causes += retries.spend(lost).values()
            except NoValidAnswer as failure:
                causes.append(
                    f"from {', '.join(scenario.agents[one] for one in failure.addresses)}, {failure}"
                )
    raise RunError(f"The talks broke off: {causes[0]}.")

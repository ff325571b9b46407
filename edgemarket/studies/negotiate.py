"""Should operators share their networks, and who pays whom if they do?"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import Floats
from edgemarket.briefing.setups import operator_setup
from edgemarket.coordinator import negotiation
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.errors import InputError, RunError
from edgemarket.models import games
from edgemarket.results.accounts import accounts
from edgemarket.results.folder import Result, summary_start
from edgemarket.runs.checks import checked_policy
from edgemarket.runs.launch import LOCAL, Launch, deploy
from edgemarket.runs.run import run_policy
from edgemarket.runs.workspace import run_in_folder
from edgemarket.runtime.hosts import HostLost
from edgemarket.runtime.switchboard import Switchboard
from edgemarket.scenario.scenario import Scenario
from edgemarket.storage import write_text
from edgemarket.studies.cases import ray_kept_up, run_all
from edgemarket.studies.transcript import offers_table, transcript
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import OPERATOR, STATION
from edgemarket.wire.mail import Post
from edgemarket.wire.packing import pack_f64, pack_i32

MOST_OPERATORS = 8
_ATTEMPTS = 3
_WAITING, _REVENUE, _BACKHAUL, _OVERLOADED = range(4)


def negotiate(scenario: Scenario, launch: Launch) -> Result:
    names = scenario.stations.operators
    policy = checked_policy(scenario)
    if not 2 <= len(names) <= MOST_OPERATORS:
        raise InputError(
            f"Negotiation takes 2 to {MOST_OPERATORS} operators, since it runs the controller for every coalition, "
            f"and this scenario has {len(names)}."
        )
    scenario = scenario.changed({"policy": policy, "sharing.groups": [], "sharing.transfers": {}})

    def work(_: Path | None) -> Result:
        jobs = [(scenario, mask) for mask in reversed(range(2 ** len(names)))]  # The longest first.
        with ray_kept_up(launch):
            measured = np.array(run_all(_run_coalition, jobs, launch, "running coalitions")[::-1])
            launch.progress("bargaining", 1.0)
            talks = _hold_talks(scenario, launch, measured)
        result = _result(scenario, talks, measured)
        if launch.out:
            write_text(launch.out / "transcript.txt", "\n".join(result.summary["transcript"]) + "\n")
        return result

    return run_in_folder(scenario, launch, work)


def _run_coalition(job: tuple[Scenario, int]) -> Floats:
    """Each operator's waiting, revenue, backhaul and overload. The empty coalition is everyone alone with no caches."""
    scenario, mask = job
    stations = scenario.stations
    members = games.members(mask)
    if mask:
        scenario = scenario.changed({"sharing.groups": [[stations.operators[member] for member in members]]})
    with deploy(scenario, LOCAL) as deployment:
        if mask:
            outsiders = np.flatnonzero(~np.isin(stations.operator, members))
            deployment.drop((STATION + outsiders).tolist(), 0, "not a member")
        run = run_policy(
            scenario, str(scenario.settings.policy) if mask else "none", deployment, with_bound=False
        )
    overloaded = any((record.measured.station_load >= 1).any() for record in run.records)
    books = accounts(run)["operators"].values()
    return np.array([[book["waiting_s"], book["revenue"], book["backhaul_gb"], overloaded] for book in books])


def _hold_talks(scenario: Scenario, launch: Launch, measured: Floats) -> negotiation.Talks:
    operators = measured.shape[1]
    news = []
    for operator in range(operators):
        masks = games.coalitions_with(operator, operators)
        theirs = measured[masks, operator]
        prospects = pb.Prospects(
            coalition=pack_i32(masks),
            waiting_saved_s=pack_f64(measured[0, operator, _WAITING] - theirs[:, _WAITING]),
            revenue=pack_f64(theirs[:, _REVENUE]),
            backhaul_gb=pack_f64(theirs[:, _BACKHAUL]),
        )
        news.append(Post((OPERATOR + operator,), prospects))
    setups = [operator_setup(scenario, operator) for operator in range(operators)]
    with deploy(scenario, launch) as deployment:
        for _ in range(_ATTEMPTS):
            try:
                protocol = negotiation.negotiate(operators, scenario.settings.sharing.close_enough)
                return Switchboard(deployment.hosts, setups, deployment.host_of).play(protocol, news)[0]
            except HostLost as lost:
                cause = str(lost)
            except NoValidAnswer as failure:
                cause = f"from {', '.join(scenario.agents[one] for one in failure.addresses)}, {failure}"
    raise RunError(f"The talks broke off: {cause}.")


def _result(scenario: Scenario, talks: negotiation.Talks, measured: Floats) -> Result:
    names = scenario.stations.operators
    worth = games.with_best_partitions(talks.worth)
    core, epsilon = games.least_core(worth)

    def named(mask: int) -> list[str]:
        return [names[member] for member in games.members(mask)]

    positions = pd.DataFrame(
        {
            "alone": games.alone(worth),
            "payoff": talks.payoff,
            "transfer": talks.transfer,
            "shapley": games.shapley(worth),
            "nash": games.nash_split(worth),
            "least_core": core,
        },
        index=pd.Index(names, name="operator"),
    )
    groups = [named(mask) for mask in talks.coalitions]
    notes = [*scenario.assumptions(), "negotiation: waiting is saved against standing alone with no caches."]
    if measured[..., _OVERLOADED].any():
        notes.append(
            "negotiation: some runs were overloaded, so their waiting is a finite stand-in for an unbounded queue."
        )
    summary: dict[str, Any] = summary_start("negotiate", scenario) | {
        "outcome": "none" if not groups else "full" if len(groups[0]) == len(names) else "partial",
        "coalitions": groups,
        "operators": positions.to_dict("index"),
        "least_core_epsilon": epsilon,
        "would_leave": [
            {"members": named(mask), "gain": gain}
            for mask, gain in games.temptations(talks.worth, talks.payoff).items()
        ],
        "agreement": {
            "sharing.groups": groups,
            "sharing.transfers": (positions["transfer"] / scenario.epochs).to_dict(),
        },
        "transcript": transcript(talks, names),
        "assumptions": notes,
    }
    tables = {
        "operators": positions.reset_index(),
        "coalitions": _coalitions(talks, measured, names),
        "offers": offers_table(talks, names),
    }
    return Result(summary, tables)


def _coalitions(talks: negotiation.Talks, measured: Floats, names: list[str]) -> pd.DataFrame:
    rows = []
    surplus = games.surplus(talks.worth)
    for mask in sorted(range(1, len(measured)), key=int.bit_count):
        members = games.members(mask)
        together = measured[mask, members].sum(axis=0)
        uncached = measured[0, members].sum(axis=0)
        rows.append(
            {
                "members": " + ".join(names[member] for member in members),
                "worth": talks.worth[mask],
                "surplus": surplus[mask],
                "waiting_saved_s": uncached[_WAITING] - together[_WAITING],
                "revenue": together[_REVENUE],
                "backhaul_gb": together[_BACKHAUL],
            }
        )
    return pd.DataFrame(rows)

"""Should operators share their networks, and who pays whom if they do?"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.briefing.policy import parse_policy
from edgemarket.coordinator.negotiation import Talks
from edgemarket.engine.deployment import Launch
from edgemarket.engine.footprint import check_memory
from edgemarket.engine.workspace import run_in_folder
from edgemarket.errors import InputError
from edgemarket.kernels.market import games
from edgemarket.results.accounts import MONEY_NOTE
from edgemarket.results.folder import Result, summary_start
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import ray_kept_up
from edgemarket.studies.negotiation.coalitions import (
    MOST_OPERATORS,
    Achieved,
    before_sharing,
    hold_talks,
    run_coalitions,
)
from edgemarket.studies.negotiation.transcript import offers_table, transcript
from edgemarket.system.storage import write_text


def negotiate(scenario: Scenario, launch: Launch) -> Result:
    scenario, operators = before_sharing(scenario), len(scenario.stations.operators)
    if not 2 <= operators <= MOST_OPERATORS:
        raise InputError(
            f"Negotiation takes 2 to {MOST_OPERATORS} operators, since it runs the controller for every coalition, "
            f"and this scenario has {operators}."
        )

    def work(_: Path | None) -> Result:
        check_memory(scenario, launch, [parse_policy(scenario)])
        with ray_kept_up(launch):
            achieved = run_coalitions(scenario, launch)
            launch.progress("bargaining", 1.0)
            talks = hold_talks(scenario, launch, achieved)
        result = _result(scenario, talks, achieved)
        if launch.out:
            write_text(launch.out / "transcript.txt", "\n".join(result.summary["transcript"]) + "\n")
        return result

    return run_in_folder(scenario, launch, work)


def _result(scenario: Scenario, talks: Talks, achieved: Achieved) -> Result:
    names = scenario.stations.operators
    worth = games.with_best_partitions(talks.worth)
    core, epsilon = games.least_core(worth)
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
    delays = {
        name: {
            "delay_alone_s": achieved.delay_s(1 << operator, operator),
            "delay_after_s": achieved.delay_s(talks.coalition_of(operator), operator),
        }
        for operator, name in enumerate(names)
    }
    groups = [_named(scenario, mask) for mask in talks.coalitions]
    notes = [
        *scenario.assumptions(),
        MONEY_NOTE,
        "negotiation: waiting is saved against standing alone with no caches.",
    ]
    if achieved.overloaded.any():
        notes.append(
            "negotiation: some runs were overloaded, so their waiting is a finite stand-in for an unbounded queue, "
            "and their money means little."
        )
    if scenario.settings.endpoints:
        notes.append("negotiation: in the trial runs of the coalitions, built-in agents play every party.")
    pressed = {event.operator for event in talks.minutes if event.for_deadline}
    summary: dict[str, Any] = summary_start("negotiate", scenario) | {
        "outcome": "none" if not groups else "full" if len(groups[0]) == len(names) else "partial",
        "coalitions": groups,
        "operators": {name: {**row, **delays[str(name)]} for name, row in positions.to_dict("index").items()},
        "surpluses": [
            {"members": _named(scenario, mask), **_surplus(scenario, talks, achieved, mask)}
            for mask in talks.coalitions
        ],
        "no_deal": list(_why_alone(scenario, talks, achieved)),
        "deadline_decided": [name for operator, name in enumerate(names) if operator in pressed],
        "least_core_epsilon": epsilon,
        "would_leave": [
            {"members": _named(scenario, mask), "gain": gain}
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
        "operators": positions.join(pd.DataFrame(delays, dtype=float).T).reset_index(),
        "coalitions": _coalitions(scenario, talks, achieved),
        "offers": offers_table(talks, names),
    }
    return Result(summary, tables)


def _named(scenario: Scenario, mask: int) -> list[str]:
    return [scenario.stations.operators[member] for member in games.members(mask)]


def _surplus(scenario: Scenario, talks: Talks, achieved: Achieved, mask: int) -> dict[str, float]:
    """What a coalition gains over its members alone, in three parts that add up to it.

    Operators declare only totals, so costs are what waiting and revenue leave unexplained.
    """
    surplus, waiting, revenue = float(games.surplus(talks.worth)[mask]), 0.0, 0.0
    for member in games.members(mask):
        saved_s = achieved.waiting_s[1 << member, member] - achieved.waiting_s[mask, member]
        waiting += scenario.operator_settings(member).value_of_time * float(saved_s)
        revenue += float(achieved.revenue[mask, member] - achieved.revenue[1 << member, member])
    costs = round(surplus - waiting - revenue, 6) + 0.0  # Or no cost at all would show as 1e-11.
    return {"surplus": surplus, "from_waiting": waiting, "from_revenue": revenue, "from_costs": costs}


def _why_alone(scenario: Scenario, talks: Talks, achieved: Achieved) -> Iterator[str]:
    """A sentence for each reason that leaves some operator with no deal."""
    names, surplus = scenario.stations.operators, games.surplus(talks.worth)
    said = set()
    for event in talks.minutes:
        if event.operator is None:
            continue
        who = names[event.operator]
        if event.kind == "walk away":
            yield f"{who} reached its deadline before terms were agreed."
        elif event.kind == "sent away":
            yield f"{who} lost its seat for offering what is not a split of the surplus."
        elif event.kind == "alone":
            groups = [
                mask for mask in games.coalitions_with(event.operator, len(names)) if mask.bit_count() > 1
            ]
            best = max(groups, key=surplus.item)
            if surplus[best] > 0:
                yield f"{who} has no partner left that gains by sharing with it."
            elif best not in said:
                said.add(best)
                yield (
                    "Sharing does not pay {}: it would bring {from_waiting:+,.0f} coins from waiting, "
                    "{from_revenue:+,.0f} from revenue and {from_costs:+,.0f} from costs."
                ).format(" + ".join(_named(scenario, best)), **_surplus(scenario, talks, achieved, best))


def _coalitions(scenario: Scenario, talks: Talks, achieved: Achieved) -> pd.DataFrame:
    rows = []
    for mask in sorted(range(1, len(talks.worth)), key=int.bit_count):
        members, parts = games.members(mask), _surplus(scenario, talks, achieved, mask)
        rows.append(
            {
                "members": " + ".join(_named(scenario, mask)),
                "worth": talks.worth[mask],
                "surplus": parts.pop("surplus"),
                "waiting_saved_s": achieved.waiting_s[0, members].sum()
                - achieved.waiting_s[mask, members].sum(),
                "revenue": achieved.revenue[mask, members].sum(),
                "backhaul_gb": achieved.backhaul_gb[mask, members].sum(),
                **parts,
            }
        )
    return pd.DataFrame(rows)

"""What would providers gain by acting together? A VCG price makes the truth best only for each one alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.engine.deployment import Launch
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import POLICY_ONLY, run_all, run_locally

Summary = dict[str, Any]


def cost_of(scenario: Scenario, provider: int, account: Mapping[str, float]) -> float:
    """Its users' waiting at its value of time, plus what it pays."""
    return scenario.provider_settings(provider).value_of_time * account["waiting_s"] + account["spending"]


def collusion(scenario: Scenario, launch: Launch) -> pd.DataFrame:
    """A row for each provider if all sit out, and one for the two that pay most if they merge.

    Both are measured against all bidding the truth. `revenue` is that of all operators.
    """
    names = scenario.contents.providers
    values = [scenario.provider_settings(number).value_of_time for number in range(len(names))]
    plays = [_all_playing(scenario, values, strategy) for strategy in ("truthful", "absent")]
    truthful, boycott = run_all(_summary, plays, launch, "running a boycott")
    books = list(truthful["providers"].values())
    usual = [cost_of(scenario, number, account) for number, account in enumerate(books)]
    rows = [
        _row("boycott", name, plays[1], number, boycott, usual[number]) for number, name in enumerate(names)
    ]

    kept, gone = pair = sorted(
        np.argsort([-account["spending"] for account in books], kind="stable")[:2].tolist()
    )
    waiting_s = [books[one]["waiting_s"] for one in pair]
    values[kept] = float(
        np.average([values[one] for one in pair], weights=waiting_s if any(waiting_s) else None)
    )
    merged = _merged(_all_playing(scenario, values, "truthful"), kept, gone)
    (merger,) = run_all(_summary, [merged], launch, "running a merger")
    rows.append(
        _row("merger", f"{names[kept]} + {names[gone]}", merged, kept, merger, usual[kept] + usual[gone])
    )
    return pd.DataFrame(rows)


def _all_playing(scenario: Scenario, values_of_time: list[float], strategy: str) -> Scenario:
    named = zip(scenario.contents.providers, values_of_time, strict=True)
    providers = {name: {"value_of_time": value, "strategy": strategy} for name, value in named}
    return scenario.changed(POLICY_ONLY | {"providers": providers})


def _merged(scenario: Scenario, kept: int, gone: int) -> Scenario:
    """The other stays, with no contents, so that every number and random draw is as it was."""
    provider = np.where(scenario.contents.provider == gone, kept, scenario.contents.provider)
    return replace(scenario, contents=replace(scenario.contents, provider=provider))


def _summary(scenario: Scenario) -> Summary:
    return run_locally(scenario).summary


def _row(
    play: str, label: str, scenario: Scenario, provider: int, summary: Summary, usual_cost: float
) -> Summary:
    account = summary["providers"][scenario.contents.providers[provider]]
    cost = cost_of(scenario, provider, account)
    return {
        "play": play,
        "provider": label,
        "waiting_s": account["waiting_s"],
        "spending": account["spending"],
        "revenue": sum(own["revenue"] for own in summary["operators"].values()),
        "cost": cost,
        "gain": usual_cost - cost,
        "gain_percent": 100 * (1 - cost / usual_cost) if usual_cost else None,
    }

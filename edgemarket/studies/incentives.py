"""What would each provider gain by shading its bids or sitting out, if the others did not change?"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.errors import InputError
from edgemarket.results.folder import Result, json_rows, summary_start
from edgemarket.runs.checks import checked_policy
from edgemarket.runs.launch import Launch
from edgemarket.runs.workspace import run_in_folder
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import POLICY_ONLY, run_all, run_locally
from edgemarket.studies.charts import Chart


def incentives(scenario: Scenario, shades: Sequence[float], launch: Launch) -> Result:
    """A provider's cost is its users' waiting at its value of time, plus what it pays."""
    policy = checked_policy(scenario)
    if policy not in ("market", "auction"):
        raise InputError(f"Providers bid only under the policies market and auction, not {policy}.")
    if not all(0 < shade < 1 for shade in shades):
        raise InputError("Each shade must be between 0 and 1.")
    plays: dict[str, dict[str, Any]] = {
        "truthful": {"strategy": "truthful", "options": {}},
        **{f"shade {shade:g}": {"strategy": "shading", "options": {"shade": shade}} for shade in shades},
        "sit out": {"strategy": "absent", "options": {}},
    }
    cases = [(number, play) for number in range(len(scenario.contents.providers)) for play in plays]

    def work(_: Path | None) -> Result:
        jobs = [(scenario, number, plays[play]) for number, play in cases]
        table = pd.DataFrame(run_all(_books, jobs, launch, "running deviations"))
        table.insert(1, "play", [play for _, play in cases])
        return _gains(scenario, table)

    return run_in_folder(scenario, launch, work)


def _books(job: tuple[Scenario, int, dict[str, Any]]) -> dict[str, Any]:
    """How one provider fares if it alone changes its play."""
    scenario, number, play = job
    name = scenario.contents.providers[number]
    given = {party: own.model_dump(exclude_unset=True) for party, own in scenario.settings.providers.items()}
    given[name] = given.get(name, {}) | play
    result = run_locally(scenario.changed(POLICY_ONLY | {"providers": given}))
    books, holdings = result.summary["providers"][name], result["holdings"]
    return {
        "provider": name,
        "waiting_s": books["waiting_s"],
        "spending": books["spending"],
        "cached_mb": holdings.loc[holdings["provider"] == name, "stored_mb"].sum() / scenario.epochs,
        "cost": scenario.provider_settings(number).value_of_time * books["waiting_s"] + books["spending"],
    }


def _gains(scenario: Scenario, table: pd.DataFrame) -> Result:
    truthful = table.groupby("provider")["cost"].transform("first")
    table["gain"] = truthful - table["cost"]
    table["gain_percent"] = 100 * (1 - table["cost"] / truthful.where(truthful > 0))
    gain = ("gain_percent", "cost saved (%)")
    chart = Chart("plays", "Gain over bidding truthfully", ("provider", ""), gain, "play", form="bars")
    free_ride = "incentives: what a provider that sits out still has cached, it rides free on."
    summary = summary_start("incentives", scenario) | {
        "plays": json_rows(table),
        "charts": [asdict(chart)],
        "assumptions": [*scenario.assumptions(), free_ride],
    }
    return Result(summary, {"plays": table})

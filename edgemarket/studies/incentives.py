"""What would each provider gain by shading its bids or sitting out, if the others did not change?"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.errors import InputError
from edgemarket.runs import folder as folders
from edgemarket.runs.controller import Progress, no_progress
from edgemarket.runs.folder import Result
from edgemarket.runs.launch import Launch
from edgemarket.runs.rules import checked_policy
from edgemarket.runs.run import workspace
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import QUIET, chart, run_all, run_locally


def incentives(
    scenario: Scenario,
    shades: Sequence[float],
    launch: Launch,
    out: Path | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> Result:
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
    given = {name: own.model_dump(exclude_unset=True) for name, own in scenario.settings.providers.items()}
    cases = [
        (number, name, play) for number, name in enumerate(scenario.contents.providers) for play in plays
    ]
    jobs = [
        (scenario.changed(QUIET | {"providers": given | {name: given.get(name, {}) | plays[play]}}), name)
        for _, name, play in cases
    ]
    with workspace(scenario, out, resume):
        books = run_all(_books, jobs, launch, progress, "running deviations")
        table = pd.DataFrame(
            {
                "provider": name,
                "play": play,
                **book,
                "cost": scenario.provider_settings(number).value_of_time * book["waiting_s"]
                + book["spending"],
            }
            for (number, name, play), book in zip(cases, books, strict=True)
        )
        truthful = table.groupby("provider")["cost"].transform("first")
        table = table.assign(
            gain=truthful - table["cost"],
            gain_percent=100 * (1 - table["cost"] / truthful.where(truthful > 0)),
        )
        summary = folders.heading("incentives", scenario) | {
            "plays": folders.rows(table),
            "charts": [
                chart(
                    "plays",
                    "Gain over bidding truthfully",
                    ("provider", ""),
                    ("gain_percent", "cost saved (%)"),
                    series="play",
                    form="bars",
                )
            ],
            "assumptions": [
                *scenario.notes,
                *scenario.demand.notes,
                "incentives: what a provider that sits out still has cached, it rides free on.",
            ],
        }
        return folders.kept(Result(summary, {"plays": table}), out)


def _books(job: tuple[Scenario, str]) -> dict[str, float]:
    scenario, provider = job
    result = run_locally(scenario)
    holdings, books = result["holdings"], result.summary["providers"][provider]
    cached_mb = holdings.loc[holdings["provider"] == provider, "stored_mb"].sum() / scenario.epochs
    return {"waiting_s": books["waiting_s"], "spending": books["spending"], "cached_mb": float(cached_mb)}

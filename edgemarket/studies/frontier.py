"""Delay against backhaul, as the price of a prefetch varies."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from edgemarket.briefing.policy import Policy
from edgemarket.errors import InputError
from edgemarket.results.figures import Figures, PolicyRun
from edgemarket.runs.deployment import Deployment
from edgemarket.runs.run import run_policy
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.charts import Chart

_COLUMNS = ("mean_delay_s", "hit_ratio", "backhaul_mbps", "miss_mbps", "prefetch_mbps")
_CHART = Chart(
    "frontier",
    "Delay against backhaul",
    ("backhaul_mbps", "backhaul, with prefetch (Mbit/s)"),
    ("mean_delay_s", "mean delay (s)"),
    "policy",
    note="The numbers are prefetch prices. Lower and further left is better.",
    tags="prefetch_price",
)


def priced_scenarios(
    scenario: Scenario, policies: Sequence[Policy], prices: Sequence[float]
) -> list[Scenario]:
    """One for each price, or an error before anything has run. A trace always gets a frontier, if only of points."""
    weighed = any(policy.planner == "market" for policy in policies)
    if prices and not weighed:
        raise InputError("Only market weighs a prefetch price, so it must be among the policies.")
    if scenario.traced and weighed and not prices:
        return [scenario]
    return [scenario.changed({"placement.prefetch_price": price}) for price in dict.fromkeys(prices)]


def frontier(
    policies: list[Policy],
    runs: list[PolicyRun],
    priced: list[Scenario],
    deployment: Deployment,
    checkpoints: Path | None,
) -> tuple[Figures, pd.DataFrame]:
    """Its part of a summary, and its table: a row for each price, and one for each policy that heeds none."""
    rows = []
    for policy, run in zip(policies, runs, strict=True):
        if policy.planner != "market":
            rows.append(_row(run, None))
            continue
        for scenario in priced:
            price, again = scenario.settings.placement.prefetch_price, run
            if price != run.scenario.settings.placement.prefetch_price:
                renamed = replace(policy, name=f"{policy.name} at {price!r}")  # For its checkpoints.
                again = run_policy(scenario, renamed, deployment, checkpoints, with_bound=False)
            rows.append(_row(again, price) | {"policy": policy.name})
    return {"frontier": rows, "charts": [asdict(_CHART)]}, pd.DataFrame(rows)


def _row(run: PolicyRun, price: float | None) -> Figures:
    figures = run.overall()
    return {"policy": run.policy, "prefetch_price": price, **{key: figures[key] for key in _COLUMNS}}

"""What would each party gain by departing from the truth, if the others did not change?"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.agents.strategies import MOST_MARKUP
from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import checked_policy
from edgemarket.engine.workspace import run_in_folder
from edgemarket.errors import InputError
from edgemarket.results.accounts import OVERLOAD_NOTE, money_note
from edgemarket.results.folder import Result, json_rows, summary_start
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import POLICY_ONLY, ray_kept_up, run_all, run_locally, with_party
from edgemarket.studies.charts import Chart
from edgemarket.studies.collusion import collusion, cost_of
from edgemarket.studies.negotiation.coalitions import MOST_OPERATORS
from edgemarket.studies.negotiation.misreports import misreports

_GAIN = ("gain_percent", "cost saved (%)")
_PROVIDERS = Chart("plays", "Gain over bidding truthfully", ("provider", ""), _GAIN, "play", form="bars")


def _operators_chart(currency: str) -> Chart:
    return Chart(
        "misreports",
        "An operator's true gain from talks",
        ("sharing_cost", f"declared sharing cost ({currency})"),
        ("gain_over_alone", f"gain over alone ({currency})"),
        "operator",
        where={"about": "sharing cost"},
    )


def incentives(
    scenario: Scenario, shades: Sequence[float], launch: Launch, markups: Sequence[float] = ()
) -> Result:
    policy = checked_policy(scenario).name
    if policy not in ("market", "auction"):
        raise InputError(f"Providers bid only under the policies market and auction, not {policy}.")
    if not all(0 < shade < 1 for shade in shades):
        raise InputError("Each shade must be between 0 and 1.")
    if not all(0 < markup <= MOST_MARKUP for markup in markups):
        raise InputError(f"Each share by which to overbid must be above 0 and at most {MOST_MARKUP:g}.")

    def work(_: Path | None) -> Result:
        operators = len(scenario.stations.operators)
        with ray_kept_up(launch):
            tables = {"plays": provider_plays(scenario, shades, markups, launch)}
            if len(scenario.contents.providers) > 1:
                tables["collusion"] = collusion(scenario, launch)
            if 2 <= operators <= MOST_OPERATORS:
                tables |= misreports(scenario, launch)
        notes = [*scenario.assumptions(), money_note(scenario)]
        notes += [OVERLOAD_NOTE] if tables["plays"]["overloaded"].any() else []
        notes.append("incentives: what a provider that sits out still has cached, it rides free on.")
        if "collusion" in tables:
            notes.append(
                "incentives: a merged provider has one value of time, the mean over its users' waiting."
            )
        if operators > MOST_OPERATORS:
            notes.append(
                f"incentives: operators' misreports are measured only for up to {MOST_OPERATORS} operators."
            )
        summary = summary_start("incentives", scenario) | {
            **{name: json_rows(table) for name, table in tables.items()},
            "charts": [
                asdict(chart)
                for chart in (_PROVIDERS, _operators_chart(scenario.settings.money.currency))
                if chart.table in tables
            ],
            "assumptions": notes,
        }
        return Result(summary, tables)

    return run_in_folder(scenario, launch, work)


def provider_plays(
    scenario: Scenario, shades: Sequence[float], markups: Sequence[float], launch: Launch
) -> pd.DataFrame:
    """A provider's cost is its users' waiting at its value of time, plus what it pays."""
    plays: dict[str, tuple[str, dict[str, float]]] = {
        "truthful": ("truthful", {}),
        **{f"shade {shade:g}": ("shading", {"shade": shade}) for shade in shades},
        **{f"overbid {markup:g}": ("overbidding", {"markup": markup}) for markup in markups},
        "sit out": ("absent", {}),
    }
    cases = [(number, play) for number in range(len(scenario.contents.providers)) for play in plays]
    jobs = [(scenario, number, *plays[play]) for number, play in cases]
    table = pd.DataFrame(run_all(_account_of, jobs, launch, "running deviations"))
    table.insert(1, "play", [play for _, play in cases])
    truthful = table.groupby("provider")["cost"].transform("first")
    return table.assign(
        gain=truthful - table["cost"],
        gain_percent=100 * (1 - table["cost"] / truthful.where(truthful > 0)),
        overloaded=table.pop("overloaded"),
    )


def _account_of(job: tuple[Scenario, int, str, dict[str, float]]) -> dict[str, Any]:
    """How one provider fares if it alone changes its play."""
    scenario, number, strategy, options = job
    name = scenario.contents.providers[number]
    played = with_party(scenario, "providers", name, {"strategy": strategy, "options": options})
    result = run_locally(played.changed(POLICY_ONLY))
    account, holdings = result.summary["providers"][name], result["holdings"]
    return {
        "provider": name,
        "waiting_s": account["waiting_s"],
        "spending": account["spending"],
        "cached_mb": holdings.loc[holdings["provider"] == name, "stored_mb"].sum() / scenario.epochs,
        "cost": cost_of(scenario, number, account),
        "overloaded": bool(result.summary["overloaded"]) and not scenario.traced,
    }

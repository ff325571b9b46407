"""Several policies on one scenario, and delay against backhaul as the price of a prefetch varies."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from edgemarket import limits
from edgemarket.briefing.policy import HINDSIGHT, Policy, usual_spelling
from edgemarket.briefing.rules import playbook_for
from edgemarket.engine.deployment import Deployment, Launch
from edgemarket.engine.footprint import check_memory
from edgemarket.engine.preflight import checked_policy
from edgemarket.engine.run import run_policy, warm_deployment
from edgemarket.engine.workspace import run_in_folder
from edgemarket.errors import InputError
from edgemarket.results.accounts import accounts
from edgemarket.results.figures import Figures, PolicyRun, as_row
from edgemarket.results.folder import Result, summary_start
from edgemarket.results.summary import assumptions, incidents, losses
from edgemarket.scenario.loading import reseeded
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import TABLE
from edgemarket.studies.cases import ray_kept_up
from edgemarket.studies.charts import Chart
from edgemarket.studies.replication import over_seeds

_COLUMNS = ("mean_delay_s", "hit_ratio", "backhaul_mbps", "miss_mbps", "prefetch_mbps", "control_mbps")
_CHART = Chart(
    "frontier",
    "Delay against backhaul",
    ("backhaul_mbps", "backhaul, with prefetch (Mbit/s)"),
    ("mean_delay_s", "mean delay (s)"),
    "policy",
    note="The numbers are prefetch prices. Lower and further left is better.",
    tags="prefetch_price",
)


def compare(
    scenario: Scenario,
    names: Sequence[str],
    launch: Launch,
    prefetch_prices: Sequence[float] = (),
    seeds: int = 1,
) -> Result:
    """With no policies named: the model's, but for the slow `refined` and for `mpc-csa`, which is `popular`.

    A trace adds `hybrid` and three reactive ones. A table of a placement is always among them.
    """
    if not (isinstance(seeds, int) and 1 <= seeds <= limits.SEEDS):
        raise InputError(f"seeds must be a whole number from 1 to {limits.SEEDS:,}, not {seeds!r}.")
    usual = [name for name in playbook_for(scenario).policies if name not in ("refined", "mpc-csa")]
    names = names or [*usual, *(("hybrid", "lru", "s3fifo", "lfu-decay") if scenario.traced else ())]
    names = [*names, TABLE] if scenario.placement and TABLE not in map(usual_spelling, names) else names
    # Noted in the scenario, so that a resumed comparison is the same one.
    scenario = scenario.changed({"policy": ",".join(names)})
    policies = [checked_policy(scenario, name) for name in dict.fromkeys(map(usual_spelling, names))]
    priced = priced_scenarios(scenario, policies, prefetch_prices)

    def once(scenario: Scenario, launch: Launch, priced: list[Scenario], checkpoints: Path | None) -> Result:
        with warm_deployment(scenario, launch, policies) as deployment:
            runs = [
                run_policy(scenario, policy, deployment, checkpoints, with_bound=policy is policies[0])
                for policy in deployment.progress.in_turn(policies)
            ]
            result = _side_by_side(scenario, runs)
            if priced:
                more, result.tables["frontier"] = frontier(policies, runs, priced, deployment, checkpoints)
                result.summary.update(more)
        return result

    def work(checkpoints: Path | None) -> Result:
        check_memory(scenario, launch, policies)
        if seeds == 1:
            return once(scenario, launch, priced, checkpoints)
        with ray_kept_up(launch):
            results = [once(scenario, _part_of(launch, 0, seeds), priced, checkpoints)]
            for number in range(1, seeds):
                other = reseeded(scenario, scenario.settings.seed + number)
                if other.placement:  # A seed may give contents other sizes.
                    checked_policy(other, TABLE)
                own = checkpoints and checkpoints / f"seed-{other.settings.seed}"
                results.append(once(other, _part_of(launch, number, seeds), [], own))
        return over_seeds(results)

    return run_in_folder(scenario, launch, work)


def _part_of(launch: Launch, number: int, seeds: int) -> Launch:
    def progress(doing: str, share_done: float) -> None:
        launch.progress(f"seed {number + 1} of {seeds}, {doing}", (number + share_done) / seeds)

    return replace(launch, progress=progress)


def in_play(policies: Sequence[str], prefetch_prices: Sequence[float]) -> list[str] | None:
    """The policies that a comparison may run, or None for any."""
    return [*policies, *["market"] * bool(prefetch_prices)] if policies else None


def _side_by_side(scenario: Scenario, runs: list[PolicyRun]) -> Result:
    figures = {run.policy: run.overall() for run in runs}
    bound = {"lower_bound_s": figures[runs[0].policy]["lower_bound_s"]}  # It holds for any policy.
    for run in runs:
        effort = run.effort()
        figures[run.policy] |= bound | {"rounds": effort.rounds, "control_s": effort.control_s}
    if best_static := figures.get(HINDSIGHT):
        for row in figures.values():
            row |= _regret(row, best_static)
    summary = {
        **summary_start("compare", scenario),
        **bound,
        "policies": {run.policy: figures[run.policy] | accounts(run) for run in runs},
        "failed_agents": sorted({name for run in runs for name in run.failed_agents()}),
        "losses": losses(runs),
        "incidents": [incident for run in runs for incident in incidents(run)],
        "assumptions": list(dict.fromkeys(note for run in runs for note in assumptions(run))),
    }
    rows = [as_row({"policy": name, **row}) for name, row in figures.items()]
    epochs = [row for run in runs for row in run.by_epoch()]
    return Result(summary, {"comparison": pd.DataFrame(rows), "epochs": pd.DataFrame(epochs)})


def _regret(figures: Figures, best_static: Figures) -> Figures:
    """Over all reported requests. It is negative for a policy that beats every fixed placement."""
    waiting_s, best_s = ((row["mean_delay_s"] or 0.0) * row["requests"] for row in (figures, best_static))
    return {"regret_s": waiting_s - best_s, "regret_misses": figures["misses"] - best_static["misses"]}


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

"""Several policies on one scenario."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from edgemarket.briefing.policy import usual_spelling
from edgemarket.briefing.rules import playbook_for
from edgemarket.results.figures import PolicyRun, as_row
from edgemarket.results.folder import Result, summary_start
from edgemarket.results.summary import assumptions, incidents, losses
from edgemarket.runs.checks import checked_policy
from edgemarket.runs.footprint import check_memory
from edgemarket.runs.launch import Launch
from edgemarket.runs.run import run_policy, warm_deployment
from edgemarket.runs.workspace import run_in_folder
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.frontier import frontier, priced_scenarios


def compare(
    scenario: Scenario, names: Sequence[str], launch: Launch, prefetch_prices: Sequence[float] = ()
) -> Result:
    """With no policies named: the model's, but for the slow `refined` and for `mpc-csa`, which is `popular`.

    A trace adds `hybrid` and three reactive ones.
    """
    usual = [name for name in playbook_for(scenario).policies if name not in ("refined", "mpc-csa")]
    names = names or [*usual, *(("hybrid", "lru", "s3fifo", "lfu-decay") if scenario.traced else ())]
    # Noted in the scenario, so that a resumed comparison is the same one.
    scenario = scenario.changed({"policy": ",".join(names)})
    policies = [checked_policy(scenario, name) for name in dict.fromkeys(map(usual_spelling, names))]
    priced = priced_scenarios(scenario, policies, prefetch_prices)

    def work(checkpoints: Path | None) -> Result:
        check_memory(scenario, launch, policies)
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

    return run_in_folder(scenario, launch, work)


def in_play(policies: Sequence[str], prefetch_prices: Sequence[float]) -> list[str] | None:
    """The policies that a comparison may run, or None for any."""
    return [*policies, *["market"] * bool(prefetch_prices)] if policies else None


def _side_by_side(scenario: Scenario, runs: list[PolicyRun]) -> Result:
    figures = {run.policy: run.overall() for run in runs}
    bound = {"lower_bound_s": figures[runs[0].policy]["lower_bound_s"]}  # It holds for any policy.
    for run in runs:
        effort = run.effort()
        figures[run.policy] |= bound | {"rounds": effort.rounds, "control_s": effort.control_s}
    summary = {
        **summary_start("compare", scenario),
        **bound,
        "policies": figures,
        "failed_agents": sorted({name for run in runs for name in run.failed_agents()}),
        "losses": losses(runs),
        "incidents": [incident for run in runs for incident in incidents(run)],
        "assumptions": list(dict.fromkeys(note for run in runs for note in assumptions(run))),
    }
    rows = [as_row({"policy": name, **row}) for name, row in figures.items()]
    epochs = [row for run in runs for row in run.by_epoch()]
    return Result(summary, {"comparison": pd.DataFrame(rows), "epochs": pd.DataFrame(epochs)})

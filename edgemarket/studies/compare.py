"""Several policies on one scenario."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from edgemarket.coordinator.policies import PLACEMENT
from edgemarket.runs.checks import checked_policy
from edgemarket.runs.controller import OnProgress, no_progress
from edgemarket.runs.figures import Outcome
from edgemarket.runs.folder import Result, summary_start
from edgemarket.runs.launch import Launch
from edgemarket.runs.run import run_policy, started
from edgemarket.runs.summary import assumptions, incidents
from edgemarket.runs.workspace import run_in_folder
from edgemarket.scenario.scenario import Scenario


def compare(
    scenario: Scenario,
    policies: Sequence[str],
    launch: Launch,
    out: Path | None = None,
    resume: bool = False,
    progress: OnProgress = no_progress,
) -> Result:
    """With no policies named, all of the model's but `refined`, which is slow on a large network."""
    usual = [name for name in PLACEMENT[scenario.settings.model] if name not in ("refined", "mpc-csa")]
    policies = policies or [*usual, *(("hybrid", "lru", "s3fifo") if scenario.traced else ())]
    # Noted in the scenario, so that a resumed comparison is the same one.
    scenario = scenario.changed({"policy": ",".join(policies)})
    policies = list(dict.fromkeys(checked_policy(scenario, policy) for policy in policies))

    def work(checkpoints: Path | None) -> Result:
        with started(scenario, launch, policies, progress) as deployment:
            outcomes = [
                run_policy(scenario, name, deployment, checkpoints, progress, with_bound=name == policies[0])
                for name in policies
            ]
        return _side_by_side(scenario, outcomes)

    return run_in_folder(scenario, out, resume, work)


def _side_by_side(scenario: Scenario, outcomes: list[Outcome]) -> Result:
    figures = {outcome.policy: outcome.overall() for outcome in outcomes}
    bound = {"lower_bound_s": figures[outcomes[0].policy]["lower_bound_s"]}  # It holds for any policy.
    for outcome in outcomes:
        figures[outcome.policy] |= bound | {key: outcome.total(key) for key in ("rounds", "control_s")}
    summary = {
        **summary_start("compare", scenario),
        **bound,
        "policies": figures,
        "failed_agents": sorted({name for outcome in outcomes for name in outcome.failed_agents()}),
        "incidents": [incident for outcome in outcomes for incident in incidents(outcome)],
        "assumptions": list(dict.fromkeys(note for outcome in outcomes for note in assumptions(outcome))),
    }
    rows = [{"policy": name, **row, "overloaded": len(row["overloaded"])} for name, row in figures.items()]
    epochs = [row for outcome in outcomes for row in outcome.by_epoch()]
    return Result(summary, {"comparison": pd.DataFrame(rows), "epochs": pd.DataFrame(epochs)})

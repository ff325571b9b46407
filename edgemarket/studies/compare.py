"""Several policies on one scenario."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from edgemarket.coordinator.policies import PLACEMENT
from edgemarket.runs import folder as folders
from edgemarket.runs.controller import Progress, no_progress
from edgemarket.runs.folder import Result
from edgemarket.runs.launch import Launch
from edgemarket.runs.rules import checked_policy
from edgemarket.runs.run import run_policy, started, workspace
from edgemarket.runs.summary import assumptions, incidents
from edgemarket.scenario.scenario import Scenario


def compare(
    scenario: Scenario,
    policies: Sequence[str],
    launch: Launch,
    out: Path | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """With no policies named, all of the model's but `refined`, which is slow on a large network."""
    usual = [name for name in PLACEMENT[scenario.settings.model] if name not in ("refined", "mpc-csa")]
    policies = policies or [*usual, *(("hybrid", "lru", "s3fifo") if scenario.traced else ())]
    scenario = scenario.changed(
        {"policy": ",".join(policies)}
    )  # So that a resumed comparison is the same one.
    policies = list(dict.fromkeys(checked_policy(scenario, policy) for policy in policies))
    with workspace(scenario, out, resume) as checkpoints:
        if out and (out / folders.SUMMARY).exists():
            return folders.read_result(out)
        with started(scenario, launch, policies, progress) as deployment:
            outcomes = [
                run_policy(
                    scenario, policy, deployment, checkpoints, progress, with_bound=policy == policies[0]
                )
                for policy in policies
            ]
        figures = {outcome.policy: outcome.overall() for outcome in outcomes}
        for outcome in outcomes:
            figures[outcome.policy] |= {
                "lower_bound_s": figures[policies[0]]["lower_bound_s"],
                **{
                    key: sum(record.facts[key] for record in outcome.records)
                    for key in ("rounds", "control_s")
                },
            }
        summary = folders.heading("compare", scenario) | {
            "lower_bound_s": figures[policies[0]]["lower_bound_s"],
            "policies": figures,
            "failed_agents": sorted({name for outcome in outcomes for name in outcome.failed_agents()}),
            "incidents": [incident for outcome in outcomes for incident in incidents(outcome)],
            "assumptions": list(dict.fromkeys(note for outcome in outcomes for note in assumptions(outcome))),
        }
        rows = [
            {"policy": policy, **row, "overloaded": len(row["overloaded"])} for policy, row in figures.items()
        ]
        tables = {
            "comparison": pd.DataFrame(rows),
            "epochs": pd.DataFrame([row for one in outcomes for row in one.by_epoch()]),
        }
        return folders.kept(Result(summary, tables), out)

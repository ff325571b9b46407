"""Running a scenario."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from edgemarket.errors import InputError
from edgemarket.runs import folder as folders
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.controller import Controller, Progress, no_progress
from edgemarket.runs.figures import Outcome
from edgemarket.runs.folder import Result
from edgemarket.runs.launch import LOCAL, Deployment, Launch, deploy
from edgemarket.runs.replay import check_window, divide, replay
from edgemarket.runs.rules import checked_policy
from edgemarket.runs.summary import summarise
from edgemarket.runs.tables import run_tables
from edgemarket.scenario.loading import load_scenario
from edgemarket.scenario.scenario import Scenario

BASELINES = ("none", "popular")


def run_scenario(
    scenario: Scenario,
    launch: Launch,
    out: Path | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> Result:
    policy = checked_policy(scenario)
    scenario = scenario if scenario.settings.policy == policy else scenario.changed({"policy": policy})
    with workspace(scenario, out, resume) as checkpoints:
        if out and (out / folders.SUMMARY).exists():
            return folders.read_result(out)
        with started(scenario, launch, [policy], progress) as deployment:
            outcome = run_policy(scenario, policy, deployment, checkpoints, progress)
            baselines = [
                replace(outcome, policy=name)
                if name == policy
                else run_policy(scenario, name, deployment, checkpoints, progress, with_bound=False)
                for name in (BASELINES if scenario.settings.baselines else ())
            ]
        tables = run_tables(outcome, [baseline for baseline in baselines if baseline.policy != policy])
        return folders.kept(Result(summarise(outcome, baselines, tables, launch, deployment), tables), out)


def run_policy(
    scenario: Scenario,
    policy: str,
    deployment: Deployment,
    checkpoints: Path | None = None,
    progress: Progress = no_progress,
    with_bound: bool = True,
) -> Outcome:
    division = divide(scenario, policy)
    records = Controller(
        division.planned, division.planner, deployment, Checkpoints(checkpoints, policy), progress, with_bound
    ).run()
    return Outcome(scenario, policy, records, replay(division, records) if scenario.traced else None)


@contextmanager
def workspace(scenario: Scenario, out: Path | None, resume: bool) -> Iterator[Path | None]:
    """Hold the result folder against a second run, and yield where its checkpoints go."""
    check_window(scenario)
    if out is None:
        if resume:
            raise InputError("To resume, name the run's folder with --out.")
        yield None
        return
    folders.start_folder(out, scenario, resume)
    lock = out / ".lock.partial"
    try:
        with FileLock(lock, blocking=False):
            yield out / folders.CHECKPOINTS
            shutil.rmtree(out / folders.CHECKPOINTS, ignore_errors=True)
    except Timeout:
        raise InputError(f"Another run is still writing to {out}.") from None
    except InputError:
        if (
            not resume and not (out / folders.CHECKPOINTS).exists()
        ):  # Nothing ran, so the folder is free again.
            (out / folders.SCENARIO).unlink()
        raise
    lock.unlink(missing_ok=True)


@contextmanager
def started(
    scenario: Scenario, launch: Launch, policies: list[str], progress: Progress
) -> Iterator[Deployment]:
    if launch.runtime != "local":
        progress("loading kernels", 0.0)
        _rehearse(scenario, policies)
        progress(f"starting {launch.runtime}", 0.0)
    with deploy(scenario, launch) as deployment:
        yield deployment


def _rehearse(scenario: Scenario, policies: list[str]) -> None:
    """Compile the kernels once, on a toy network. On a new install every host would otherwise do so at once."""
    settings = scenario.settings
    toy = {
        "model": settings.model,
        "stations.count": 2,
        "stations.cache_mb": 60,
        "contents.count": 8,
        "coded.stations_per_km2": 50,
    }
    rehearsal = load_scenario(toy | {"flow.maps": settings.flow.maps})
    with deploy(rehearsal, LOCAL) as deployment:
        for policy in policies:
            planner = divide(rehearsal, policy).planner
            run_policy(rehearsal, "popular" if ":" in planner else planner, deployment, with_bound=False)

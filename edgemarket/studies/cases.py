"""Running many scenarios, each in one process, and averaging over seeds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from edgemarket.engine.deployment import LOCAL, Launch
from edgemarket.engine.run import run_scenario
from edgemarket.results.folder import Result
from edgemarket.runtime.ray.session import ray_session
from edgemarket.runtime.ray.tasks import Done, Job, run_jobs
from edgemarket.scenario.scenario import Scenario

POLICY_ONLY = {"baselines": False, "placement.bound_iterations": 0}


def ray_kept_up(launch: Launch) -> AbstractContextManager[None]:
    return ray_session(launch.ray_address) if launch.runtime == "ray" else nullcontext()


def with_party(scenario: Scenario, section: str, name: str, keys: Mapping[str, object]) -> Scenario:
    """With other keys for one of the `providers` or `operators`. Its name may have dots, so is not put in a key."""
    parties = getattr(scenario.settings, section)
    given = {party: own.model_dump(exclude_unset=True) for party, own in parties.items()}
    return scenario.changed({section: given | {name: {**given.get(name, {}), **keys}}})


def run_locally(scenario: Scenario) -> Result:
    return run_scenario(scenario, LOCAL)


def run_all(work: Callable[[Job], Done], jobs: Sequence[Job], launch: Launch, doing: str) -> list[Done]:
    """Results in the order of the jobs. One failure fails them all."""
    done = dict(each_as_done(work, jobs, launch, doing))
    return [done[number] for number in range(len(jobs))]


def each_as_done(
    work: Callable[[Job], Done], jobs: Sequence[Job], launch: Launch, doing: str
) -> Iterator[tuple[int, Done]]:
    """Likewise, each with its job's number as it finishes."""
    launch.progress(doing, 0.0)
    outcomes = run_jobs(work, enumerate(jobs), launch.runtime == "ray", launch.ray_address)
    for count, (number, outcome) in enumerate(outcomes, 1):
        if isinstance(outcome, Exception):
            raise outcome
        yield number, outcome
        launch.progress(f"{doing}: {count} of {len(jobs)}", count / len(jobs))


def with_intervals(rows: pd.DataFrame, by: list[str], metrics: list[str]) -> pd.DataFrame:
    """Each metric's mean and its 95% interval (Student's t). A mean is left out if any replication lacks the value."""
    hidden = {key: f"_{key}" for key in by}  # A key may have the name of a metric.
    long = rows.rename(columns=hidden).melt(list(hidden.values()), metrics, "metric").astype({"value": float})
    values = long.groupby([*hidden.values(), "metric"], sort=False, dropna=False)["value"]
    complete = values.count() == values.size()
    table = pd.DataFrame({"replications": values.size(), "mean": values.mean().where(complete)})
    half = stdtrit(table["replications"] - 1, 0.975) * values.std() / np.sqrt(table["replications"])
    table = table.assign(low=table["mean"] - half, high=table["mean"] + half).reset_index()
    return table.rename(columns={f"_{key}": key for key in by})

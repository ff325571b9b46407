"""The Python API. Each function takes a scenario or its name, and writes a folder only if given `out`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import prepared
from edgemarket.engine.run import run_scenario
from edgemarket.results import folder
from edgemarket.results.folder import Result
from edgemarket.scenario.loading import PathLike, load_scenario
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import policy_names
from edgemarket.studies import compare as comparison
from edgemarket.studies.negotiation import negotiate as negotiation
from edgemarket.studies.sizing import study as sizing

if TYPE_CHECKING:
    from edgemarket.gym.environments import ParallelCachingEnv, SharedPolicyEnv


def run(
    scenario: Scenario | PathLike = "demo",
    *,
    policy: str | None = None,
    runtime: str = "ray",
    actors: int | str = "auto",
    address: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
) -> Result:
    """Run the controller on a `Scenario`, a built-in name or a path.

    Keyword arguments are like the flags of the same name. The result folder and its report are written only with
    `out`. A Ray that is already running in this process is used, and left running. Otherwise each call starts and
    ends its own, so in a notebook prefer `runtime="local"` or a standing cluster.
    """
    loaded = _loaded(scenario).changed({"policy": policy}) if policy else _loaded(scenario)
    launch = Launch(runtime, actors, address, _folder(out), resume)
    return _reported(run_scenario(prepared(loaded, launch, "run"), launch))


def compare(
    scenario: Scenario | PathLike,
    policies: Sequence[str],
    *,
    runtime: str = "ray",
    actors: int | str = "auto",
    address: str | None = None,
    out: PathLike | None = None,
    prefetch_prices: Sequence[float] = (),
    seeds: int = 1,
) -> Result:
    """Run several policies on the same demand. The table `comparison` has a row for each.

    With `prefetch_prices`, `market` also runs at each price, and the table `frontier` has delay against backhaul.
    With several `seeds`, the figures are means, and the table `intervals` has their confidence intervals.
    """
    names = policy_names(policies) if isinstance(policies, str) else policies
    launch = Launch(runtime, actors, address, _folder(out))
    loaded = prepared(_loaded(scenario), launch, "compare", comparison.in_play(names, prefetch_prices))
    return _reported(comparison.compare(loaded, names, launch, list(prefetch_prices), seeds))


def negotiate(
    scenario: Scenario | PathLike,
    *,
    runtime: str = "ray",
    address: str | None = None,
    out: PathLike | None = None,
    forms: Sequence[str] = (),
) -> Result:
    """Let the operators bargain over sharing.

    To apply the deal, pass the result's `summary["agreement"]` to `load_scenario` as `settings`. `forms` lists the
    forms of sharing to choose among: `caches`, `radios` and `both`.
    """
    loaded = _loaded(scenario).changed({"sharing.forms": forms}) if forms else _loaded(scenario)
    launch = Launch(runtime, "auto", address, _folder(out))
    return _reported(negotiation.negotiate(prepared(loaded, launch, "negotiate"), launch))


def size(
    scenario: Scenario | PathLike,
    *,
    runtime: str = "ray",
    address: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
) -> Result:
    """Choose each station's cache size, or none. To apply the advice, pass the table `sites` to `load_scenario`."""
    launch = Launch(runtime, "auto", address, _folder(out), resume)
    return _reported(sizing.size(prepared(_loaded(scenario), launch, "size"), launch))


def parallel_env(
    task_or_scenario: Scenario | PathLike | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> "ParallelCachingEnv":
    """Make a PettingZoo `ParallelEnv` from a task, a scenario or a trace's path.

    Each station with a cache is an agent. It needs `edgemarket[rl]`.
    """
    with _needing_the_extra():
        from edgemarket.gym.environments import ParallelCachingEnv
        from edgemarket.gym.task import Task
    return ParallelCachingEnv(Task(task_or_scenario, settings))


def gym_env(
    task_or_scenario: Scenario | PathLike | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> "SharedPolicyEnv":
    """Like `parallel_env`, but make a Gymnasium `Env` whose arrays have a row for each agent."""
    with _needing_the_extra():
        from edgemarket.gym.environments import SharedPolicyEnv
        from edgemarket.gym.task import Task
    return SharedPolicyEnv(Task(task_or_scenario, settings))


@contextmanager
def _needing_the_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f"The environment needs {error.name}. Install it with: pip install 'edgemarket[rl]'"
        raise ModuleNotFoundError(advice, name=error.name) from None


def read_result(path: PathLike) -> Result:
    """Open a result folder that any command wrote."""
    return folder.read_result(Path(path))


def _loaded(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def _folder(out: PathLike | None) -> Path | None:
    return None if out is None else Path(out)


def _reported(result: Result) -> Result:
    if result.folder:
        from edgemarket.report.page import write_report  # Matplotlib is slow to load.

        write_report(result, result.folder)
    return result

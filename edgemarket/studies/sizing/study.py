"""From a scenario to advice: size the caches on one part of its requests, and judge them on the rest."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.policy import HINDSIGHT
from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import announce, checked_policy
from edgemarket.engine.workspace import run_in_folder
from edgemarket.errors import InputError
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.traces import Trace
from edgemarket.results.folder import Result
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import TABLE
from edgemarket.studies.cases import ray_kept_up
from edgemarket.studies.sizing.advice import advice, cost_warnings
from edgemarket.studies.sizing.economics import sizes_on_offer, within_budget
from edgemarket.studies.sizing.proposals import Proposer
from edgemarket.studies.sizing.runs import Runs, affordable_runs
from edgemarket.studies.sizing.search import by_own_curves, improve, search_single_size

_FEWEST_JUDGED = 8
_WARM_UP = 0.25  # Of the requests that caches are sized on, those that only fill them.


def size(scenario: Scenario, launch: Launch) -> Result:
    policy = checked_policy(scenario).name
    if policy in ("none", TABLE, HINDSIGHT):
        raise InputError(
            f"size needs a policy that fills caches of any size by itself, and '{policy}' does not."
        )
    scenario = scenario.changed({"policy": policy, "sharing.closed_caches": [], **_split(scenario)})
    announce(cost_warnings(scenario))
    training = _earlier_part(scenario) if scenario.traced else scenario
    sizes = sizes_on_offer(training)

    def work(checkpoints: Path | None) -> Result:
        def runs_of(part: Scenario, name: str, allowed: int, start: float, share: float) -> Runs:
            def progress(doing: str, done: float) -> None:
                launch.progress(f"{name}: {doing}", start + share * done)

            return Runs(part, replace(launch, progress=progress), checkpoints and checkpoints / name, allowed)

        allowed = affordable_runs(training)
        tried = judged = runs_of(training, "sizing", allowed, 0.0, 0.6 if scenario.traced else 1.0)
        with ray_kept_up(launch):
            proposer = _search(tried, sizes)
            if scenario.traced:
                judged = runs_of(scenario, "judging", max(allowed // 3, _FEWEST_JUDGED), 0.6, 0.4)
                _judge(judged, tried, sizes)
        return advice(judged, tried, proposer)

    return run_in_folder(scenario, launch, work)


def _split(scenario: Scenario) -> dict[str, float]:
    """A trace is judged from `trace.report_from_s`, so a plain run of the stored scenario agrees."""
    trace, settings = scenario.requests, scenario.settings
    if not isinstance(trace, Trace) or settings.trace.report_from_s:
        return {}
    count = np.searchsorted(trace.time_s, scenario.epochs * settings.epoch_s)
    if not (split_s := float(trace.time_s[int(settings.sizing.train_share * count)])):
        raise InputError(
            "size: the trace has too few different times to be cut into one part to size on and one to judge."
        )
    return {"trace.report_from_s": split_s}


def _earlier_part(scenario: Scenario) -> Scenario:
    """It knows nothing of the later requests, not even their contents' sizes."""
    assert isinstance(scenario.requests, Trace)
    trace, contents = scenario.requests.before(scenario.settings.trace.report_from_s), scenario.contents
    count, size_bytes = len(trace.names), np.ones(len(trace.names), np.int64)
    np.maximum.at(size_bytes, trace.content, trace.logged_bytes)
    popularity = np.bincount(trace.content) / len(trace)
    known = Contents(
        contents.ids[:count], contents.providers, contents.provider[:count], size_bytes, popularity
    )
    warm_s = float(trace.time_s[int(_WARM_UP * len(trace))])
    return replace(scenario, requests=trace, contents=known).changed({"trace.report_from_s": warm_s})


def _search(runs: Runs, sizes: Ints) -> Proposer | None:
    scenario, proposer, single_bytes = runs.scenario, None, 0
    unit, briefer = np.arange(len(scenario.stations)), briefer_for(scenario)
    for number, group in enumerate(briefer.groups if briefer.has_equal_caches else ()):
        unit[group] = number
    if scenario.model.has_size_estimate:
        runs.launch.progress("estimating", 0.0)
        proposer = Proposer(scenario, sizes)
        first, single_bytes = proposer.best(), proposer.best_single_size()
        runs.allowed = affordable_runs(scenario, int(first.cache_bytes.sum()))
        runs.run([first.cache_bytes, runs.no_caches, runs.no_caches + single_bytes])
        proposer.calibrate(first, runs.saved(runs[first.cache_bytes]))
        if runs.left:
            single_bytes = proposer.best_single_size()
            runs.run([proposer.best().cache_bytes, runs.no_caches + single_bytes])
    runs.run([runs.no_caches])
    is_trusted = proposer and not scenario.traced
    search_single_size(runs, sizes, single_bytes, runs.left // 5 if is_trusted else runs.left // 2)
    if not is_trusted or runs.left > 10:
        runs.run([by_own_curves(runs, sizes, unit)])
    if (
        not runs.with_caches()
    ):  # The budget is too small for one size everywhere, and nothing else was proposed.
        busiest = unit[runs[runs.no_caches].usage.waiting_s.argmax()]
        runs.run([within_budget(np.where(unit == busiest, sizes[-1], 0), sizes, runs.prices)])
    improve(runs, sizes, unit)
    return proposer


def _judge(judged: Runs, tried: Runs, sizes: Ints) -> None:
    """The rival is the single size that is best on the judged requests themselves."""
    ranked = tried.with_caches()
    single = [one.cache_bytes for one in ranked if one.is_uniform][:1]
    judged.run([judged.no_caches, *(one.cache_bytes for one in ranked[:1]), *single])
    search_single_size(judged, sizes, single[0][0] if single else 0, judged.left)
    for leader in judged.with_caches()[:1]:
        if leader.is_uniform:  # It may be the advice, so it is worth getting right.
            search_single_size(judged, sizes, leader.cache_bytes[0], _FEWEST_JUDGED)

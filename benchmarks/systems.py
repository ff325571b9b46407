"""Whole runs."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import edgemarket
from benchmarks import plain
from benchmarks.timing import Row, race
from edgemarket.briefing.briefer import Topology
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, Launch, deploy
from edgemarket.engine.run import run_policy
from edgemarket.runtime.ray.session import ray_session
from edgemarket.studies.cases import POLICY_ONLY
from edgemarket.studies.sweep import Sweep, sweep


def csa_convergence():
    for work, name, settings in (
        ("qu2018", "qu2018", {}),
        ("qu2018 at load 0.8", "qu2018", {"demand.rate_per_s": None, "demand.load": 0.8}),
    ):
        common = POLICY_ONLY | settings | {"flow.gap": 1e-5, "flow.iterations": 1000, "policy": "mpc-csa"}
        scenarios = [
            edgemarket.load_scenario(name, common | {"flow.fixed_step": step}) for step in (None, 0.5)
        ]
        ours, fixed = (edgemarket.run(scenario, runtime="local").summary for scenario in scenarios)
        reached = fixed["details"]["association_gap"] <= 1e-5
        # Each delay is within its own gap of the optimum.
        assert (
            abs(ours["mean_delay_s"] / fixed["mean_delay_s"] - 1)
            <= fixed["details"]["association_gap"] + 1e-5
        )
        counts = [summary["details"]["association_iterations"] for summary in (ours, fixed)]
        yield Row(
            f"CSA to a gap of 1e-5, {work}",
            "step 0.5" if reached else "step 0.5, not there yet",
            *counts,
            2,
            "iterations",
        )


def auction_day():
    scenario = edgemarket.load_scenario("hu2016")
    station = Topology(scenario).coverage.station
    covers = (station[..., None] == np.arange(24)).any(axis=1)

    def ours():
        with deploy(scenario, LOCAL) as deployment:
            return run_policy(
                scenario, parse_policy(scenario, "auction"), deployment, with_bound=False
            ).overall()["epoch_mean_delay_s"]

    def theirs():
        hours = map(scenario.demand.at, range(24))
        owner = scenario.contents.provider
        return np.mean(
            [
                plain.overlap_hour(covers, hour.users, hour.popularity, hour.size_bytes, owner, 2e10, 50)
                for hour in hours
            ]
        )

    times_s = race(ours, theirs, agree=lambda one, other: np.isclose(one, other, rtol=1e-3), repeats=3)
    yield Row("An hu2016 day through local agents", "dense NumPy and SciPy", *times_s, None)


def city_on_ray():
    scenario = edgemarket.load_scenario("city", POLICY_ONLY)
    with ray_session(None), deploy(scenario, Launch("ray", 2)) as on_ray, deploy(scenario, LOCAL) as local:
        runs = [
            [
                run_policy(scenario, parse_policy(scenario, "market"), where).records[0]
                for where in (on_ray, local)
            ]
            for _ in range(6)
        ]
    assert all(np.array_equal(one.trades.price, other.trades.price) for one, other in runs)
    _warm_up, *timed = runs
    times_s = np.median([[record.effort.control_s for record in pair] for pair in timed], axis=0)
    yield Row("city of 2,000 on Ray with 2 hosts", "local, one core", *times_s, 1.4)


def sweep_on_ray():
    grid = {
        "stations.cache_mb": [250, 500, 1000, 2000],
        "seed": list(range(5)),
        "policy": ["market", "popular"],
    }
    plan = Sweep("bench", "city", {"stations.count": 100}, grid, Path())

    def run_on(launch):
        with tempfile.TemporaryDirectory() as folder:
            return sweep(plan, replace(launch, out=Path(folder)))["results"]

    with ray_session(None):
        times_s = race(
            lambda: run_on(Launch()),
            lambda: run_on(LOCAL),
            agree=lambda one, other: one.equals(other),
            repeats=3,
        )
    yield Row("A sweep of 40 cases on Ray", "the same in sequence", *times_s, 1.7)

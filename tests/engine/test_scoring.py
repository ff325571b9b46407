"""A class with `act`, as a policy."""

import shutil

import numpy as np
import pytest

import edgemarket
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.policy import parse_policy
from edgemarket.briefing.setups import agent_setups
from edgemarket.engine.deployment import Launch, deploy
from edgemarket.engine.run import run_policy
from edgemarket.runtime.party import Party
from tests.engine.test_lost_hosts import OUTAGE, MortalHosts
from tests.helpers import LEARNING, ROOT, load, news_trace, run, saved

TRAINED = LEARNING | {"policy": "trained:Trained", "stations.operators": 2, "epochs": 3}


@pytest.fixture(autouse=True)
def _the_example():
    shutil.copy(ROOT / "examples/trained.py", ".")


@pytest.mark.processes
@pytest.mark.parametrize("runtime", ["ray", "grpc"])
def test_it_decides_the_same_on_other_processes(runtime):
    scenario = load(TRAINED, trace=news_trace())
    local, remote = (edgemarket.run(scenario, runtime=one, actors=2) for one in ("local", runtime))
    assert remote["placement"].equals(local["placement"])
    assert remote.summary["mean_delay_s"] == local.summary["mean_delay_s"]
    assert not remote.summary["incidents"]


@pytest.mark.parametrize("settings", [{}, OUTAGE])
def test_a_lost_host_changes_nothing(settings):
    scenario = load(TRAINED | settings, trace=news_trace(requests=900))

    def replay(hosts):
        with deploy(scenario, Launch("local", 3)) as deployment:
            deployment.hosts = hosts
            return run_policy(scenario, parse_policy(scenario), deployment, with_bound=False).replay

    expected = replay(undisturbed := MortalHosts((), None))
    for call in range(3, undisturbed.calls, 9):
        np.testing.assert_equal(replay(MortalHosts({call}, np.random.default_rng(call))), expected)


def test_a_class_that_cannot_score_is_refused_before_the_run():
    saved("class Short:\n    def act(self, seen):\n        return [1, 2]\n", "short.py")
    with pytest.raises(
        edgemarket.InputError, match=r"'short:Short' cannot score placement.candidates = 64.*\(2,\)"
    ):
        run(LEARNING | {"policy": "short:Short"}, trace=news_trace())
    with pytest.raises(edgemarket.InputError, match="needs --trace or --workload"):
        run(TRAINED)
    with pytest.raises(edgemarket.InputError, match="which the queue model lacks"):
        run(TRAINED | {"model": "queue"}, trace=news_trace())


def test_a_later_fault_costs_that_station_its_scores_and_is_named():
    saved(
        "class Log:\n    def act(self, seen):\n        return [1 if one else float('nan') for one in seen[:, 0]]\n",
        "log.py",
    )
    incidents = run(LEARNING | {"policy": "log:Log", "epochs": 1}, trace=news_trace()).summary["incidents"]
    assert {one["agent"].rpartition("/")[2] for one in incidents} == {f"s{number}" for number in range(1, 7)}
    assert all("scored nothing" in one["cause"] and "is NaN" in one["cause"] for one in incidents)


def test_another_partys_server_does_not_run_it():
    scenario = load(TRAINED, trace=news_trace())
    setups = agent_setups(briefer_for(scenario), parse_policy(scenario))
    with pytest.raises(PermissionError, match="only the classes that its own party names"):
        Party(["operator/*"]).adopt(setups[:1])

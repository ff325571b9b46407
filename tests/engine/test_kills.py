"""SIGKILL for real hosts and coordinators, at seeded moments."""

import json
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from edgemarket.runtime.grpc import server
from edgemarket.studies.cases import POLICY_ONLY
from edgemarket.system.processes import with_descendants
from tests.helpers import (
    COMMAND,
    LEARNING,
    ROOT,
    alive,
    background,
    cli,
    decisions,
    in_campaign,
    kill_and_wait_for_orphans,
    news_trace,
    sets,
    wait_for,
)

pytestmark = pytest.mark.processes


def hosts_of(run):
    found = []
    for process in alive(with_descendants([run])):
        with suppress(psutil.Error):
            if any(
                word.startswith("ray::HostActor") or word == server.__name__ for word in process.cmdline()
            ):
                found.append(process)
    return found


def saved():
    return len(list(Path("run/checkpoints").glob("market.*.npz")))


def wait_for_a_moment(epochs, delay_s):
    """Until `delay_s` after that many more checkpoints. However quick the machine, it lets only one more pass."""
    target = saved() + epochs
    wait_for(lambda: saved() >= target, "a checkpoint")
    until = time.monotonic() + delay_s
    wait_for(lambda: time.monotonic() > until or saved() > target, "the moment")


def kill_then_finish(runtime, victims, seed, more=()):
    """Kill each victim in turn, at a random moment soon after a new checkpoint. The result must not change."""
    random = np.random.default_rng(seed)
    settings = POLICY_ONLY | {
        "epochs": 4 * len(victims) + 1,
        "seed": seed,
        "market.block_mb": 200,
        "operators.*.strategy": "adaptive",
    }
    arguments = ["run", ROOT / "examples/patient.toml", *sets(settings), *more]
    command = [*COMMAND, *arguments, f"--runtime={runtime}", "--actors=3", "--out=run", "--resume"]
    with ExitStack() as stack:
        run = stack.enter_context(background(command))
        for victim in victims:
            # The first checkpoint after a kill may have been on its way. The second has the restart on record.
            wait_for_a_moment(2, random.uniform(0, 0.4))
            if victim == "host":
                random.choice(np.array(hosts_of(run), object)).kill()
            else:
                kill_and_wait_for_orphans(run)
                run = stack.enter_context(background(command))
        assert run.wait(600) == 0
    summary = json.loads(Path("run/summary.json").read_text())
    cli(*arguments, "--runtime=local", "--out=undisturbed")
    assert decisions("run") == decisions("undisturbed")
    assert summary["restarts"] == victims.count("host")
    assert not summary["failed_agents"]
    print(f"\n{runtime}, seed {seed}: identical results after {dict(Counter(victims))}")


@pytest.mark.parametrize("runtime", ["ray", in_campaign("grpc")])
def test_a_few_kills(runtime):
    kill_then_finish(runtime, ["host", "coordinator", "host"], 0)


@pytest.mark.campaign
@pytest.mark.parametrize("runtime", ["ray", "grpc"])
def test_a_few_kills_among_stations_that_learn(runtime):
    news_trace(requests=20_000, duration_s=20_000).to_csv("news.csv")
    kill_then_finish(runtime, ["coordinator", "host"], 0, ["--trace=news.csv", *sets(LEARNING)])
    for table in ("changes", "learning"):
        assert Path(f"run/{table}.csv").read_text() == Path(f"undisturbed/{table}.csv").read_text()


@pytest.mark.campaign
@pytest.mark.parametrize(("runtime", "seed"), [("ray", 1), ("grpc", 2)])
def test_the_campaign(runtime, seed):
    victims = np.random.default_rng(seed).permutation(["host"] * 22 + ["coordinator"] * 6).tolist()
    kill_then_finish(runtime, [*victims, "host"], seed)


@pytest.mark.campaign
@pytest.mark.parametrize(("runtime", "seed"), [("ray", 3), ("grpc", 4)])
def test_kills_among_shards(runtime, seed):
    """Each host has a shard's coordinator."""
    shards = sets({"coordinator.shard_stations": 2})
    kill_then_finish(
        runtime, ["host", "host", "coordinator", "host", "host", "coordinator", "host"], seed, shards
    )
    assert json.loads(Path("run/summary.json").read_text())["shards"] >= 3

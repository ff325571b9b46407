"""SIGKILL for real hosts and coordinators, at seeded moments."""

import json
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from edgemarket.runtime.processes import with_descendants
from tests.helpers import COMMAND, ROOT, alive, background, cli, decisions, sets, wait_for

pytestmark = pytest.mark.processes


def hosts_of(run):
    found = []
    for process in alive(with_descendants([run])):
        with suppress(psutil.Error):
            if any(
                word.startswith("ray::HostActor") or word.endswith("grpc_server")
                for word in process.cmdline()
            ):
                found.append(process)
    return found


def saved():
    return len(list(Path("run/checkpoints").glob("market.*.npz")))


def kill_then_finish(runtime, victims, seed):
    """Kill each victim in turn, at a random moment soon after a new checkpoint. The result must not change."""
    random, kills = np.random.default_rng(seed), Counter()
    settings = {
        "epochs": 3 * len(victims) + 3,
        "seed": seed,
        "market.block_mb": 200,
        "baselines": False,
        "placement.bound_iterations": 0,
    }
    arguments = [
        "run",
        ROOT / "examples/patient.toml",
        *sets(settings | {"operators.*.strategy": "adaptive"}),
    ]
    waiting, finished = list(victims), False
    while not finished:
        with background(
            [*COMMAND, *arguments, f"--runtime={runtime}", "--actors=3", "--out=run", "--resume"]
        ) as run:
            while waiting:
                wait_for(lambda before=saved(): saved() > before, "a checkpoint")  # noqa: B008
                time.sleep(random.uniform(0, 0.4))
                victim, family = waiting.pop(0), with_descendants([run])
                (run if victim == "coordinator" else random.choice(np.array(hosts_of(run), object))).kill()
                kills[victim] += 1
                if victim == "coordinator":
                    wait_for(lambda family=family: not alive(family), "the orphans to end", 30)
                    break
            else:
                finished = run.wait(600) == 0
                assert finished
    summary = json.loads(Path("run/summary.json").read_text())
    cli(*arguments, "--runtime=local", "--out=undisturbed")
    assert decisions("run") == decisions("undisturbed")
    assert summary["restarts"] == kills["host"]
    assert not summary["failed_agents"]
    print(f"\n{runtime}, seed {seed}: identical results after {dict(kills)}")


@pytest.mark.parametrize("runtime", ["ray", "grpc"])
def test_a_few_kills(runtime):
    kill_then_finish(runtime, ["host", "coordinator", "host"], 0)


@pytest.mark.campaign
@pytest.mark.parametrize(("runtime", "seed"), [("ray", 1), ("grpc", 2)])
def test_the_campaign(runtime, seed):
    victims = np.random.default_rng(seed).permutation(["host"] * 22 + ["coordinator"] * 6).tolist()
    kill_then_finish(runtime, [*victims, "host"], seed)

"""Real Ray that is short of memory, dies, does not start, is not there, or has a head with no cores."""

import errno
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from edgemarket.runtime.grpc.server import HostServer
from edgemarket.runtime.party import Party
from edgemarket.runtime.ray import cluster
from edgemarket.runtime.ray.environment import quiet_environment, scratch_folder
from edgemarket.system.processes import with_descendants
from tests.helpers import COMMAND, alive, background, cli, cli_json, in_campaign, wait_for

pytestmark = pytest.mark.processes


@pytest.mark.campaign
def test_hosts_that_the_memory_monitor_kills_stop_the_run_with_that_cause():
    short = os.environ | {"RAY_memory_usage_threshold": "0.001", "RAY_min_memory_free_bytes": "-1"}
    error = cli("run", "--actors=2", "--set=epochs=500", code=1, env=short).stderr.splitlines()[-1]
    assert "memory monitor killed it, as its node ran out of memory" in error


@pytest.mark.parametrize(
    ("victim", "command", "sign", "name"),
    [
        ("raylet", ["run", "--actors=2", "--set=epochs=500"], "checkpoints/*.npz", "raylet on this node"),
        in_campaign(
            "gcs_server",
            ["run", "--actors=2", "--set=epochs=5000"],
            "checkpoints/*.npz",
            "control service (GCS)",
        ),
        in_campaign("raylet", ["sweep", "long.toml"], "cases/*.json", "raylet on this node"),
    ],
)
def test_a_dead_part_of_ray_stops_the_run_with_that_cause(victim, command, sign, name):
    Path("long.toml").write_text("seeds = 5000")
    with Path("log").open("w") as log, background([*COMMAND, *command, "--out=run"], stderr=log) as run:
        wait_for(lambda: list(Path("run").glob(sign)), "the first results")
        family = with_descendants([run])
        next(process for process in run.children() if process.name() == victim).kill()
        assert run.wait(100) == 1
    assert f"error: Ray's {name} has died" in Path("log").read_text()
    assert not alive(family)


@pytest.mark.parametrize(
    ("patch", "error"),
    [
        (
            "ray.init = Mock(side_effect=Exception('The node timed out.'))",
            "Ray did not start: The node timed out.",
        ),
        in_campaign(
            "hosts.HostActor.node = lambda _: time.sleep(99); hosts._STARTING_S = 0",
            "Ray did not start its hosts",
        ),
    ],
)
def test_a_start_that_times_out_is_an_error_and_frees_the_folder(patch, error):
    script = f"""
import time, ray
from unittest.mock import Mock
import edgemarket.runtime.ray.hosts as hosts
{patch}
from edgemarket.cli.app import main
main()
"""
    command = [
        sys.executable,
        "-c",
        script,
        "run",
        "sun2016",
        "--actors=1",
        "--set=faults.deadline_s=1",
        "--out=run",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.stderr.splitlines()[-1].startswith(f"error: {error}")
    assert not list(Path("run").iterdir())


@pytest.mark.campaign
def test_a_port_that_is_not_rays_is_told_apart():
    other = HostServer("127.0.0.1:0", Party(["*"]))
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for address in (other.address, f"127.0.0.1:{mute.getsockname()[1]}"):
            assert "is not Ray's head" in cli("run", "sun2016", f"--address={address}", code=1).stderr
    other.stop()
    assert not list(Path("results").iterdir())


def test_a_standing_cluster_tells_no_proxy_and_keeps_authentication_off_if_asked():
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment = {key: one for key, one in os.environ.items() if not key.lower().endswith("_proxy")}
        environment |= {"http_proxy": url, "https_proxy": url, "RAY_AUTH_MODE": "disabled"}
        try:
            cli("cluster", "up", "--nodes=1", env=environment)
            assert cli_json("run", "sun2016", "--address=auto", "--actors=1", env=environment)["hit_ratio"]
            with_token = environment | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "a" * 32}
            assert "RAY_AUTH_MODE" in cli("run", "sun2016", "--address=auto", code=1, env=with_token).stderr
        finally:
            cli("cluster", "down")
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


PLACING = """
import json, ray, edgemarket
from ray.cluster_utils import Cluster
cluster = Cluster()
head, *workers = [cluster.add_node(num_cpus=n, object_store_memory=10**8, include_dashboard=False) for n in (0, 1, 1)]
ray.init(cluster.address)
summary = edgemarket.run(edgemarket.load_scenario("demo", {"epochs": 1}), actors=6).summary
real = [actor["Address"]["NodeID"][:8] for actor in ray._private.state.actors().values()]
print(json.dumps([summary["nodes"], summary["hosts_at"], real, [node.node_id[:8] for node in workers]]))
"""


@pytest.mark.campaign
def test_hosts_are_dealt_round_the_nodes_with_cores_and_reported_where_they_are():
    home = scratch_folder()
    try:
        with background([sys.executable, "-c", PLACING], env=os.environ | quiet_environment(home)) as script:
            nodes, hosts_at, real, workers = json.loads(script.stdout.readline())
    finally:
        shutil.rmtree(home, ignore_errors=True)
    assert sorted(real) == sorted(workers * 3)
    assert (nodes, hosts_at) == (2, {f"node {worker} at 127.0.0.1": 3 for worker in workers})


def test_a_cluster_whose_state_cannot_be_written_is_not_left_running(monkeypatch):
    parents = []

    def full(path, state):
        parents.append(psutil.Process(state["pid"]))
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cluster, "write_json", full)
    with pytest.raises(OSError, match="No space"):
        cluster.up(1)
    assert parents
    assert not alive(parents)

"""Real Ray: the same results, nothing left behind, and nothing beyond loopback."""

import ipaddress
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from edgemarket.errors import InputError
from edgemarket.runtime.ray import cluster
from edgemarket.system.processes import with_descendants
from tests.helpers import (
    COMMAND,
    ROOT,
    alive,
    background,
    cli,
    cli_json,
    decisions,
    in_campaign,
    sets,
    wait_for,
)

pytestmark = pytest.mark.processes
OWN_STRATEGY = [
    ROOT / "examples/patient.toml",
    *sets({"epochs": 3, "stations.count": 4, "market.block_mb": 200}),
]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    cli("run", *OWN_STRATEGY, "--runtime=local", "--out", folder)
    return decisions(folder)


@pytest.mark.parametrize(
    ("runtime", "actors", "hosts"), [in_campaign("ray", "each", 9), in_campaign("ray", 2, 2), ("grpc", 3, 3)]
)
def test_every_runtime_decides_the_same_and_leaves_no_process(expected, runtime, actors, hosts):
    command = [*COMMAND, "run", *OWN_STRATEGY, f"--runtime={runtime}", f"--actors={actors}", "--out=run"]
    with background(command) as run:
        wait_for(lambda: Path("run/checkpoints").exists(), "the first epoch")
        family = with_descendants([run])
        assert run.wait(200) == 0
    assert len(family) > hosts
    assert not alive(family)
    assert decisions("run") == expected
    assert f'"actors": {hosts},' in Path("run/summary.json").read_text()


@pytest.mark.parametrize("moment", [in_campaign("starting"), "running", in_campaign("error")])
def test_ctrl_c_and_errors_leave_no_process(moment):
    with background(
        [*COMMAND, "run", "--actors=2", "--set=epochs=500", "--out=run"], start_new_session=True
    ) as run:
        wait_for(
            lambda: len(run.children()) > 1 if moment == "starting" else Path("run/checkpoints").exists(),
            moment,
        )
        family = with_descendants([run])
        if moment == "error":
            Path("run").rename("moved")
        else:
            os.killpg(run.pid, signal.SIGINT)
        assert run.wait(60) == (1 if moment == "error" else 130)
    assert not alive(family)


@pytest.mark.campaign
def test_the_api_uses_the_callers_ray_and_leaves_it_running():
    script = """
import sys
import edgemarket
from edgemarket.runtime.ray.session import ray_session
for _ in range(2):  # As in a notebook, where one process starts Ray more than once.
    with ray_session(None):
        assert edgemarket.run("sun2016", actors=1).summary["runtime"] == "ray"
        assert sys.modules["ray"].is_initialized()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


@pytest.mark.campaign
@pytest.mark.parametrize("asked", [None, 7])
def test_workers_keep_the_callers_priority_unless_asked(asked, monkeypatch):
    monkeypatch.delenv("RAY_worker_niceness", raising=False)
    if asked:
        monkeypatch.setenv("RAY_worker_niceness", str(asked))
    script = """
import os
from edgemarket.runtime.ray.session import ray_session
with ray_session(None):
    import ray
    print(ray.get(ray.remote(lambda: os.nice(0)).options(num_cpus=0).remote()))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=200)
    assert int(printed.split()[-1]) == min(os.nice(0) + (asked or 0), 19)


def test_a_policy_that_the_hosts_cannot_load_is_refused():
    script = """
import edgemarket
class Mine:
    def score(self, station):
        return station.popularity
assert edgemarket.run("sun2016", policy="__main__:Mine", runtime="local").summary["hit_ratio"] > 0
edgemarket.run("sun2016", policy="__main__:Mine", runtime="grpc", actors=1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert re.search("InputError: .* needs the local runtime", done.stderr)


def test_a_market_across_two_nodes_of_a_standing_cluster(expected, monkeypatch):
    monkeypatch.setenv("RAY_max_direct_call_object_size", "300")  # So that most mail goes by reference.
    with background([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        try:
            address = cli_json("cluster", "up", "--nodes=2")["address"]
            assert "already up" in cli("cluster", "up", code=2).stderr
            summary = cli_json("run", *OWN_STRATEGY, f"--address={address}", "--actors=2", "--out=run")
            assert summary["nodes"] == 2
            assert decisions("run") == expected
            assert cli_json("cluster", "status") == {"running": True, "address": address, "nodes": 2}
            state = Path("state/edgemarket/cluster.json").read_text()
            family = with_descendants(psutil.Process(int(pid)) for pid in re.findall(r'"pid": (\d+)', state))
        finally:
            assert not cli_json("cluster", "down")["running"]
        assert len(family) > 6
        assert not alive(family)
        assert alive([bystander])
    assert "No Ray cluster answers" in cli("run", f"--address={address}", "--out=again", code=1).stderr
    assert not Path("again/scenario.json").exists()  # Nothing ran, so the same command can be tried again.


# A namespace with a routable address and a default route, both leading nowhere, so that a stray call would show.
DECOY = """ip link set lo up && ip link add near type veth peer name far && ip addr add 10.9.8.7/24 dev near &&
ip link set near up && ip link set far up && ip route add default via 10.9.8.1 && exec "$@" """
IN_NAMESPACE = ["unshare", "--map-root-user", "--net", "sh", "-c", DECOY, "-"]
TRACE = [
    "strace",
    "-f",
    "--seccomp-bpf",
    "-qq",
    "-yy",
    "-o",
    "calls",
    "-e",
    "trace=bind,listen,connect,sendto,sendmmsg",
]


def beyond_loopback(calls):
    """Addresses that were listened on or called. Binding any address is harmless until the socket listens."""
    found = set()
    for line in calls.splitlines():
        if " listen(" in line:
            found.update(re.findall(r"<TCP(?:v6)?:\[\[?([^\]]+)\]?:\d+\]>", line))
        elif " bind(" not in line or "<UDP" in line:
            found.update(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', line))
    addresses = {ipaddress.ip_address(text.removeprefix("::ffff:")) for text in found}
    assert addresses, "the trace shows no sockets at all"
    return {str(address) for address in addresses if not address.is_loopback}


def traced(script):
    if (
        not (shutil.which("strace") and shutil.which("unshare"))
        or subprocess.run([*IN_NAMESPACE, *TRACE, "true"]).returncode
    ):
        pytest.skip("needs strace, ip, and leave to make a network namespace")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
    environment |= {"EM": " ".join(COMMAND), "PYTHON": sys.executable}
    calls = ""
    for attempt in range(3):
        (home := Path(f"home-{attempt}").absolute()).mkdir()
        with (home / "errors").open("w") as errors:  # Not a pipe, which an orphan would hold open.
            code = subprocess.call(
                [*IN_NAMESPACE, *TRACE, "sh", "-ec", script],
                env=environment | {"HOME": str(home)},
                stderr=errors,
                timeout=400,
            )
        calls, said = calls + Path("calls").read_text(), (home / "errors").read_text()
        # strace itself gives up if a process is killed just as it gets a signal, as when Ray shuts down.
        if "strace: ptrace(" not in said:
            break
        kill_those_with_home(home)
    assert code == 0, said
    return beyond_loopback(calls)


def kill_those_with_home(home):
    for process in psutil.process_iter(["environ"]):
        if (process.info["environ"] or {}).get("HOME") == str(home):
            with suppress(psutil.NoSuchProcess):
                process.kill()


def test_the_trace_would_show_a_listener_on_every_address():
    assert traced("$PYTHON -c \"import socket; socket.create_server(('', 0))\"") == {"0.0.0.0"}


@pytest.mark.parametrize(
    "script",
    [
        "$EM run sun2016 --actors 1; $EM run sun2016 --runtime grpc --actors 1",
        "trap '$EM cluster down' EXIT; $EM cluster up; $EM run sun2016 --actors 2 --address auto",
    ],
    ids=["run", "cluster"],
)
def test_nothing_listens_or_calls_beyond_loopback(script):
    assert not traced(script)


def test_a_cluster_that_has_no_address_yet_is_said_to_be_starting(monkeypatch):
    monkeypatch.setattr(cluster, "_parent", psutil.Process)
    monkeypatch.setattr(cluster, "read_json", lambda _: {"address": None})
    with pytest.raises(InputError, match="already starting"):
        cluster.up(1)

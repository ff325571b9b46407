"""Ray nodes in network namespaces: real delays, a real cut, nothing left behind, and why a machine cannot."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from edgemarket.errors import RunError
from edgemarket.studies.scaling import namespaces
from edgemarket.studies.scaling.delayed_links import lay_links
from edgemarket.studies.scaling.point import Point, measure
from edgemarket.system.processes import with_descendants
from tests.helpers import COMMAND, alive, background, cli, cli_json, delay_s, sets, wait_for

TOWN = {"stations.count": 8, "contents.count": 100, "flow.iterations": 2}
SCALE = ["scale", "--stations=16", "--set=contents.count=300", "--hosts=per-node", "--out=out"]


@pytest.fixture
def delayer():
    try:
        return namespaces.checked_delayer()
    except RunError as refusal:
        pytest.skip(str(refusal))


def pretend(monkeypatch, lacking):
    """A machine that lacks these tools, devices and words of commands."""
    monkeypatch.setattr(namespaces.sys, "platform", "darwin" if "linux" in lacking else "linux")
    monkeypatch.setattr(shutil, "which", lambda name, path=None: None if name in lacking else name)
    monkeypatch.setattr(os, "access", lambda path, mode: "tun" not in lacking)
    monkeypatch.setattr(namespaces, "_complaint", lambda *words: "refused" * bool(set(words) & set(lacking)))


@pytest.mark.parametrize(
    ("lacking", "error"),
    [
        (["linux"], "only Linux"),
        (["unshare"], "`unshare` is not installed. Install util-linux"),
        (["ip"], "`ip` is not installed. Install iproute2"),
        (["true"], r"may not make namespaces \(refused\). Allow user namespaces"),
        (["bridge"], "modprobe bridge"),
        (["netem", "wirefilter"], "modprobe sch_netem`, or install vde-wirefilter"),
        (["netem", "tun"], "wirefilter needs /dev/net/tun"),
    ],
)
def test_a_machine_that_cannot_delay_links_is_told_the_cause_and_the_cure(monkeypatch, lacking, error):
    pretend(monkeypatch, lacking)
    with pytest.raises(RunError, match=error):
        namespaces.checked_delayer()


@pytest.mark.parametrize(("lacking", "chosen"), [([], "netem"), (["netem"], "wirefilter")])
def test_netem_is_chosen_where_the_kernel_has_it(monkeypatch, lacking, chosen):
    pretend(monkeypatch, lacking)
    assert namespaces.checked_delayer() == chosen


def test_no_link_is_laid_in_the_callers_own_network():
    with pytest.raises(RunError, match="only in new namespaces"):
        lay_links(1, 0, "wirefilter", Path())


@pytest.mark.processes
def test_hosts_behind_a_delayed_link_give_the_local_result(delayer):
    row = measure(Point("city", TOWN, "ray", None, 8, hosts=2, nodes=1, delay_ms=3, delayer=delayer)).row
    assert row["mean_delay_s"] == delay_s("city", TOWN)
    assert row["round_trip_ms"] > 4  # wirefilter counts in whole milliseconds, so each way may be one short.
    assert row["link_bytes"] >= row["coordinator_bytes"] > 1000 * row["rounds"]


@pytest.mark.campaign
@pytest.mark.processes
@pytest.mark.parametrize(("nodes", "deadline_s"), [(1, 10), (2, 10), (3, 120)])
def test_a_node_that_is_cut_off_changes_nothing(delayer, nodes, deadline_s):
    """A short deadline passes while Ray still lists the node as alive. Its host must not go back there."""
    cut = cli_json(
        *SCALE, f"--nodes={nodes}", "--delay-ms=0", "--cut", *sets({"faults.deadline_s": deadline_s})
    )["cut"]
    assert (cut["same_result"], cut["restarts"], cut["lost_agents"]) == (True, 1, 0)


@pytest.mark.campaign
@pytest.mark.processes
@pytest.mark.parametrize(
    ("victim", "how", "status"),
    [("scale", signal.SIGINT, 130), ("scale", signal.SIGKILL, -9), ("point", signal.SIGKILL, 1)],
)
@pytest.mark.parametrize("links", [["--delay-ms=0"], []], ids=["links", "loopback"])
def test_no_process_interface_or_file_is_left(delayer, links, victim, how, status):
    def hosts():
        with suppress(psutil.NoSuchProcess):  # Many a short command comes and goes.
            return [one for one in with_descendants([study]) if "HostActor" in str(one.cmdline())]

    interfaces = socket.if_nameindex()
    with tempfile.TemporaryDirectory(prefix="", dir="/tmp") as scratch:
        command = [*COMMAND, *SCALE, "--nodes=2", "--set=epochs=500", *links]
        with background(command, env=os.environ | {"TMPDIR": scratch}) as study:
            home = Path(wait_for(hosts, "the hosts")[0].environ()["RAY_TMPDIR"])
            family = with_descendants([study])
            assert socket.if_nameindex() == interfaces
            point = next(one for one in study.children() if Point.__module__ in one.cmdline())
            (study if victim == "scale" else point).send_signal(how)
            assert study.wait(60) == status
            wait_for(lambda: not alive(family), "the processes to end", 30)
        assert not list(Path(scratch).iterdir())
    assert not home.exists()


@pytest.mark.campaign
@pytest.mark.processes
def test_a_user_who_may_make_no_namespaces_is_told_so(delayer):
    script = (
        'echo 0 > /proc/sys/user/max_user_namespaces && exec "$@"'  # It holds only within this namespace.
    )
    forbidden = ["unshare", "--map-root-user", "sh", "-c", script, "-"]
    if subprocess.run([*forbidden, "true"]).returncode:
        pytest.skip("needs leave to set a limit within a user namespace")
    assert "user.max_user_namespaces" in cli(*SCALE, "--delay-ms=5", prefix=forbidden, code=1).stderr
    assert not Path("out").exists()

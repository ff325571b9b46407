"""A standing Ray cluster of several nodes on this machine."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from edgemarket.errors import InputError, RunError
from edgemarket.runtime.ray.environment import (
    object_store_bytes,
    quiet_environment,
    scratch_folder,
    wants_token,
)
from edgemarket.system.machine import cores
from edgemarket.system.processes import end, start_of, still_running
from edgemarket.system.storage import FORMAT, read_json, state_folder, write_json, write_text

_START_S = 60


def _state_file() -> Path:
    return state_folder() / "cluster.json"


def _parent() -> psutil.Process | None:
    """The process that the nodes descend from."""
    if _state_file().exists():
        state = read_json(_state_file())
        return still_running(state["pid"], state["started"])
    return None


def status() -> dict[str, Any]:
    parent = _parent()
    nodes = 0
    for child in parent.children() if parent else ():
        with suppress(psutil.NoSuchProcess):
            nodes += child.name() == "raylet" and child.status() != psutil.STATUS_ZOMBIE
    return {
        "running": bool(parent),
        "address": read_json(_state_file())["address"] if parent else None,
        "nodes": nodes,
    }


def up(nodes: int) -> dict[str, Any]:
    if _parent():
        doing = f"up at {address}" if (address := status()["address"]) else "starting"
        raise InputError(f"A cluster is already {doing}. End it with `edgemarket cluster down`.")
    down()
    _state_file().parent.mkdir(parents=True, exist_ok=True)
    home = scratch_folder()
    with (home / "nodes.log").open("wb") as log:
        parent = psutil.Popen(
            [sys.executable, "-m", __name__, str(nodes)],
            env=os.environ | quiet_environment(home),
            cwd=home,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        state = {"format": FORMAT, "pid": parent.pid, "started": start_of(parent), "folder": str(home)}
        write_json(_state_file(), state | {"address": None})
        until = time.monotonic() + _START_S * nodes
        while not (home / "address").exists():
            if parent.poll() is not None or time.monotonic() > until:
                raise RunError(f"Ray did not start. It said:\n{(home / 'nodes.log').read_text()[-2000:]}")
            time.sleep(0.1)
        write_json(_state_file(), state | {"address": (home / "address").read_text()})
    except BaseException:
        end([parent])  # Its state may never have been written.
        shutil.rmtree(home, ignore_errors=True)
        down()
        raise
    return status()


def down() -> None:
    """End what `up` started."""
    if parent := _parent():
        end([parent])
    if _state_file().exists():
        shutil.rmtree(read_json(_state_file())["folder"], ignore_errors=True)
        _state_file().unlink()


def resolve(address: str | None) -> str | None:
    """`auto` is the standing cluster if there is one, and otherwise whatever Ray finds."""
    return (status()["address"] or address) if address == "auto" else address


def _run_nodes(nodes: int) -> None:
    """Start the nodes and stay. `ray start` will not join a second node to a cluster that keeps to loopback."""
    from ray.cluster_utils import Cluster

    cluster = Cluster(enable_token_auth=wants_token())  # It would override the variable.
    for _ in range(nodes):
        cluster.add_node(
            num_cpus=max(cores() // nodes, 1),
            object_store_memory=object_store_bytes(nodes),
            include_dashboard=False,
        )
    write_text(Path("address"), cluster.address)
    threading.Event().wait()


if __name__ == "__main__":
    _run_nodes(int(sys.argv[1]))

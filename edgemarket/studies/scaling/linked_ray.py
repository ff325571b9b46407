"""A Ray cluster with its head at the switch and a node at the end of each link. It ends with its namespaces."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from edgemarket.errors import RunError
from edgemarket.runtime.ray.environment import object_store_bytes, quiet_environment
from edgemarket.studies.scaling.delayed_links import SWITCH_IP, Link
from edgemarket.system.machine import cores

_PORT = 6379
_START_S = 120
# Nobody else can reach these addresses, no route leads out, and a token would be a file left in the user's home.
_BEYOND_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1", "RAY_AUTH_MODE": "disabled"}


def start_nodes(links: Sequence[Link], home: Path) -> str:
    """Returns the cluster's address. The head has no cores, so it takes no host while another node answers."""
    os.environ.update(_BEYOND_LOOPBACK)  # This process will join it.
    address = f"{SWITCH_IP}:{_PORT}"
    store = f"--object-store-memory={object_store_bytes(len(links) + 1)}"
    start = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--include-log-monitor=false", store]
    head = ["--head", f"--port={_PORT}", "--include-dashboard=false", "--num-cpus=0"]
    _run([*start, *head, f"--node-ip-address={SWITCH_IP}"], home)
    node = [f"--address={address}", f"--num-cpus={max(cores() // len(links), 1)}"]
    for link in links:  # One by one, since each takes the next free names for its sockets.
        _run([*link.inside, *start, *node, f"--node-ip-address={link.ip}"], home)
    return address


def _run(command: list[str], home: Path) -> None:
    environment = os.environ | quiet_environment(home) | _BEYOND_LOOPBACK
    log = home / "start.log"  # A pipe could be held open by the node, which outlives the command.
    with log.open("wb") as said:
        try:
            subprocess.run(command, env=environment, stdout=said, stderr=said, timeout=_START_S, check=True)
        except subprocess.SubprocessError:
            raise RunError(f"Ray did not start. It said:\n{log.read_text()[-2000:]}") from None

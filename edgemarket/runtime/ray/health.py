"""Noticing that Ray itself has failed, and saying why. Import this only inside `ray_session`."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import ray

from edgemarket.errors import RunError
from edgemarket.system.network import is_loopback, probe_port

LOOK_EVERY_S = 1.0


class RayHealthCheck:
    """Once the driver's raylet or the control service has died, every call would wait out its deadline."""

    def __init__(self) -> None:
        context, ports = ray.get_runtime_context(), {}
        if is_loopback(context.gcs_address):  # Elsewhere it may be set up to come back.
            head, _, port = context.gcs_address.rpartition(":")
            ports["control service (GCS)"] = head.strip("[]"), int(port)
        for node in ray.nodes():
            if node["NodeID"] == context.get_node_id():
                ports["raylet on this node"] = _raylet_port(node)
        # A driver that came through Ray Client may not reach them at all.
        self._ports = {name: port for name, port in ports.items() if probe_port(port) is None}
        self._checked = time.monotonic()

    def check(self) -> None:
        self._checked = time.monotonic()
        for name, port in self._ports.items():
            if isinstance(probe_port(port), ConnectionRefusedError):
                raise RunError(f"Ray's {name} has died: it was killed, or ran out of memory or disk.")

    def check_if_due(self) -> None:
        if time.monotonic() - self._checked >= LOOK_EVERY_S:
            self.check()


def answering(nodes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Ray lists a node that is cut off as alive for about a minute more."""
    with ThreadPoolExecutor() as pool:
        failures = pool.map(probe_port, map(_raylet_port, nodes))
    return [node for node, failure in zip(nodes, failures, strict=True) if failure is None]


def _raylet_port(node: dict[str, Any]) -> tuple[str, int]:
    return node["NodeManagerAddress"], node["NodeManagerPort"]


def cause_of(error: Exception) -> str:
    """The gist of Ray's message, which runs to a page."""
    if isinstance(error, ray.exceptions.OutOfMemoryError):
        usage = re.search(r" was (.*? limit)", str(error))
        return f"Ray's memory monitor killed it, as its node ran out of memory{f' ({usage[1]})' if usage else ''}"
    lines = [line for line in str(error).splitlines() if line and not line.startswith("\t")]
    return " ".join(lines[1:] or lines)[:400]

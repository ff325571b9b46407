"""One point of a scaling study, run in a process of its own and watched from outside."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from edgemarket.engine.deployment import Launch
from edgemarket.engine.run import run_scenario
from edgemarket.errors import InputError, RunError, counted
from edgemarket.runtime.ray import cluster
from edgemarket.runtime.ray.environment import scratch_folder
from edgemarket.runtime.usage import RunCost
from edgemarket.scenario.loading import load_scenario
from edgemarket.studies.cases import POLICY_ONLY
from edgemarket.studies.scaling.delayed_links import lay_links, start_nodes, switch_bytes
from edgemarket.studies.scaling.link_probe import probe
from edgemarket.studies.scaling.namespaces import Delayer, enclosed
from edgemarket.system.processes import end, memory_bytes, reaper, with_descendants
from edgemarket.system.storage import write_text

Row = dict[str, Any]

_SAMPLE_S = 0.5
_ANSWER = "answer.json"
_ERRORS = {error.__name__: error for error in (InputError, RunError)}
_FROM_SUMMARY = "stations nodes startup_s control_s coordinator_s rounds messages bytes mean_delay_s"


@dataclass(frozen=True)
class Point:
    source: str
    changes: Mapping[str, Any]
    runtime: str
    address: str | None
    stations: int
    hosts: int
    nodes: int
    delay_ms: int = 0
    delayer: Delayer | None = None  # With one, each node is in a network namespace of its own.
    cut_at_report: int | None = None  # A run reports its progress once a round, and a few times before.

    def __str__(self) -> str:
        links = f", with links of {self.delay_ms} ms" * bool(self.delayer)
        cut = ", one of which is cut" * bool(self.cut_at_report)
        machines = f"{counted(self.hosts, 'host')} and {counted(self.nodes, 'node')}"
        return f"{self.stations:,} stations on {machines}{links}{cut}"


@dataclass(frozen=True)
class Measured:
    row: Row
    placement: str  # A hash of its table.
    reports: list[str]  # Of progress.
    restarts: int
    lost_agents: int
    costs: Row = field(default_factory=dict)  # Its shards, work and span.
    link_bytes: dict[str, int] = field(default_factory=dict)  # By link, if there were any.


def measure(point: Point) -> Measured:
    """Whatever ends the point or this process, the point's processes and files go too."""
    with ExitStack() as stack:
        folder = scratch_folder(to_hold_another=True)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        child = _start(point, folder)
        stack.callback(end, [child])
        stack.enter_context(reaper([child], folder))
        peak_bytes = 0
        while child.poll() is None:
            peak_bytes = max(peak_bytes, sum(map(memory_bytes, with_descendants([child]))))
            time.sleep(_SAMPLE_S)
        if not (folder / _ANSWER).exists():
            raise RunError(f"The run of {point} failed with status {child.returncode}.")
        answer = json.loads((folder / _ANSWER).read_text())
    if "error" in answer:
        raise _ERRORS[answer["error"]](f"The run of {point} failed. {answer['message']}")
    answer["row"]["memory_mb"] = peak_bytes / 1e6
    return Measured(**answer)


def _start(point: Point, folder: Path) -> psutil.Popen:
    command = [sys.executable, "-P", "-m", __name__, json.dumps(asdict(point), default=str), str(folder)]
    # A Ray of its own keeps its files in the folder, and apart from the user's standing cluster.
    own_ray = {} if point.address else dict.fromkeys(("TMPDIR", "XDG_STATE_HOME"), str(folder))
    return psutil.Popen(
        enclosed(*command) if point.delayer else command,
        env=os.environ | own_ray,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for us to handle.
    )


def _run(point: Point, address: str | None, on_report: Callable[[int], None] = lambda _: None) -> Measured:
    reports: list[str] = []

    def note(doing: str, _: float) -> None:
        reports.append(doing)
        on_report(len(reports))

    scenario = load_scenario(point.source, {**point.changes, **POLICY_ONLY, "stations.count": point.stations})
    result = run_scenario(scenario, Launch(point.runtime, point.hosts, address, progress=note))
    summary = result.summary
    row = {key: summary[key] for key in _FROM_SUMMARY.split()} | {"hosts": summary["actors"]}
    costs = {key: summary[key] for key in ("shards", *RunCost._fields)}
    placement = hashlib.sha256(
        pd.util.hash_pandas_object(result["placement"]).to_numpy().tobytes()
    ).hexdigest()
    return Measured(row, placement, reports, summary["restarts"], len(summary["failed_agents"]), costs)


def _run_on_loopback(point: Point) -> Measured:
    if point.nodes == 1:
        return _run(point, point.address)
    try:
        return _run(point, cluster.up(point.nodes)["address"])
    finally:
        cluster.down()


def _run_over_links(point: Point, delayer: Delayer, folder: Path) -> Measured:
    links = lay_links(point.nodes, point.delay_ms, delayer, folder)
    quality = probe(links[0])
    address = start_nodes(links, folder)

    def counters() -> dict[str, int]:
        nodes = {f"node {number}": link.carried_bytes() for number, link in enumerate(links, 1)}
        return {"driver": switch_bytes(), **nodes}

    before = counters()
    measured = _run(point, address, lambda number: links[-1].cut() if number == point.cut_at_report else None)
    measured.row.update(delay_ms=point.delay_ms, **quality._asdict())
    measured.link_bytes.update({name: count - before[name] for name, count in counters().items()})
    at_driver, *at_nodes = measured.link_bytes.values()
    measured.row.update(link_bytes=sum(at_nodes), coordinator_bytes=at_driver)
    return measured


def _answer(point: Point, folder: Path) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        measured = _run_over_links(point, point.delayer, folder) if point.delayer else _run_on_loopback(point)
    except (InputError, RunError) as error:
        kind = InputError if isinstance(error, InputError) else RunError
        return {"error": kind.__name__, "message": str(error)}
    measured.row["wall_s"] = time.perf_counter() - began
    return asdict(measured)


if __name__ == "__main__":
    _point, _folder = Point(**json.loads(sys.argv[1])), Path(sys.argv[2])
    write_text(_folder / _ANSWER, json.dumps(_answer(_point, _folder)))

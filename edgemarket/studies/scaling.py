"""How time, memory and traffic grow with stations, hosts and nodes. Each point runs in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from edgemarket.errors import InputError, RunError
from edgemarket.results import folder as folders
from edgemarket.results.folder import Result
from edgemarket.runs.checks import checked_policy
from edgemarket.runs.launch import Launch
from edgemarket.runs.preparation import prepared
from edgemarket.runs.run import run_scenario
from edgemarket.runtime import standing_ray
from edgemarket.runtime.processes import end, with_descendants
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.loading import load_scenario
from edgemarket.scenario.scenario import Scenario
from edgemarket.storage import claimed_folder, write_text
from edgemarket.studies.cases import POLICY_ONLY
from edgemarket.studies.charts import Chart, title_of

PROJECTED_STATIONS = 100_000
_PLOTTED = {
    "control_s": "control time (s)",
    "memory_mb": "peak memory (MB)",
    "rounds": "rounds",
    "messages": "messages",
    "bytes": "bytes",
}
_SAMPLE_S = 0.5


def scale(
    source: str,
    changes: Mapping[str, Any],
    sizes: tuple[Sequence[int], Sequence[int], Sequence[int]],
    link: tuple[float, float],
    launch: Launch,
) -> Result:
    """`sizes` are the stations, hosts and nodes to try, and `link` is a one-way delay in ms and a rate in Gbit/s."""
    scenario = prepared(load_scenario(source, changes), launch, "scale")
    checked_policy(scenario)
    if scenario.settings.stations.file:
        raise InputError(
            "A scaling study varies stations.count, so it needs generated stations, not a site list."
        )
    if max(sizes[2]) > 1 and (launch.runtime != "ray" or launch.address):
        raise InputError(
            "Several nodes are started here on Ray, so they go with no other runtime and no --address."
        )
    points = [point for point in product(*sizes) if point[1] >= point[2]]
    if not points:
        raise InputError(
            "Every node needs a host, so some number of hosts must be at least some number of nodes."
        )
    with claimed_folder(launch.out):
        rows = list(_measure_each(points, source, changes, launch))
        return folders.write_result(_result(scenario, rows, link), launch.out)


def _measure_each(
    points: list[tuple[int, int, int]], source: str, changes: Mapping[str, Any], launch: Launch
) -> Iterator[dict[str, Any]]:
    for number, (stations, hosts, nodes) in enumerate(points):
        launch.progress(f"{stations:,} stations on {hosts} hosts and {nodes} nodes", number / len(points))
        job = {
            "source": source,
            "changes": {**changes, **POLICY_ONLY, "stations.count": stations},
            "nodes": nodes,
        }
        yield measure(job | {"runtime": launch.runtime, "actors": hosts, "address": launch.address})


def _result(scenario: Scenario, rows: list[dict[str, Any]], link: tuple[float, float]) -> Result:
    table = pd.DataFrame(rows)
    table["layout"] = [f"{row['hosts']} hosts, {row['nodes']} nodes" for row in rows]
    charts = [
        Chart("points", title_of(label), ("stations", "stations"), (key, label), "layout", log="xy")
        for key, label in _PLOTTED.items()
    ]
    summary = folders.summary_start("scale", scenario) | {
        "points": rows,
        "projection": project(max(rows, key=lambda row: (row["stations"], -row["control_s"])), *link),
        "charts": [asdict(chart) for chart in charts],
        "assumptions": [
            *labelled(scenario.warnings),
            "scale: memory is the peak proportional set size of this machine's processes, sampled twice a second.",
            *scenario.equipment("equipment, before the count is varied"),
        ],
    }
    return Result(summary, {"points": table})


def project(point: Mapping[str, Any], link_ms: float, link_gbps: float) -> dict[str, Any]:
    """Hosts are added in step with stations, so their part stays as measured. The one coordinator's part grows."""
    growth = PROJECTED_STATIONS / point["stations"]
    parts = {
        "hosts_s": point["control_s"] - point["coordinator_s"],
        "coordinator_s": point["coordinator_s"] * growth,
        "link_delay_s": point["rounds"] * 2 * link_ms / 1000,
        "transfer_s": 8 * point["bytes"] / point["hosts"] / (link_gbps * 1e9),
    }
    assumed = {
        "stations": PROJECTED_STATIONS,
        "hosts": round(point["hosts"] * growth),
        "link_ms": link_ms,
        "link_gbps": link_gbps,
    }
    return {
        "label": "projection, not a measurement",
        "from_stations": point["stations"],
        **assumed,
        **parts,
        "control_s": sum(parts.values()),
    }


def measure(job: Mapping[str, Any]) -> dict[str, Any]:
    """Run one point and watch its processes' memory."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        peak_bytes = 0
        command = [sys.executable, "-P", "-m", __name__, json.dumps(job, default=str), str(answer)]
        # A cluster of its own is kept apart from the user's standing one.
        own_cluster = {"XDG_STATE_HOME": folder} if job["nodes"] > 1 else {}
        child = psutil.Popen(command, env=os.environ | own_cluster, stdout=subprocess.DEVNULL)
        family = []
        try:
            while child.poll() is None:
                family = with_descendants([child])
                peak_bytes = max(peak_bytes, sum(map(_memory_bytes, family)))
                time.sleep(_SAMPLE_S)
        finally:
            end(family + with_descendants([child]))
        if not answer.exists():
            raise RunError(
                f"The run of {job['changes']['stations.count']:,} stations failed with status {child.returncode}."
            )
        return dict(json.loads(answer.read_text()), memory_mb=peak_bytes / 1e6)


def _memory_bytes(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        memory = process.memory_full_info()
        return int(getattr(memory, "pss", memory.rss))
    return 0


def _run_point(job: dict[str, Any], answer: Path) -> None:
    began = time.perf_counter()
    address = standing_ray.up(job["nodes"])["address"] if job["nodes"] > 1 else job["address"]
    try:
        scenario = load_scenario(job["source"], job["changes"])
        summary = run_scenario(scenario, Launch(job["runtime"], job["actors"], address)).summary
    finally:
        if job["nodes"] > 1:
            standing_ray.down()
    times = ("startup_s", "control_s", "coordinator_s")
    row = {
        key: summary[key]
        for key in ("stations", "nodes", *times, "rounds", "messages", "bytes", "mean_delay_s")
    }
    row |= {"hosts": summary["actors"], "wall_s": time.perf_counter() - began}
    write_text(answer, json.dumps(row))


if __name__ == "__main__":
    _run_point(json.loads(sys.argv[1]), Path(sys.argv[2]))

"""How time, memory and traffic grow with stations, hosts, nodes and the delay of the links between them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import count, product
from typing import Any

import pandas as pd

from edgemarket.arrays import MB
from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import checked_policy, prepared
from edgemarket.errors import InputError, counted
from edgemarket.results import folder as folders
from edgemarket.results.folder import Result
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.loading import load_scenario
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.charts import Chart, title_of
from edgemarket.studies.scaling.namespaces import Delayer, checked_delayer
from edgemarket.studies.scaling.point import Measured, Point, Row, measure
from edgemarket.studies.scaling.projection import (
    beside_projection,
    measured_costs,
    project,
    project_to_cluster,
    usual_costs,
)
from edgemarket.system.machine import cores, spare_bytes
from edgemarket.system.storage import claimed_folder

Sizes = tuple[Sequence[int], Sequence[int], Sequence[int]]

_LONGEST_DELAY_MS = 200  # Ray gives a connection a second, and asks that this be over four times the delay.
_NODE_BYTES = 280 * MB  # Ray's own processes, and one host with no agents.
_PLOTTED = {
    "control_s": "control time (s)",
    "memory_mb": "peak memory (MB)",
    "rounds": "rounds",
    "messages": "messages",
    "bytes": "bytes",
}
_PLOTTED_BY_DELAY = {"control_s": "control time (s)", "delays_per_round": "link delays a round"}
_SPEED_UPS = {"speed_up_bound": "bound: work over span", "speed_up": "measured, beside one host"}
_SPEED_UP_CHART = Chart(
    "speed_ups",
    "Speed-up: the bound, and what was measured",
    ("hosts", "hosts"),
    ("speed_up", "speed-up"),
    "kind",
    ["stations"],
    note="The bound is from CPU clocks: the most that a core for every host could give. "
    "The measured speed-up is by the wall clock, on the cores that there were.",
)
_DELAYER_NOTES = {
    "netem": "links are delayed by the kernel's netem.",
    "wirefilter": "links are delayed by wirefilter, which copies each packet in user space. "
    "That takes CPU time from the nodes and limits the rate, at 0 ms too.",
}


def scale(
    source: str,
    changes: Mapping[str, Any],
    sizes: Sizes,
    link: tuple[float, float],
    launch: Launch,
    delays_ms: Sequence[int] = (),
    cut: bool = False,
    repeats: int = 1,
) -> Result:
    """`sizes` are the stations, hosts and nodes to try, and no hosts means one a node.

    `link` is the projection's one-way delay in ms and rate in Gbit/s. With `delays_ms`, each node is behind a
    real link of each such delay. With `cut`, the last point is run again and loses one of them.
    Of a point's `repeats` runs, the fastest is kept.
    """
    scenario = prepared(load_scenario(source, changes), launch, "scale")
    _check(scenario, max(sizes[2]), launch, delays_ms, cut)
    layouts = _layouts(*sizes)
    delayer = checked_delayer() if delays_ms else None
    points = [
        Point(source, changes, launch.runtime, launch.address, *layout, delay_ms, delayer)
        for layout, delay_ms in product(layouts, sorted({0, *delays_ms}))
    ]
    turns = count()

    def measure_in_turn(point: Point) -> Measured:
        launch.progress(str(point), next(turns) / (repeats * len(points) + cut))
        return measure(point)

    with claimed_folder(launch.out):
        # In whole passes, so that a busy spell of the machine does not meet all the runs of one point.
        passes = [[measure_in_turn(point) for point in points] for _ in range(repeats)]
        fastest = [min(runs, key=lambda run: run.row["control_s"]) for runs in zip(*passes, strict=True)]
        result = _result(scenario, fastest, link, delayer)
        result.summary.update(repeats=repeats, cores=None if launch.address else cores())
        if cut:
            result.summary["cut"] = _with_a_cut(points[-1], fastest[-1], measure_in_turn)
        return folders.write_result(result, launch.out)


def _check(scenario: Scenario, most_nodes: int, launch: Launch, delays_ms: Sequence[int], cut: bool) -> None:
    checked_policy(scenario)
    if scenario.settings.stations.file:
        raise InputError(
            "A scaling study varies stations.count, so it needs generated stations, not a site list."
        )
    if (most_nodes > 1 or delays_ms) and (launch.runtime != "ray" or launch.address):
        asked = "Nodes behind delayed links" if delays_ms else "Several nodes"
        raise InputError(
            f"{asked} are started here on Ray, so they go with no other runtime and no --address."
        )
    if most_nodes > (fitting := max(int(spare_bytes() // _NODE_BYTES), 1)):
        raise InputError(
            f"Each node takes {_NODE_BYTES / MB:.0f} MB, so the free memory holds {fitting} at most."
        )
    if cut and not delays_ms:
        raise InputError(
            "--cut takes a node's link down, and only --delay-ms gives nodes links. Add --delay-ms 0."
        )
    if delays_ms and max(delays_ms) > _LONGEST_DELAY_MS:
        raise InputError(
            f"--delay-ms goes up to {_LONGEST_DELAY_MS}, since Ray gives up on slower connections."
        )
    if delays_ms and scenario.settings.endpoints:
        raise InputError(
            "Nodes behind delayed links reach nothing outside, so the scenario can have no endpoints."
        )


def _layouts(
    stations: Sequence[int], hosts: Sequence[int], nodes: Sequence[int]
) -> list[tuple[int, int, int]]:
    if not hosts:
        return [(size, number, number) for size, number in product(stations, nodes)]
    if layouts := [layout for layout in product(stations, hosts, nodes) if layout[1] >= layout[2]]:
        return layouts
    raise InputError(
        "Every node needs a host, so some number of hosts must be at least some number of nodes."
    )


def _result(
    scenario: Scenario, runs: list[Measured], link: tuple[float, float], delayer: Delayer | None
) -> Result:
    rows = _with_speed_ups([run.row | run.costs for run in runs])
    rows = beside_projection(rows) if delayer else rows
    undelayed = [row for row in rows if not row.get("delay_ms")]
    largest = max(undelayed, key=lambda row: (row["stations"], -row["control_s"]))
    # A smaller network may have one shard, and a far greater share of its bytes then crosses the driver's link.
    alike = [row for row in rows if (row["shards"] > 1) == (largest["shards"] > 1)]
    costs = measured_costs(alike) if delayer else usual_costs(largest)
    points = pd.DataFrame(rows)
    points["layout"] = [f"{counted(row['hosts'], 'host')} on {counted(row['nodes'], 'node')}" for row in rows]
    later = [*runs[0].costs, "speed_up_bound", "speed_up"]  # The older columns keep their places.
    tables = {"points": points[[*points.columns.drop(later), *later]], "speed_ups": _speed_ups(undelayed)}
    links = [
        {key: run.row[key] for key in ("stations", "hosts", "nodes", "delay_ms")}
        | {"link": name, "bytes": count}
        for run in runs
        for name, count in run.link_bytes.items()
    ]
    summary = folders.summary_start("scale", scenario) | {
        "points": rows,
        "links": links,
        "delayer": delayer,
        "projection": project(largest, *link, costs),
        "cluster_projection": project_to_cluster(largest, *link, costs) if largest["shards"] > 1 else None,
        "charts": [asdict(chart) for chart in (_SPEED_UP_CHART, *_charts(points))],
        "assumptions": [
            *labelled(scenario.warnings),
            "scale: memory is the peak proportional set size of this machine's processes, sampled twice a second.",
            *([f"scale: {_DELAYER_NOTES[delayer]}"] if delayer else []),
            *scenario.equipment("equipment, before the count is varied"),
        ],
    }
    return Result(summary, tables | ({"links": pd.DataFrame(links)} if links else {}))


def _with_speed_ups(rows: list[Row]) -> list[Row]:
    """A speed-up is measured against one host, so a study without that point has only the bound."""

    def case(row: Row) -> tuple[int, int]:
        return row["stations"], row.get("delay_ms", 0)

    alone_s = {case(row): row["elapsed_s"] for row in rows if row["hosts"] == 1}
    return [
        row
        | {"speed_up_bound": row["work_s"] / row["span_s"]}
        | {"speed_up": alone_s[case(row)] / row["elapsed_s"] if case(row) in alone_s else None}
        for row in rows
    ]


def _speed_ups(rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(
        [
            {key: row[key] for key in ("stations", "hosts", "nodes")}
            | {"kind": kind, "speed_up": row[column]}
            for column, kind in _SPEED_UPS.items()
            for row in rows
            if row[column] is not None
        ]
    )


def _charts(table: pd.DataFrame) -> Iterator[Chart]:
    has_links, has_sizes = "delay_ms" in table, table["stations"].nunique() > 1
    if has_links:
        delay, panels = ("delay_ms", "one-way delay of a link (ms)"), ["stations"] * has_sizes
        for key, label in _PLOTTED_BY_DELAY.items():
            yield Chart("points", f"{title_of(label)}, by delay", delay, (key, label), "layout", panels)
    if has_sizes or not has_links:
        stations, where = ("stations", "stations"), {"delay_ms": 0} if has_links else {}
        for key, label in _PLOTTED.items():
            yield Chart("points", title_of(label), stations, (key, label), "layout", where=where, log="xy")


def _with_a_cut(point: Point, whole: Measured, run: Callable[[Point], Measured]) -> dict[str, Any]:
    halfway = len(whole.reports) - whole.row["rounds"] // 2
    cut = run(replace(point, cut_at_report=halfway))
    same = {
        "same_mean_delay": cut.row["mean_delay_s"] == whole.row["mean_delay_s"],
        "same_placement": cut.placement == whole.placement,
    }
    return {
        **{key: whole.row[key] for key in ("stations", "hosts", "nodes", "delay_ms")},
        "after": cut.reports[halfway - 1],
        "restarts": cut.restarts,
        "lost_agents": cut.lost_agents,
        "added_s": cut.row["wall_s"] - whole.row["wall_s"],
        "mean_delay_s": cut.row["mean_delay_s"],
        **same,
        "same_result": all(same.values()),
    }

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
from edgemarket.studies.scaling.projection import USUAL_COSTS, beside_projection, measured_costs, project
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
        result = _result(scenario, [run.row for run in fastest], link, delayer)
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
    scenario: Scenario, rows: list[Row], link: tuple[float, float], delayer: Delayer | None
) -> Result:
    costs, notes = USUAL_COSTS, []
    if delayer:
        rows = beside_projection(rows)
        costs, notes = measured_costs(rows), [f"scale: {_DELAYER_NOTES[delayer]}"]
    table = pd.DataFrame(rows)
    table["layout"] = [f"{counted(row['hosts'], 'host')} on {counted(row['nodes'], 'node')}" for row in rows]
    undelayed = [row for row in rows if not row.get("delay_ms")]
    largest = max(undelayed, key=lambda row: (row["stations"], -row["control_s"]))
    summary = folders.summary_start("scale", scenario) | {
        "points": rows,
        "delayer": delayer,
        "projection": project(largest, *link, costs),
        "charts": [asdict(chart) for chart in _charts(table)],
        "assumptions": [
            *labelled(scenario.warnings),
            "scale: memory is the peak proportional set size of this machine's processes, sampled twice a second.",
            *notes,
            *scenario.equipment("equipment, before the count is varied"),
        ],
    }
    return Result(summary, {"points": table})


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

"""What was understood of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.arrays import MB, Ints
from edgemarket.readers.sites.site_list import read_sites
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.workload.contents import Contents, read_contents
from edgemarket.readers.workload.request_columns import NO_CLIENT
from edgemarket.readers.workload.traces import Trace, read_trace
from edgemarket.scenario.idle_keys import (
    all_but,
    notes_of,
    reading_rules,
    tier_rules,
)
from edgemarket.scenario.loading import checked_settings, keys_set, load_scenario
from edgemarket.system.storage import FORMAT

_FIRST = 3
_SECTIONS = {"sites": "stations", "contents": "contents", "trace": "trace"}


def inspect(kind: str, path: Path, changes: Mapping[str, Any]) -> dict[str, Any]:
    if kind == "scenario":
        scenario = load_scenario(path, changes)
        demand = scenario.demand.at(scenario.epochs - 1)
        return {
            "format": FORMAT,
            "model": scenario.settings.model,
            "epochs": scenario.epochs,
            "stations": len(scenario.stations),
            "contents": len(scenario.contents),
            "zones": len(scenario.demand.zones),
            "last_epoch_requests_per_s": float(demand.rate_per_s.sum()),
            "operators": _counts(scenario.stations.operators, scenario.stations.operator),
            "providers": _counts(scenario.contents.providers, scenario.contents.provider),
            "assumptions": scenario.assumptions(),
        }
    settings = checked_settings(changes)
    rules = [(all_but([_SECTIONS[kind]]), f"inspect {kind} reads only [{_SECTIONS[kind]}]")]
    if kind == "sites":
        stations, reading = read_sites(path, settings.stations)
        facts = _of_sites(stations)
        rules += tier_rules(stations)
    elif kind == "contents":
        contents, reading = read_contents(path, settings.contents)
        facts = {"rows": reading.rows} | _of_contents(contents)
    else:
        trace, reading = read_trace(path, settings.trace)
        facts = _of_trace(trace)
    return {
        "format": FORMAT,
        **facts,
        "skipped": reading.skipped,
        "columns": reading.columns,
        "unused_columns": [one.name or str(one) for one in reading.unused],
        "assumptions": notes_of(reading, keys_set({}, changes), [*rules, *reading_rules(reading)]),
    }


def _counts(names: list[str], numbers: Ints) -> dict[str, int]:
    return dict(zip(names, np.bincount(numbers, minlength=len(names)).tolist(), strict=True))


def _first_rows(**columns: Any) -> list[dict[str, Any]]:
    heads = [np.asarray(column[:_FIRST], object).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*heads, strict=True)]


def _of_sites(stations: Stations) -> dict[str, Any]:
    width_m, height_m = np.ptp(stations.position_m, axis=0).round().tolist()
    operator_of_row = np.repeat(stations.operator, 1 if stations.rows is None else stations.rows)
    return {
        "rows": len(operator_of_row),
        "stations": len(stations),
        "operators": _counts(stations.operators, operator_of_row),
        "width_m": width_m,
        "height_m": height_m,
        "first_rows": _first_rows(
            id=stations.ids,
            operator=[stations.operators[number] for number in stations.operator[:_FIRST]],
            x_m=stations.position_m[:, 0].round(1),
            y_m=stations.position_m[:, 1].round(1),
            tier=np.where(stations.macro, "macro", "small"),
            cache_mb=stations.cache_bytes / MB,
            backhaul_mbps=stations.backhaul_bps / 1e6,
        ),
    }


def _of_contents(contents: Contents) -> dict[str, Any]:
    return {
        "contents": len(contents),
        "providers": _counts(contents.providers, contents.provider),
        "total_mb": int(contents.size_bytes.sum()) / MB,
        "first_rows": _first_rows(
            id=contents.ids,
            provider=[contents.providers[number] for number in contents.provider[:_FIRST]],
            size_mb=contents.size_bytes / MB,
            popularity=contents.popularity,
        ),
    }


def _of_trace(trace: Trace) -> dict[str, Any]:
    size_bytes, names = trace.size_bytes(), [str(name) for name in trace.names[trace.content[:_FIRST]]]
    return {
        "rows": len(trace),
        "contents": len(trace.names),
        "clients": None if trace.client is None else len(np.unique(trace.client[trace.client != NO_CLIENT])),
        "duration_s": float(trace.time_s[-1]),
        "requested_mb": int(size_bytes.sum()) / MB,
        "first_rows": _first_rows(content=names, time_s=trace.time_s, size_bytes=size_bytes),
    }

"""Demand given row by row."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from edgemarket import limits
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.errors import InputError, suggest
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, PLACE_NEEDS, Schema
from edgemarket.readers.contents import Contents
from edgemarket.readers.options import TableOptions
from edgemarket.readers.places import has_places, read_places
from edgemarket.readers.sites import Stations
from edgemarket.readers.sources import Source, describe, read_tables
from edgemarket.readers.table import Reading, Table, loose_spelling

STATION_NAMES = "stationid siteid site cellid cell bsid"
SCHEMA = Schema(
    "demand",
    {
        "content": "contentid videoid objectid object id",
        "rate_per_s": "rate requestspers requestspersecond arrivalrate lambda",
        "station": STATION_NAMES,
        **PLACE_NAMES,
        "operator": OPERATOR_NAMES,
        "epoch": "",
    },
    [("content", "rate_per_s", *place) for place in (("station",), *PLACE_NEEDS)],
    limits.DEMAND_ROWS,
)


@dataclass(frozen=True)
class DemandTable:
    zone_position_m: Floats
    zone_operator: Ints
    zone: Ints  # The rest are by row.
    content: Ints
    rate_per_s: Floats
    epoch: Ints  # -1 for every epoch.


def read_demand(
    source: Source, options: TableOptions, stations: Stations, contents: Contents
) -> tuple[DemandTable, Reading]:
    reading = Reading(describe(source), SCHEMA, options)
    content_number = {name: number for number, name in enumerate(contents.ids)}
    parts = []
    for table in read_tables(source, reading):
        position_m, operator, inside = locate(table, stations)
        content = look_up(table, "content", content_number)
        rate_per_s = table.numbers("rate_per_s", 0, 1e9)
        epoch: Floats = np.full(len(table), -1.0)
        if "epoch" in table:
            epoch = table.numbers("epoch", 0, limits.EPOCHS - 1, default=epoch)
        table.reject(epoch % 1 != 0, lambda row: "the epoch is not a whole number")
        good = table.good_rows()
        kept = good[inside[good]]
        place = np.column_stack([position_m, operator])
        parts.append((place[kept], content[kept], rate_per_s[kept], epoch[kept].astype(np.int64)))
    place, content, rate_per_s, whole_epoch = map(np.concatenate, zip(*parts, strict=True))
    if not rate_per_s.any():
        raise InputError(f"{reading.place} has no requests within the network.")
    zones, zone = np.unique(place, axis=0, return_inverse=True)
    zone_operator = zones[:, 2].astype(np.int64)
    return DemandTable(zones[:, :2], zone_operator, zone, content, rate_per_s, whole_epoch), reading


def look_up(table: Table, role: str, numbers: dict[str, int], ignored: frozenset[str] = frozenset()) -> Ints:
    """The number of the thing that each row names, or -1. Typing may differ where that leaves no doubt."""
    names = table.text(role, required=True)
    found = np.array([numbers.get(name, -1) for name in names], dtype=np.int64)
    if (found < 0).any():
        folded = {loose_spelling(name): number for name, number in numbers.items()}
        if len(folded) == len(numbers):
            found = np.array([folded.get(loose_spelling(name), -1) for name in names], dtype=np.int64)
        unknown = (found < 0) & np.array([name not in ignored for name in names])
        first = unknown.argmax()
        table.reject(
            unknown,
            lambda row: f"unknown {role} '{names[row]}'.{suggest(names[row], numbers) * int(row == first)}",
        )
    return found


def locate(table: Table, stations: Stations) -> tuple[Floats, Ints, Bools]:
    """Where each row's users are, whose subscribers they are, and whether the crop keeps them."""
    if has_places(table):
        position_m, _ = read_places(table, stations.frame)
        position_m = np.nan_to_num(position_m, posinf=0.0, neginf=0.0)
        inside = stations.inside(position_m)
        station = np.asarray(KDTree(stations.position_m).query(position_m)[1])
        if "operator" not in table and len(stations.operators) > 1:
            table.reading.note("no operator column: users belong to the operator of the nearest station")
    else:
        station = look_up(
            table, "station", {name: row for row, name in enumerate(stations.ids)}, stations.cropped_ids
        )
        position_m = stations.position_m[station]
        inside = station >= 0
    operator = stations.operator[station]
    if "operator" in table:
        outside = frozenset(
            name for name, kept in zip(table.text("operator"), inside, strict=True) if not kept
        )
        operator = look_up(
            table, "operator", {name: row for row, name in enumerate(stations.operators)}, outside
        )
        inside = inside & (operator >= 0)
    if stations.circle_m:
        table.reading.note("rows outside the crop are left out")
    return position_m, operator, inside

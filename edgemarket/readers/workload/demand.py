"""Demand given row by row."""

from dataclasses import dataclass

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, PLACE_NEEDS, Schema
from edgemarket.readers.options import TableOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.references import STATION_NAMES, locate, look_up, read_epochs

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
    for table in read_tables(open_source(source, reading), reading):
        position_m, operator, inside = locate(table, stations)
        content = look_up(table, "content", content_number)
        rate_per_s = table.numbers("rate_per_s", 0, 1e9)
        epoch = read_epochs(table)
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

"""What each cache is to hold, given row by row."""

from typing import NamedTuple

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, to_bytes
from edgemarket.readers.cells import units
from edgemarket.readers.columns import OPERATOR_NAMES, Schema
from edgemarket.readers.options import TableOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.stations import OUTSIDE, Stations
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.table import Table
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.references import STATION_NAMES, look_up, named_stations, read_epochs

SCHEMA = Schema(
    "placement",
    {
        "station": f"{STATION_NAMES} cache node",
        "content": "contentid videoid objectid object item file url id",
        "epoch": "",
        "stored_mb": "stored",
        "operator": OPERATOR_NAMES,
    },
    [("station", "content")],
    limits.DEMAND_ROWS,
    may_be_empty=True,
)
_ROUNDING = 0.01  # A size that is at most this share over its content's was rounded when it was saved.


class PlacementTable(NamedTuple):
    epoch: Ints  # -1 for every epoch.
    station: Ints
    content: Ints
    stored_bytes: Ints


def read_placement(
    source: Source, options: TableOptions, stations: Stations, contents: Contents
) -> tuple[PlacementTable, Reading]:
    reading = Reading(describe(source), SCHEMA, options)
    content_number = {name: number for number, name in enumerate(contents.ids)}
    parts = [(np.empty(0, np.int64),) * 4]
    for table in read_tables(open_source(source, reading), reading):
        station, content = named_stations(table, stations), look_up(table, "content", content_number)
        epoch, stored_mb = read_epochs(table), _stored_mb(table, content, contents)
        good = table.good_rows()
        kept = good[station[good] != OUTSIDE]
        if len(kept) < len(good):
            reading.note("rows outside the crop are left out")
        parts.append((epoch[kept].astype(np.int64), station[kept], content[kept], to_bytes(stored_mb[kept])))
    if not reading.rows:
        reading.warn("the table has no rows, so the caches stay empty")
    return PlacementTable._make(map(np.concatenate, zip(*parts, strict=True))), reading


def _stored_mb(table: Table, content: Ints, contents: Contents) -> Floats:
    size_mb = contents.size_bytes[content] / MB
    if "stored_mb" not in table:
        return size_mb
    stored_mb = table.numbers("stored_mb", 0, limits.CONTENT_MB, size_mb, units.per(units.BYTES, MB))

    def cause(row: int) -> str:
        return f"{stored_mb[row]:g} MB of '{contents.ids[content[row]]}' is more than its {size_mb[row]:g} MB"

    table.reject(stored_mb > (1 + _ROUNDING) * size_mb, cause, "stored_mb")
    return np.minimum(stored_mb, size_mb)

"""Demand given row by row: for each content, or as traffic alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, PLACE_NEEDS, WIDE, Schema
from edgemarket.readers.guessing.traffic import PERIOD_ROLES, TrafficColumns
from edgemarket.readers.options import DemandOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.table import Table
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.references import STATION_NAMES, Locator, look_up, read_epochs, zones_of
from edgemarket.readers.workload.times import TIME_NAMES
from edgemarket.readers.workload.traffic import TrafficTable, read_traffic

SCHEMA = Schema(
    "demand",
    {
        "content": "contentid videoid objectid object id",
        "rate_per_s": "rate requestspers requestspersecond arrivalrate lambda",
        "station": STATION_NAMES,
        **PLACE_NAMES,
        "operator": OPERATOR_NAMES,
        "epoch": "",
        "traffic": "",
        **TIME_NAMES,
        "hour": "hourofday hr heure stunde",
    },
    [("station",), *PLACE_NEEDS, (WIDE,)],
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
    source: Source,
    options: DemandOptions,
    stations: Stations,
    contents: Contents,
    epoch_s: float = 3600,
    is_set: bool = False,
) -> tuple[DemandTable | TrafficTable, Reading]:
    """A table that names no contents is of traffic. The last two arguments are for that; see `read_traffic`."""
    columns = TrafficColumns(stations)
    reading = Reading(
        describe(source), replace(SCHEMA, infer=columns.infer, is_wide_header=columns.is_wide_header), options
    )
    locator, tables = Locator(stations, reading, options), read_tables(open_source(source, reading), reading)
    every = chain([next(tables)], tables)  # The first settles what the columns are.
    if "content" not in reading.roles:
        return read_traffic(every, reading, locator, columns, epoch_s, is_set), reading
    if "rate_per_s" not in reading.roles:
        raise InputError(
            f"{reading.place} names contents, so it needs a column for rate_per_s. {reading.show_fields()}\n"
            f"Name yours with --set demand.columns.rate_per_s=NAME. Single requests go in --trace."
        )
    return _by_content(every, reading, locator, contents), reading


def _by_content(
    tables: Iterable[Table], reading: Reading, locator: Locator, contents: Contents
) -> DemandTable:
    content_number = {name: number for number, name in enumerate(contents.ids)}
    parts = []
    for table in tables:
        position_m, operator, inside = locator.locate(table)
        content = look_up(table, "content", content_number)
        rate_per_s = table.numbers("rate_per_s", 0, 1e9)
        epoch = read_epochs(table)
        good = table.good_rows()
        kept = good[inside[good]]
        place = np.column_stack([position_m, operator])
        parts.append((place[kept], content[kept], rate_per_s[kept], epoch[kept].astype(np.int64)))
    locator.account_for_the_rest("row")
    for role in reading.roles.keys() & set(PERIOD_ROLES) - {"epoch"} if "epoch" not in reading.roles else ():
        reading.warn(
            f"'{reading.name(role)}' is not read, so all rows add up in every epoch; "
            "number the periods in a column named epoch"
        )
    place, content, rate_per_s, whole_epoch = map(np.concatenate, zip(*parts, strict=True))
    if not rate_per_s.any():
        raise InputError(f"{reading.place} has no requests within the network.")
    zones, zone = zones_of(place)
    return DemandTable(zones[:, :2], zones[:, 2].astype(np.int64), zone, content, rate_per_s, whole_epoch)

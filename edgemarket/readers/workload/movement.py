"""Where users are over time, given row by row."""

from dataclasses import dataclass

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, PLACE_NEEDS, Schema
from edgemarket.readers.options import TimedOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.table import ChunkedNames, id_ranks
from edgemarket.readers.workload.references import STATION_NAMES, Locator
from edgemarket.readers.workload.times import TIME_NAMES, Clock

SCHEMA = Schema(
    "movement",
    {
        "user": "userid client clientid imsi ue ueid device deviceid vehicle vehicleid node nodeid id",
        **TIME_NAMES,
        "station": f"{STATION_NAMES} place location",
        **PLACE_NAMES,
        "operator": OPERATOR_NAMES,
    },
    [
        ("user", time, *place)
        for time in ("time", "time_ms", "time_us", "date")
        for place in (("station",), *PLACE_NEEDS)
    ],
    limits.DEMAND_ROWS,
)


@dataclass(frozen=True)
class Movement:
    """Sorted by user, then time. Users are numbered in order of their ids."""

    user: Ints
    time_s: Floats  # From the earliest row.
    place: Floats  # Rows of x, y and operator.
    inside: Bools  # Whether the crop keeps that place.


def read_movement(source: Source, options: TimedOptions, stations: Stations) -> tuple[Movement, Reading]:
    reading = Reading(describe(source), SCHEMA, options)
    clock, users, parts = Clock(options.day_first, options.time_unit), ChunkedNames(), []
    locator = Locator(stations, reading, options)
    for table in read_tables(open_source(source, reading), reading):
        names, time_s = table.text("user", required=True), clock.read(table)
        assert time_s is not None
        position_m, operator, inside = locator.locate(table)
        good = table.good_rows()
        user = users.add([names[row] for row in good.tolist()])
        parts.append((user, time_s[good], np.column_stack([position_m, operator])[good], inside[good]))
    locator.account_for_the_rest("row")
    user, time_s, place, inside = map(np.concatenate, zip(*parts, strict=True))
    if not inside.any():
        raise InputError(f"{reading.place} has no user within the network.")
    user, names = users.finish(user)
    user = np.unique(id_ranks(names), return_inverse=True)[1][user]
    order = np.lexsort((*place.T, time_s, user))
    reading.note(f"each of {len(names):,} users stays at a row's place until the user's next row")
    return Movement(user[order], time_s[order] - time_s.min(), place[order], inside[order]), reading

"""Request traces as arrays in time order."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from numpy.typing import NDArray

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers import text
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, Schema
from edgemarket.readers.demand import STATION_NAMES, locate
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.places import has_places
from edgemarket.readers.sites import Stations
from edgemarket.readers.sources import Source, describe
from edgemarket.readers.table import Reading, Table, numbered
from edgemarket.readers.times import Clock
from edgemarket.readers.trace_forms import is_oracle, read_oracle, trace_tables
from edgemarket.seeds import stable_hash

Columns = dict[str, NDArray[Any]]

SCHEMA = Schema(
    "trace",
    {
        "content": "contentid objid objectid videoid url uri path key object obj item file id",
        "time": "timestamp times ts datetime requesttime clocktime unixtime t",
        "time_ms": "timestampms",
        "time_us": "timestampus",
        "date": "",
        "size_bytes": "bytes size objsize objectsize contentlength bytessent bodybytessent",
        "size_mb": "",
        "client": "clientid clientip host user userid ip remoteaddr imsi",
        "region": "regionid regioncode clickregion",
        "station": STATION_NAMES,
        **PLACE_NAMES,
        "operator": OPERATOR_NAMES,
    },
    [("content",)],
    limits.REQUESTS,
)


@dataclass(frozen=True)
class Trace:
    """Contents are numbered in order of first request, so what comes later never renumbers them."""

    names: NDArray[Any]
    content: Ints
    time_s: Floats  # From the first request.
    logged_bytes: Ints
    client: Ints | None = None  # A stable hash.
    places: Floats | None = None  # Rows of x, y and operator.
    region: Ints | None = None  # A stable hash.

    def __len__(self) -> int:
        return len(self.content)

    def size_bytes(self) -> Ints:
        """Each request is for the whole object, whose size is the largest logged so far and at least a byte."""
        return pd.Series(self.logged_bytes).groupby(self.content).cummax().clip(lower=1).to_numpy(np.int64)


def read_trace(
    source: Source, options: TraceOptions, stations: Stations | None = None
) -> tuple[Trace, Reading]:
    """Places are read only if there are stations to relate them to."""
    reading = Reading(describe(source), SCHEMA, options)
    if isinstance(source, Path) and is_oracle(text.first_bytes(source)):
        columns = read_oracle(source, reading)
        names = None
    else:
        columns, names = _read_columns(trace_tables(source, reading), options, stations)
    if not len(columns["content"]):
        raise InputError(f"{reading.place} has no usable requests.")
    columns = _in_time_order(columns, options, reading)
    if "size" in columns:
        reading.note("an object's size is the largest logged for it so far, and at least a byte")
        logged_bytes = columns["size"].astype(np.int64)
    else:
        reading.note(f"no sizes: an object is {options.size_mb:g} MB unless the content table lists it")
        logged_bytes = np.full(len(columns["time"]), round(options.size_mb * MB))
    coded = pyarrow.array(columns["content"]).dictionary_encode()
    keys = coded.dictionary.to_numpy()
    trace = Trace(
        names=keys if names is None else names[keys],
        content=coded.indices.to_numpy().astype(np.int64),
        time_s=columns["time"],
        logged_bytes=logged_bytes,
        client=columns.get("client"),
        places=columns.get("places"),
        region=columns.get("region"),
    )
    return trace, reading


def _in_time_order(columns: Columns, options: TraceOptions, reading: Reading) -> Columns:
    """With times counted from the first request, and cut off where the options say."""
    if "time" not in columns:
        reading.note(f"no times: requests are {1 / options.rate_per_s:g} s apart")
        columns["time"] = np.arange(len(columns["content"])) / options.rate_per_s
    elif (columns["time"][1:] < columns["time"][:-1]).any():
        reading.note("requests were sorted by time")
        order = np.argsort(columns["time"], kind="stable")
        columns = {role: column[order] for role, column in columns.items()}
    columns["time"] = np.subtract(columns["time"], columns["time"][0], dtype=np.float64)
    columns["time"] /= options.speedup
    count = np.searchsorted(columns["time"], options.until_s or np.inf)
    return {role: column[:count] for role, column in columns.items()}


def _read_columns(
    tables: Iterator[Table], options: TraceOptions, stations: Stations | None
) -> tuple[Columns, NDArray[Any]]:
    clock = Clock(options.day_first, options.time_unit)
    known = dict[str, int]()
    parts: dict[str, list[NDArray[Any]]] = {}
    for table in tables:
        columns: Columns = {"content": numbered(table.text("content", required=True), known)}
        if (time_s := clock.read(table)) is not None:
            columns["time"] = time_s
        for role, unit in (("size_mb", MB), ("size_bytes", 1)):
            if role in table:
                columns["size"] = np.rint(unit * table.numbers(role, 0, limits.CONTENT_MB * MB / unit, 0.0))
        columns |= {role: _hashed(table, role) for role in ("client", "region") if role in table}
        inside = np.ones(len(table), dtype=bool)
        if stations and (has_places(table) or "station" in table):
            position_m, operator, inside = locate(table, stations)
            columns["places"] = np.column_stack([position_m, operator])
        good = table.good_rows()
        for role, column in columns.items():
            parts.setdefault(role, []).append(column[good[inside[good]]])
    whole = {role: np.concatenate(chunks) for role, chunks in parts.items()}
    return whole, np.array(list(known), dtype=object)


def _hashed(table: Table, role: str) -> Ints:
    names: dict[str, int] = {}
    number = numbered(table.text(role), names)
    return np.array([stable_hash(name) for name in names], np.int64)[number]

"""Request traces as arrays in time order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints
from edgemarket.errors import InputError
from edgemarket.kernels.numbering import in_order_of_appearance
from edgemarket.readers.cells import units
from edgemarket.readers.cells.numbers import MISSING
from edgemarket.readers.columns import LEFT_OUT, OPERATOR_NAMES, PLACE_NAMES, Schema
from edgemarket.readers.fields import REQUEST_LINE, Kind
from edgemarket.readers.formats.oracle import read_oracle
from edgemarket.readers.formats.recognition import Form
from edgemarket.readers.guessing.traces import guess_trace
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.places import place_roles
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.table import Table, numbered
from edgemarket.readers.workload.references import STATION_NAMES, locate
from edgemarket.readers.workload.times import TIME_NAMES, Clock
from edgemarket.seeds import stable_hash

Columns = dict[str, NDArray[Any]]

_FEWEST_TO_DOUBT = 8
SCHEMA = Schema(
    "trace",
    {
        "content": "contentid objid objectid videoid url uri path key object obj item file requesturi requesturl "
        "requestpath csuristem csuri clientrequesturi clientrequestpath itemid movieid articleid fileid id request",
        "query": "csuriquery",
        **TIME_NAMES,
        "size_bytes": "bytes size objsize objectsize contentlength bytessent bodybytessent "
        "scbytes responsebytes responsesize edgeresponsebytes",
        "size_mb": "",
        "client": "clientid clientip cip remoteaddr remoteip host user userid ip imsi",
        "region": "regionid regioncode clickregion",
        "station": STATION_NAMES,
        **PLACE_NAMES,
        "operator": OPERATOR_NAMES,
    },
    [("content",)],
    limits.REQUESTS,
    guess_trace,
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
    opened = open_source(source, reading)
    if isinstance(opened, tuple) and opened[1] is Form.BINARY:
        columns = read_oracle(opened[0], reading)
        names = None
    else:
        columns, names = _read_columns(read_tables(opened, reading), options, stations)
    if not len(columns["content"]):
        raise InputError(f"{reading.place} has no usable requests.")
    columns = _in_time_order(columns, options, reading)
    if "size" in columns:
        reading.note("an object's size is the largest logged for it so far, and at least a byte")
        logged_bytes = columns["size"].astype(np.int64)
    else:
        reading.keys_used.add("size_mb")
        reading.note(f"no sizes: an object is {options.size_mb:g} MB unless the content table lists it")
        logged_bytes = np.full(len(columns["time"]), round(options.size_mb * MB))
    content, distinct = in_order_of_appearance(columns["content"].view(np.int64))
    keys = distinct.view(columns["content"].dtype)
    if len(keys) == len(columns["content"]) >= _FEWEST_TO_DOUBT:
        reading.warn(
            f"no content is asked for twice, so check that '{reading.name('content')}' is the content"
        )
    trace = Trace(
        names=keys if names is None else names[keys],
        content=content,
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
        reading.keys_used.add("rate_per_s")
        for one in (one for one in reading.unused[:100] if one.name and one.is_moment):
            reading.warn(
                f"{one} seems to hold times. If so, use {reading.as_flags({'time': one.place})} to read them"
            )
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
        columns: Columns = {"content": numbered(_contents(table), known)}
        if (time_s := clock.read(table)) is not None:
            columns["time"] = time_s
        mapped_mb = "size_mb" in options.columns and "size_bytes" not in options.columns
        for role, unit in (("size_bytes", 1), ("size_mb", MB))[:: -1 if mapped_mb else 1]:
            if role in table and "size" not in columns:
                size = table.numbers(
                    role, 0, limits.CONTENT_MB * MB / unit, 0.0, units.per(units.BYTES, unit)
                )
                columns["size"] = np.rint(unit * size)
        columns |= {role: _hashed(table, role) for role in ("client", "region") if role in table}
        inside = np.ones(len(table), dtype=bool)
        whereabouts = place_roles(table) or ("station",) * ("station" in table)
        if whereabouts and stations:
            position_m, operator, inside = locate(table, stations)
            columns["places"] = np.column_stack([position_m, operator])
        elif whereabouts:  # A network would read them.
            table.reading.roles_read.update(role for role in (*whereabouts, "operator") if role in table)
        good = table.good_rows()
        for role, column in columns.items():
            parts.setdefault(role, []).append(column[good[inside[good]]])
    whole = {role: np.concatenate(chunks) for role, chunks in parts.items()}
    return whole, np.array(list(known), dtype=object)


def _contents(table: Table) -> list[str]:
    """A content is what a cache would key it by: the path with its query, without the rest of a request line."""
    reading, names = table.reading, table.text("content", required=True)
    if reading.fields[reading.roles["content"]].kind is Kind.REQUEST:
        names = [found[1] if (found := REQUEST_LINE.fullmatch(name)) else name for name in names]
    if "query" in table and (reading.form.startswith("W3C") or "query" in reading.options.columns):
        queries = table.text("query")
        if not MISSING.issuperset(queries):
            reading.note(
                f"a content is a path with its query; {reading.as_flags({'query': LEFT_OUT})} leaves that out"
            )
        names = [
            name if query in MISSING else f"{name}?{query}"
            for name, query in zip(names, queries, strict=True)
        ]
    return names


def _hashed(table: Table, role: str) -> Ints:
    names: dict[str, int] = {}
    number = numbered(table.text(role), names)
    return np.array([stable_hash(name) for name in names], np.int64)[number]

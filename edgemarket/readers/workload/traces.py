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
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, Schema
from edgemarket.readers.formats.oracle import read_oracle
from edgemarket.readers.formats.recognition import Form
from edgemarket.readers.guessing.trace_names import infer_trace
from edgemarket.readers.guessing.traces import guess_trace
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.places import place_roles
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.table import ChunkedNames, Table
from edgemarket.readers.workload.references import STATION_NAMES, Locator
from edgemarket.readers.workload.request_columns import (
    NO_CLIENT,
    content_names,
    hashed,
    read_clients,
    read_counts,
    read_keys,
    read_sizes_bytes,
)
from edgemarket.readers.workload.times import TIME_NAMES, Clock
from edgemarket.seeds import stable_hash

Columns = dict[str, NDArray[Any]]

_FEWEST_TO_DOUBT = 8
_BURST = 20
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
        "length_s": "",
        "count": "opcount",
        "client": "clientid clientip cip remoteaddr remoteip user userid ip imsi",
        "address": "clientip cip remoteaddr remoteip ip ipaddress ipaddr clientaddress clientaddr srcip sourceip",
        "server": "clientrequesthost requesthost httphost xhostheader cshost vhost virtualhost servername domain "
        "authority",
        "region": "regionid regioncode clickregion",
        "station": STATION_NAMES,
        **PLACE_NAMES,
        "operator": OPERATOR_NAMES,
    },
    [("content",)],
    limits.REQUESTS,
    guess_trace,
    infer=infer_trace,
)


@dataclass(frozen=True)
class Trace:
    """Contents are numbered in order of first request, so what comes later never renumbers them."""

    names: NDArray[Any]
    content: Ints
    time_s: Floats  # From the first request.
    logged_bytes: Ints
    client: Ints | None = None  # A stable hash, or `NO_CLIENT`.
    places: Floats | None = None  # Rows of x, y and operator.
    region: Ints | None = None  # A stable hash.

    def __len__(self) -> int:
        return len(self.content)

    def before(self, time_s: float) -> "Trace":
        count = int(np.searchsorted(self.time_s, time_s))
        columns = (self.content, self.time_s, self.logged_bytes, self.client, self.places, self.region)
        cut: Any = [column if column is None else column[:count] for column in columns]
        return Trace(self.names[: self.content[:count].max() + 1], *cut)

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
        columns, names = _read_columns(read_tables(opened, reading), reading, options, stations)
    if not len(columns["content"]):
        raise InputError(f"{reading.place} has no usable requests.")
    columns = _in_time_order(columns, options, reading)
    if "client" in columns and (unknown := int((columns["client"] == NO_CLIENT).sum())):
        reading.note(f"the requests that name no client, {unknown:,} of them, are spread one by one")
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
    tables: Iterator[Table], reading: Reading, options: TraceOptions, stations: Stations | None
) -> tuple[Columns, NDArray[Any]]:
    clock, locator = (
        Clock(options.day_first, options.time_unit),
        stations and Locator(stations, reading, options),
    )
    known, servers, requests = ChunkedNames(), set[str](), 0.0
    parts: dict[str, list[NDArray[Any]]] = {}
    for table in tables:
        columns: Columns = {"content": known.add(read_keys(table, servers))}
        optional = {
            "time": clock.read(table),
            "size": read_sizes_bytes(table, options),
            "client": read_clients(table),
        }
        columns |= {role: column for role, column in optional.items() if column is not None}
        if "region" in table:
            columns["region"] = hashed(table.text("region"), stable_hash)
        times = read_counts(table)
        whereabouts = place_roles(table) or ("station",) * ("station" in table)
        if whereabouts and locator:
            position_m, operator, inside = locator.locate(table, times)
            columns["places"], times = np.column_stack([position_m, operator]), times * inside
        elif whereabouts:  # A network would read them.
            reading.roles_read.update(role for role in (*whereabouts, "operator") if role in table)
        good = table.good_rows()
        if (requests := requests + times[good].sum()) > limits.REQUESTS:
            raise InputError(
                f"{reading.place} counts more than {limits.REQUESTS:,} requests, which is the limit."
            )
        rows = np.repeat(good, times[good].astype(np.int64))
        for role, column in columns.items():
            parts.setdefault(role, []).append(column[rows])
    if locator:
        locator.account_for_the_rest("request")
    if "count" in reading.roles:
        reading.note(f"each row is as many requests as '{reading.name('count')}' says, all at the row's time")
        if "time" in parts and requests > _BURST * reading.rows:
            reading.warn(
                f"a row is {requests / reading.rows:,.0f} requests at once, so queues and delays are overstated"
            )
    whole = {role: np.concatenate(parts.pop(role)) for role in list(parts)}
    whole["content"], keys = known.finish(whole["content"])
    return whole, content_names(keys, servers, reading)

"""What a trace's rows say of each request: its content, its size, its client, and how often it came."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, to_bytes
from edgemarket.readers.cells import units
from edgemarket.readers.cells.numbers import MISSING
from edgemarket.readers.columns import LEFT_OUT
from edgemarket.readers.fields import REQUEST_LINE, Kind
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.table import Table, numbered
from edgemarket.readers.workload.lengths import sizes_from_lengths_mb, within_the_limit
from edgemarket.seeds import stable_hash

NO_CLIENT = -1  # In place of a hash.

_NOBODY = MISSING | {"anonymous", "anon", "guest", "undefined", "nil", "(none)", "(not set)"}
_WITH_PORT = re.compile(r"(\d+\.\d+\.\d+\.\d+):\d+|\[([\da-fA-F:.]+)\]:\d+")
_USUAL_PORT = re.compile(r"\.?(:80|:443)?$")


def read_counts(table: Table) -> Floats:
    if "count" not in table:
        return np.ones(len(table))
    count = table.numbers("count", 0, 1e18, 1.0, units.COUNTS)
    table.reject(count % 1 != 0, lambda row: f"{count[row]:g} is not a whole number of requests", "count")
    return count


def read_sizes_bytes(table: Table, options: TraceOptions) -> Ints | None:
    mapped_mb = "size_mb" in options.columns and "size_bytes" not in options.columns
    for role, unit in (("size_bytes", 1), ("size_mb", MB))[:: -1 if mapped_mb else 1]:
        if role in table:
            size = table.numbers(role, 0, limits.CONTENT_MB * MB / unit, 0.0, units.per(units.BYTES, unit))
            return np.rint(unit * size).astype(np.int64)
    if "length_s" not in table:
        return None
    size_mb = within_the_limit(table, sizes_from_lengths_mb(table, options))
    if (unknown := ~(size_mb > 0)).any():
        table.reading.keys_used.add("size_mb")
        table.reading.note(f"a length that is empty or 0 is taken for {options.size_mb:g} MB")
    return to_bytes(np.where(unknown, options.size_mb, size_mb))


def read_keys(table: Table, servers: set[str]) -> list[str]:
    """A content is what a cache would key it by: the server, and the path with its query. `servers` grows."""
    reading, names = table.reading, table.text("content", required=True)
    column = reading.fields[reading.roles["content"]]
    if column.kind is Kind.REQUEST:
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
    are_paths = column.kind in (Kind.URL, Kind.REQUEST) or column.says("path uri url file")
    if "server" not in table or not (are_paths or "server" in reading.options.columns):
        return names
    written = table.text("server")
    server = {one: "" if one.lower() in MISSING else _USUAL_PORT.sub("", one.lower()) for one in set(written)}
    servers.update(server.values())
    return [
        name if "://" in name[:8] else f"{server[one]}\0{name}"
        for one, name in zip(written, names, strict=True)
    ]


def content_names(keys: list[str], servers: set[str], reading: Reading) -> NDArray[Any]:
    """Only a whole file shows whether it has several servers. With one, a content's name is its path."""
    if len(servers) > 1:
        left_out = reading.as_flags({"server": LEFT_OUT})
        reading.note(f"a content is a path on one of {len(servers):,} hosts; {left_out} leaves the host out")
        keys = [key.replace("\0", "" if key.startswith("\0") or "\0/" in key else "/") for key in keys]
    elif servers:
        keys = [key.rpartition("\0")[2] for key in keys]
    return np.array(keys, dtype=object)


def read_clients(table: Table) -> Ints | None:
    """A row with no user is its address's."""
    client = None
    for role in ("client", "address"):
        if role in table and (client is None or (client == NO_CLIENT).any()):
            own = hashed(table.text(role), _client_hash)
            client = own if client is None else np.where(client == NO_CLIENT, own, client)
    return client


def _client_hash(name: str) -> int:
    if name.lower() in _NOBODY:
        return NO_CLIENT
    found = _WITH_PORT.fullmatch(name)  # Each connection has another port.
    return stable_hash(found[1] or found[2] if found else name)


def hashed(cells: list[str], hash_of: Callable[[str], int]) -> Ints:
    number, names = numbered(cells)
    return np.array([hash_of(name) for name in names.to_pylist()], np.int64)[number]

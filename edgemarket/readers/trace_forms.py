"""The forms that only traces take: oracleGeneral, web server logs, and text with no header."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.errors import InputError
from edgemarket.readers import delimited, text
from edgemarket.readers.numbers import parse_numbers
from edgemarket.readers.sources import CHUNK_ROWS, Source, check_size, encoding_of, read_tables, within_limits
from edgemarket.readers.table import Reading, Table

_LOG_LINE = re.compile(r'(\S+) \S+ .*?\[([^\]]+)\] "((?:[^"\\]|\\.|"(?! \d{3} ))*)" (?:\d{3}|-) (\d+|-)')
_ORACLE = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


def is_oracle(start: bytes) -> bool:
    return b"\0" in start and not start.startswith(b"PAR1") and not text.wide_or_marked_encoding(start)


def read_oracle(path: Path, reading: Reading) -> dict[str, NDArray[Any]]:
    reading.form = "oracleGeneral"
    reading.columns = {"time": "timestamp", "content": "obj_id", "size_bytes": "obj_size"}
    check_size(path.stat().st_size // _ORACLE.itemsize, reading)
    parts: dict[str, list[NDArray[Any]]] = {"time": [], "content": [], "size": []}
    with text.open_bytes(path) as stream:
        while block := stream.read(_ORACLE.itemsize << 15):
            records = np.frombuffer(block, _ORACLE, len(block) // _ORACLE.itemsize)
            if len(block) % _ORACLE.itemsize or records["next"].min() < -1:
                raise InputError(f"{path} is neither text nor whole oracleGeneral records of 24 bytes.")
            reading.rows += len(records)
            check_size(reading.rows, reading)
            if not records["size"].all():
                reading.note("records of size 0 are skipped, as libCacheSim does")
                records = records[records["size"] > 0]
            for role, field in zip(parts, ("time", "id", "size"), strict=True):
                parts[role].append(records[field].copy())
    return {role: np.concatenate(chunks) for role, chunks in parts.items()}


def trace_tables(source: Source, reading: Reading) -> Iterator[Table]:
    if not isinstance(source, Path) or text.first_bytes(source, 4) == b"PAR1":
        return read_tables(source, reading)
    lines = text.read_lines(source, encoding_of(source, reading))
    sample = list(islice(lines, delimited.SAMPLE_LINES))
    lines = chain(sample, lines)
    filled = [line.strip() for line in sample if _has_data(line)]
    if sum(bool(_LOG_LINE.match(line)) for line in filled) > len(filled) / 2:
        return within_limits(_log_tables(lines, reading), reading)
    header = delimited.find_header(sample, reading)
    # In a list of keys, only the first line can be a header: any other might be a key named "id".
    if reading.options.columns or (
        header and (len(header[1][1]) > 1 or header[1][1][0].strip() == filled[0])
    ):
        reading.form = "text"
        return within_limits(delimited.read_delimited(lines, reading, CHUNK_ROWS), reading)
    return within_limits(_bare_tables(lines, filled, reading), reading)


def _has_data(line: str) -> bool:
    return bool(line.strip()) and not re.match(r"#\S*\s+\S", line)  # A comment has words; "#1" is a key.


def _log_tables(lines: Iterator[str], reading: Reading) -> Iterator[Table]:
    reading.form = "Common or Combined Log Format"
    reading.columns = {"client": "host", "time": "date", "content": "request", "size_bytes": "bytes"}

    def fields(line: str) -> list[str]:
        found = _LOG_LINE.match(line.strip())
        if not found:
            return ["", "", "", ""]
        request = found[3].split()
        return [found[1], found[2], request[min(1, len(request) - 1)] if request else "-", found[4]]

    rows = ((number, fields(line)) for number, line in enumerate(lines, 1) if _has_data(line))
    for table in delimited.tables(
        rows, reading, dict(zip(reading.columns, range(4), strict=True)), 4, CHUNK_ROWS
    ):
        table.reject(
            np.array([not host for host in table.cells["client"]]), lambda row: "not in the log format"
        )
        yield table


def _bare_tables(lines: Iterator[str], sample: list[str], reading: Reading) -> Iterator[Table]:
    """With no header: `time id size` and perhaps more, or `time id`, or one key a line."""
    separator, width = _layout(sample, reading)
    names = ["content"] if width == 1 else ["time", "content", "size_bytes"][:width]
    roles = {role: place for place, role in enumerate(names)}
    reading.form = "one key a line" if width == 1 else "text with no header"
    reading.columns = {role: f"field {place + 1}" for role, place in roles.items()}
    reading.likely_decimal = "."
    rows = (
        (number, [line] if width == 1 else line.split(separator))
        for number, line in enumerate(lines, 1)
        if _has_data(line)
    )
    return delimited.tables(rows, reading, roles, width, CHUNK_ROWS)


def _layout(sample: list[str], reading: Reading) -> tuple[str | None, int]:
    """The separator, which is None for spaces, and the number of fields."""
    for separator in (None, ",", ";"):
        rows = [row for line in sample if len(row := line.split(separator)) > 1]
        if len(rows) <= len(sample) / 2:
            continue
        if np.isnan(parse_numbers([row[0] for row in rows], None, ".")).mean() < 0.5:
            return separator, int(np.median([len(row) for row in rows]))
        if len(rows) == len(sample) and (separator or "\t" in sample[0]):
            # A table whose header we do not know. This says what it lacks.
            reading.schema.check(reading.place, sample[0].split(separator or "\t"), {})
    return None, 1

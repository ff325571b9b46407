"""From rows of any form to tables, a chunk at a time."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import cast

import numpy as np

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.fields import fields_of
from edgemarket.readers.header import below_header, header_place
from edgemarket.readers.reading import Reading
from edgemarket.readers.roles import assign_by_names, assign_by_values
from edgemarket.readers.rows import Row, Rows, sound, take_sample, usual_width
from edgemarket.readers.table import Table

_FOOTER = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|```", re.IGNORECASE)
_CHUNK_CELLS = 4_000_000


def tabulate(source: Rows, reading: Reading, chunk_rows: int) -> Iterator[Table]:
    start = take_sample(source.rows)
    if not start:
        return
    rows: Iterator[Row] = chain(start, source.rows)
    names, sample = source.names, sound(start)
    if names is None:
        reading.keys_used.add("header")
        if (place := header_place([cells for _, cells in sample], reading)) is not None:
            names = [name.strip() for name in sample[place][1]]
            rows = below_header(rows, sample[place][0], names)
            sample = sound(list(below_header(iter(start), sample[place][0], names)))
    values = [cells for _, cells in sample]
    width, even_share = (len(names), 1.0) if names is not None else usual_width(values)
    if width > limits.COLUMNS:
        raise InputError(f"{reading.place} has more than {limits.COLUMNS:,} columns, which is the limit.")
    reading.fields = fields_of(values, width, names)
    if names is None:
        assign_by_values(reading, even_share)
    else:
        assign_by_names(reading, reading.options.columns, source.roles, source.nested)
    may_run_on = source.ends_in_words and names is None and bool(reading.options.columns)
    if names is not None and not reading.schema.takes_keys:
        rows = _without_footer(rows, reading)
    yield from _in_columns(rows, reading, width, may_run_on, chunk_rows)


def _without_footer(rows: Iterator[Row], reading: Reading) -> Iterator[Row]:
    """A report ends with its totals, and a table that was pasted from a chat with a fence."""
    last = next(rows, None)
    for row in rows:
        yield cast(Row, last)
        last = row
    if last and not isinstance(last[1], str) and _FOOTER.fullmatch(last[1][0].strip()):
        reading.note(f"the last {reading.unit}, '{last[1][0].strip()}', is not read")
    elif last:
        yield last


def _in_columns(
    rows: Iterator[Row], reading: Reading, width: int, may_run_on: bool, chunk_rows: int
) -> Iterator[Table]:
    """A row may stop short of `width`."""
    chunk_rows = min(chunk_rows, _CHUNK_CELLS // len(reading.roles))
    while True:
        lines: list[int] = []
        columns: dict[int, list[str]] = {place: [] for place in reading.roles.values()}
        problems = {}
        for line, row in islice(rows, chunk_rows):
            if isinstance(row, str):
                problems[line], row = row, [""] * width
            elif len(row) != width:
                if "".join(row[width:]).strip() and not may_run_on:
                    problems[line] = f"{len(row)} fields where {width} were expected"
                row = [*row, *[""] * (width - len(row))]
            lines.append(line)
            for place, column in columns.items():
                column.append(row[place])
        if not lines:
            return
        yield Table(
            reading,
            np.array(lines),
            {role: columns[place] for role, place in reading.roles.items()},
            problems,
        )

"""CSV and its relatives. The header is the first row that names the columns we need."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.columns import plain
from edgemarket.readers.numbers import decimal_mark
from edgemarket.readers.table import Reading, Table

Row = tuple[int, list[str]]  # With its line number.

SAMPLE_LINES = 200
_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
_ROWS_ABOVE_HEADER = 50

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))


def split_rows(lines: Iterable[str], delimiter: str, place: str) -> Iterator[Row]:
    """The rows that are not blank."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    # Spaces may follow a closing quote, so the strict dialect is too strict; `tables` catches runaway quotes.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{place}, line {line}: {error}. Is a quote left open?") from None


def find_header(sample: list[str], reading: Reading) -> tuple[str, Row] | None:
    """The delimiter and the row that name the most columns, if they name enough."""
    best, most = None, 0
    for delimiter in _DELIMITERS:
        for line, row in islice(split_rows(sample, delimiter, reading.place), _ROWS_ABOVE_HEADER):
            roles = reading.schema.match(row, reading.options.columns)
            # Words in a title can pass for a header if split at spaces, so there every word must be known.
            if (
                reading.schema.is_met_by(roles)
                and len(roles) > most
                and (delimiter != " " or len(roles) == len(row))
            ):
                best = (delimiter, (line, row))
                most = len(roles)
    return best


def read_delimited(lines: Iterator[str], reading: Reading, chunk_rows: int) -> Iterator[Table]:
    sample = list(islice(lines, SAMPLE_LINES))
    widest = [
        (d, row) for d in ",;\t|" for row in islice(split_rows(sample, d, reading.place), _ROWS_ABOVE_HEADER)
    ]
    if not widest:
        return
    delimiter, (header_line, header) = find_header(sample, reading) or max(
        widest, key=lambda found: len(found[1][1])
    )
    header = [name.strip() for name in header]
    roles = reading.schema.check(reading.place, header, reading.options.columns)
    reading.form = f"{_DELIMITERS[delimiter]}-separated {reading.form}"
    reading.columns = {role: header[position] for role, position in roles.items()}
    cells = (cell for _, row in split_rows(sample, delimiter, reading.place) for cell in row)
    reading.likely_decimal = decimal_mark(cells) or {",": ".", ";": ".,"}.get(delimiter, "")
    first = next(iter(roles.values()))
    rows = (
        (line, row)
        for line, row in split_rows(chain(sample, lines), delimiter, reading.place)
        if line > header_line and not _is_header_again(row, header, first)
    )
    yield from tables(rows, reading, roles, len(header), chunk_rows)


def _is_header_again(row: list[str], header: list[str], probe: int) -> bool:
    """Files that were joined end to end repeat it."""
    alike = len(row) == len(header) and row[probe].strip() == header[probe]
    return alike and list(map(plain, row)) == list(map(plain, header))


def tables(
    rows: Iterator[Row], reading: Reading, roles: dict[str, int], width: int, chunk_rows: int
) -> Iterator[Table]:
    """Turn rows into columns. A row may stop short of `width`, but not run past it."""
    while True:
        lines: list[int] = []
        columns: dict[int, list[str]] = {position: [] for position in roles.values()}
        problems = {}
        for line, row in islice(rows, chunk_rows):
            if len(row) != width:
                if "".join(row[width:]).strip():
                    problems[line] = f"{len(row)} fields where {width} were expected"
                row += [""] * (width - len(row))
            if "".join(row).count("\n") > 20 or (row[-1].endswith("\n") and row[-1].count("\n") > 1):
                problems[line] = "a field runs on over many lines; is a quote left open?"
            lines.append(line)
            for position, column in columns.items():
                column.append(row[position])
        if not lines:
            return
        yield Table(
            reading, np.array(lines), {role: columns[position] for role, position in roles.items()}, problems
        )

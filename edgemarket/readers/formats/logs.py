"""The logs of web servers and proxies."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from edgemarket.readers.formats.delimited import has_data, split_at_spaces
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Row, Rows

_FIELDS = re.compile(r"#fields(?::|\t)\s*(\S.*)", re.IGNORECASE)
_DATE = re.compile(r"#date:\s*(\S+)", re.IGNORECASE)


class _LineFormat(NamedTuple):
    name: str
    line: re.Pattern[str]
    fields: str
    roles: dict[str, int]
    cells: Callable[[re.Match[str]], list[str]] = lambda found: list(found.groups())


def _common_cells(found: re.Match[str]) -> list[str]:
    host, date, request, status, size = found.groups()
    words = request.split() or ["-"]
    return [host, date, words[min(1, len(words) - 1)], status, size]


_LINE_FORMATS = (
    _LineFormat(
        "Common or Combined Log Format",
        re.compile(
            r"(?:\S+ (?=\d+\.\d+\.\d+\.\d+ |[\da-f]*:[\da-f:]+ ))?"  # The name of a virtual host may come first.
            r'(\S+) \S+ .{0,200}?\[([^\]]{1,80})\] "((?:[^"\\]|\\.|"(?! \d{3} ))*)" (\d{3}|-) (\d+|-)'
        ),
        "host date request status bytes",
        {"client": 0, "time": 1, "content": 2, "size_bytes": 4},
        _common_cells,
    ),
    _LineFormat(
        "Squid's log format",
        re.compile(r"(\d+(?:\.\d+)?) +(-?\d+) +(\S+) +(\w+/-?\d+) +(\d+) +(\S+) +(\S+)"),
        "time elapsed client result bytes method url",
        {"time": 0, "client": 2, "size_bytes": 4, "content": 6},
    ),
)


def read_log(sample: list[str], rest: Iterator[str], reading: Reading) -> Rows | None:
    """None if it is no log that we know."""
    lines = enumerate(chain(sample, rest), 1)
    if declared := next(filter(None, map(_FIELDS.match, sample)), None):
        reading.form, reading.likely_decimal = "W3C extended log format", "."
        names = declared[1].split()
        dated = "date" not in names and "time" in names and any(map(_DATE.match, sample))
        names += ["date"] * dated
        return Rows(_w3c_rows(lines, names), names)
    filled = [_unspaced(line) for line in sample if has_data(line)]
    for form in _LINE_FORMATS:
        if sum(bool(form.line.match(line)) for line in filled) > len(filled) / 2:
            reading.form, reading.likely_decimal = form.name, "."
            return Rows(_matched_rows(lines, form), form.fields.split(), form.roles)
    return None


def _unspaced(line: str) -> str:
    return line.strip().replace("\t", " ")


def _matched_rows(lines: Iterator[tuple[int, str]], form: _LineFormat) -> Iterator[Row]:
    for number, line in lines:
        if has_data(line):
            found = form.line.match(_unspaced(line))
            yield number, form.cells(found) if found else "not in the log format"


def _w3c_rows(lines: Iterator[tuple[int, str]], names: list[str]) -> Iterator[Row]:
    """A server declares its fields again whenever it starts, and they may have changed."""
    current, date = names, ""
    for number, line in lines:
        line = line.strip()
        if line.startswith("#"):
            current = declared[1].split() if (declared := _FIELDS.match(line)) else current
            date = dated[1] if (dated := _DATE.match(line)) else date
        elif line:
            cells = line.split("\t") if "\t" in line else split_at_spaces(line)
            if len(cells) != len(current):
                yield number, f"{len(cells)} fields where {len(current)} were declared"
            elif current == names:
                yield number, cells
            else:
                by_name = {"date": date} | dict(zip(current, cells, strict=True))
                yield number, [by_name.get(name, "") for name in names]

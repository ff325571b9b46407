"""Times as seconds, from epoch numbers or written dates."""

import re
import warnings
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from dateutil import parser

from edgemarket.arrays import Floats
from edgemarket.errors import InputError
from edgemarket.readers.numbers import parse_numbers
from edgemarket.readers.table import Table

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}(?!\d)")
_LOG_TIME = re.compile(r"\[?(\d+/[A-Za-z]+/\d{4}):(.*?)\]?")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d")
_PER_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1.0, "days": 1 / 86400}
_SPREADSHEET_DAYS = (30_000, 60_000)  # From 1982 to 2064.
_STATED = {"time_ms": 1e3, "time_us": 1e6}


class Clock:
    """Reads a trace's times, and settles their unit or their order of day and month once for the whole file."""

    def __init__(self, day_first: bool | None, unit: str | None) -> None:
        self._day_first, self._unit = day_first, unit
        self._written: bool | None = None

    def read(self, table: Table) -> Floats | None:
        for role, per_second in _STATED.items():
            if role in table:
                return table.numbers(role, 0, 1e20) / per_second
        if "date" in table and "time" in table and ":" in table.text("time")[0]:
            return self._dates(
                table, [" ".join(parts) for parts in zip(table.text("date"), table.text("time"), strict=True)]
            )
        role = "time" if "time" in table else "date"
        if role not in table:
            return None
        if self._written is None:
            start = table.text(role)[:50]
            self._written = bool(
                np.isnan(parse_numbers(start, None, ".")).mean() > 0.5 or all(map(_COMPACT.fullmatch, start))
            )
        if self._written:
            return self._dates(table, table.text(role))
        numbers = table.numbers(role, 0, 1e20)
        self._unit = self._unit or _unit_of(np.nan_to_num(numbers), table)
        table.reading.note(f"times are read in {self._unit}")
        return numbers / _PER_SECOND[self._unit]

    def _dates(self, table: Table, cells: list[str]) -> Floats:
        numeric = [found for cell in dict.fromkeys(cells) if (found := _NUMERIC_DATE.match(cell))]
        if numeric and self._day_first is None:
            day_first = any(int(date[1]) > 12 or date[2] == "." for date in numeric)
            month_first = any(int(date[3]) > 12 for date in numeric)
            if day_first == month_first and any(int(date[1]) != int(date[3]) for date in numeric):
                raise InputError(
                    f"{table.reading.place}: in dates such as '{numeric[0].string}' the day and month could be "
                    f"either way round. Set trace.day_first to true or false."
                )
            self._day_first = None if day_first == month_first else day_first
        table.reading.note("written times with no zone are read as UTC")
        seconds = np.array([_seconds(cell, bool(self._day_first)) for cell in cells])
        table.reject(np.isnan(seconds), lambda row: f"'{cells[row][:60]}' is not a date and time")
        return seconds


def _unit_of(numbers: Floats, table: Table) -> str:
    """The unit that would put these times after 1973, or seconds if they count from some start of their own."""
    if (numbers % 1).any() and _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
        raise InputError(
            f"{table.reading.place}: times such as {numbers[0]:g} could be seconds or a spreadsheet's days. "
            f"Set trace.time_unit to s or days."
        )
    return next((unit for unit in ("ns", "us", "ms") if np.median(numbers) > 1e8 * _PER_SECOND[unit]), "s")


@lru_cache(maxsize=4096)
def _seconds(cell: str, day_first: bool) -> float:
    try:
        if found := _LOG_TIME.fullmatch(cell):
            cell = f"{found[1]} {found[2]}"
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            if not re.search(r"\d\D+\d", cell):
                return np.nan  # The parser would make a date of a lone number.
            with warnings.catch_warnings(action="error"):  # It only warns of a zone that it does not know.
                ordered = day_first and bool(_NUMERIC_DATE.match(cell))
                moment = parser.parse(cell, dayfirst=ordered, default=datetime(2000, 1, 1))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError, Warning):
        return np.nan

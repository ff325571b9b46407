"""A table's times as seconds, from epoch numbers or written dates."""

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.errors import InputError
from edgemarket.readers.cells.dates import NUMERIC_DATE, PER_SECOND, are_compact, seconds_of
from edgemarket.readers.cells.numbers import parse_numbers
from edgemarket.readers.fields import SAMPLE_ROWS, Kind, kind_of
from edgemarket.readers.table import Table

_SPREADSHEET_DAYS = (30_000, 60_000)  # From 1982 to 2064.
_WINDOWS_TICKS = (1.2e17, 1.4e17)  # Counted from 1601: from 1981 to 2044.
_STATED = {"time_ms": 1e3, "time_us": 1e6}
TIME_NAMES = {
    "time": "timestamp times ts datetime timelocal timeiso8601 msec edgestarttimestamp requesttime clocktime "
    "unixtime t eventtime",
    "time_ms": "timestampms",
    "time_us": "timestampus",
    "date": "",
}


class Clock:
    """Reads a table's times, and settles their unit or their order of day and month once for the whole file."""

    def __init__(self, day_first: bool | None, unit: str | None) -> None:
        self._day_first, self._unit = day_first, unit
        self._written: bool | None = None
        self._clock_digits: int | None = None

    def read(self, table: Table) -> Floats | None:
        for role, per_second in _STATED.items():
            if role in table:
                return table.numbers(role, 0, 1e20) / per_second
        if "date" in table and "time" in table and (joined := self._joined(table)):
            return self._dates(table, joined, "date", "time")
        role = "time" if "time" in table else "date"
        return self.read_as_time(table, role) if role in table else None

    def read_as_time(self, table: Table, role: str) -> Floats:
        if self._written is None:
            start = _as_digits(table.text(role)[:SAMPLE_ROWS], table)
            # A unit that is given says that they are counts, but no count of ours has 14 digits.
            is_compact = are_compact(start) and (self._unit is None or len(start[0]) == 14)
            self._written = bool(is_compact or np.isnan(parse_numbers(start, None, ".")).mean() > 0.5)
        if self._written:
            return self._dates(table, _as_digits(table.text(role), table), role)
        numbers = table.numbers(role, 0, 1e20)
        table.reading.keys_used.add("time_unit")
        read = numbers[~np.isnan(numbers)]
        self._unit = self._unit or (_unit_of(read, table) if len(read) else "s")
        table.reading.note(f"times are read in {self._unit}")
        return numbers / PER_SECOND[self._unit]

    def _joined(self, table: Table) -> list[str] | None:
        """Each date with its time of day, if that is what the time is. A compact one may have lost its zeros."""
        reading = table.reading
        if reading.fields[reading.roles["time"]].kind is Kind.CLOCK:
            parts = zip(table.text("date", required=True), table.text("time", required=True), strict=True)
            return [f"{day} {clock}" for day, clock in parts]
        clocks = table.text("time")
        digits = self._clock_digits or max(len(clock) + len(clock) % 2 for clock in clocks)
        if self._clock_digits == 0 or digits > 6:
            self._clock_digits = 0
            return None
        days = table.text("date")
        joined = [
            f"{day.replace('-', '')}T{clock and clock.zfill(digits)}"
            for day, clock in zip(days, clocks, strict=True)
        ]
        self._clock_digits = self._clock_digits or digits * are_compact(joined[:SAMPLE_ROWS])
        if not self._clock_digits:
            reading.roles_read.discard("date")
        return joined if self._clock_digits else None

    def _dates(self, table: Table, cells: list[str], *roles: str) -> Floats:
        numeric = [found for cell in dict.fromkeys(cells) if (found := NUMERIC_DATE.match(cell))]
        if numeric:
            table.reading.keys_used.add("day_first")
        if numeric and self._day_first is None:
            day_first = any(int(date[1]) > 12 or date[2] == "." for date in numeric)
            month_first = any(int(date[3]) > 12 for date in numeric)
            if day_first == month_first and any(int(date[1]) != int(date[3]) for date in numeric):
                raise InputError(
                    f"{table.reading.place}: in dates such as '{numeric[0].string[:60]}' the day and month could be "
                    f"either way round. Set {table.reading.key('day_first')} to true or false."
                )
            self._day_first = None if day_first == month_first else day_first
        table.reading.note("written times with no zone are read as UTC")
        seconds = np.array([seconds_of(cell, bool(self._day_first)) for cell in cells])
        table.reject(np.isnan(seconds), lambda row: f"'{cells[row][:60]}' is not a date and time", *roles)
        return seconds


def _as_digits(cells: list[str], table: Table) -> list[str]:
    """A spreadsheet takes a compact date for a number, and may save it with grouped thousands or an exponent."""
    if (cells[0].isascii() and cells[0].isdigit()) or kind_of(cells[0]) is not Kind.NUMBER:
        return cells
    numbers = parse_numbers(cells, table.reading.options.decimal, table.reading.likely_decimal)
    return [
        f"{number:.0f}" if number.is_integer() else cell
        for cell, number in zip(cells, numbers.tolist(), strict=True)
    ]


def _unit_of(numbers: Floats, table: Table) -> str:
    """The unit that would put these times after 1973, or seconds if they count from some start of their own."""
    if (numbers % 1).any() and _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
        raise InputError(
            f"{table.reading.place}: times such as {numbers[0]:g} could be seconds or a spreadsheet's days. "
            f"Set {table.reading.key('time_unit')} to s or days."
        )
    if _WINDOWS_TICKS[0] < np.median(numbers) < _WINDOWS_TICKS[1]:
        return "100ns"
    return next((unit for unit in ("ns", "us", "ms") if np.median(numbers) > 1e8 * PER_SECOND[unit]), "s")

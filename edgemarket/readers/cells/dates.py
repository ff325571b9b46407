"""Written dates and times as seconds since 1970."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from dateutil import parser

NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}(?!\d)")
PER_SECOND = {"ns": 1e9, "100ns": 1e7, "us": 1e6, "ms": 1e3, "s": 1.0, "days": 1 / 86400}

_LONGEST = 80
_LOG_TIME = re.compile(r"(\d+/[A-Za-z]+/\d{4}):(.*)")
_MONTH_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_HOUR, _SIXTY = r"(?:[01]\d|2[0-3])", r"[0-5]\d"
# To the day, the hour, the minute, the second or a part of it; then with a year of two digits.
_COMPACT = (
    re.compile(
        rf"((?:19|20)\d\d{_MONTH_DAY})(?:[T _-]?({_HOUR}(?:{_SIXTY}){{0,2}}))?"
        rf"(?:(?<=\d{{6}})[.,]?(\d{{3}}|\d{{6}})|\.(\d+))?"
    ),
    re.compile(rf"([0-6]\d{_MONTH_DAY})[T _-]?({_HOUR}{_SIXTY}{_SIXTY})()()"),
)


def are_compact(cells: Sequence[str]) -> bool:
    """Whether these are dates such as 202403151646. Among counts of seconds, few would pass for one."""
    return sum(_compact(cell) is not None for cell in cells) > 0.9 * len(cells)


def _compact(cell: str) -> str | None:
    """In ISO's own compact form."""
    for form in _COMPACT:
        if found := form.fullmatch(cell):
            day, clock, fraction = found[1], found[2] or "", found[3] or found[4]
            if len(clock) == 6 or not fraction:
                return f"{'20' * (len(day) == 6)}{day}T{clock:0<6}.{fraction or 0}"
    return None


@lru_cache(maxsize=4096)
def seconds_of(cell: str, day_first: bool = False) -> float:
    if len(cell) > _LONGEST:
        return np.nan
    cell = cell.strip("[]")
    if found := _LOG_TIME.fullmatch(cell):
        cell = f"{found[1]} {found[2]}"
    try:
        try:
            moment = datetime.fromisoformat(_compact(cell) or cell)
        except ValueError:
            if not re.search(r"\d\D+\d", cell):
                return np.nan  # The parser would make a date of a lone number.
            with warnings.catch_warnings(action="error"):  # It only warns of a zone that it does not know.
                ordered = day_first and bool(NUMERIC_DATE.match(cell))
                moment = parser.parse(cell, dayfirst=ordered, default=datetime(2000, 1, 1))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, ArithmeticError, Warning):
        return np.nan

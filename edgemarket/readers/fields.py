"""What a column seems to hold, judged by its first values."""

import ipaddress
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.readers.cells.angles import is_angle
from edgemarket.readers.cells.dates import PER_SECOND, are_compact, seconds_of
from edgemarket.readers.cells.numbers import MISSING, number_in
from edgemarket.readers.cells.points import pair_in

SAMPLE_ROWS = 1000
REQUEST_LINE = re.compile(r"[A-Z]{3,9} (\S+)(?: HTTP/[\d.]+)?")

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[APap][Mm]|Z|[+-]\d\d:?\d\d)?")
_DATE = re.compile(
    r"\[?(\d{4}([-/.])\d\d?\2\d|\d\d?([-/.])\w{1,3}\3\d\d|\d{8}[T _-]\d{4}|[A-Za-z]{3}.* \d\d:\d\d|"
    r"(\d\d? [A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?),? \d{4})"
)
_URL = re.compile(r"(/|[a-z]+://)\S*")
_VERBS = frozenset("get head post put delete options connect set read write hit miss".split())  # noqa: SIM905
_EPOCH_S = (7e8, 2.2e9)  # From 1992 to 2039.
# A time of day, an address or a path among words; several settings; or a number first and another later.
_RECORD = re.compile(
    r"\t|[\s,;|]\[?\d\d:\d\d:\d\d|\d\d:\d\d:\d\d\S{0,16}[\s,;|]|(^|\s)\d+\.\d+\.\d+\.\d+\s|\s\d+\.\d+\.\d+\.\d+(\s|$)"
    r"""|\s"?(/\w|[a-z]+://)|=\S{0,200}\s\w+=|['"]:\s|^[\d.]+\s(.*\s)?[\d.]+(\s|$)"""
)
_MOST_WORDS = 12


class Kind(Enum):
    EMPTY = auto()
    WORD = auto()
    NUMBER = auto()
    DATE = auto()  # Perhaps with a time of day.
    CLOCK = auto()
    ADDRESS = auto()
    URL = auto()
    REQUEST = auto()
    VERB = auto()
    ANGLE = auto()
    POINT = auto()


NAME_LIKE = (Kind.EMPTY, Kind.WORD, Kind.VERB)  # What the cells of a header look like.


@lru_cache(maxsize=1 << 16)
def kind_of(cell: str) -> Kind:
    cell = cell.strip()[:500]
    if cell.lower() in MISSING:
        return Kind.EMPTY
    if _is_address(cell):
        return Kind.ADDRESS
    if not np.isnan(number_in(cell)):
        return Kind.NUMBER
    if _CLOCK.fullmatch(cell):
        return Kind.CLOCK
    if _DATE.match(cell) and not np.isnan(seconds_of(cell)):
        return Kind.DATE
    if _URL.fullmatch(cell):
        return Kind.URL
    if (found := REQUEST_LINE.fullmatch(cell)) and _URL.fullmatch(found[1]):
        return Kind.REQUEST
    if is_angle(cell):
        return Kind.ANGLE
    if (
        "." in cell
        and (pair := pair_in(cell))
        and all("." in part and np.isfinite(number_in(part)) for part in pair[:2])
    ):
        return Kind.POINT
    return Kind.VERB if cell.lower() in _VERBS else Kind.WORD


def _is_address(cell: str) -> bool:
    if cell.count(".") != 3 and cell.count(":") < 2:
        return False
    try:
        ipaddress.ip_address(cell.partition(":")[0] if cell.count(":") == 1 else cell)
    except ValueError:
        return False
    return True


def is_key(text: str) -> bool:
    """Whether it could be the name of one thing, such as a path, a hash or a title, and not a whole record."""
    words = len(text.split())
    return words <= 1 or (words <= _MOST_WORDS and not _RECORD.search(text.strip()[:2000]))


def words_of(name: str) -> list[str]:
    """In lower case and without accents: `videoDuration (ms)` has video, duration and ms."""
    bare = "".join(
        mark for mark in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(mark)
    )
    return re.findall(
        r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{3})", " ", bare).casefold()
    )


def is_moment(cell: str) -> bool:
    return Field(0, None, [cell]).is_moment


@dataclass(frozen=True, eq=False)
class Field:
    place: int  # From 0.
    name: str | None
    cells: Sequence[str]

    def __str__(self) -> str:
        return f"field {self.place + 1}" if not self.name else repr(self.name[:40])

    def with_examples(self) -> str:
        return f"{self} ({', '.join(cell[:24] for cell in list(dict.fromkeys(self.filled))[:3])})"

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.name or "")

    def says(self, words: str) -> bool:
        """Whether its name has any of these."""
        return not set(words.split()).isdisjoint(self.words)

    @cached_property
    def filled(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip().lower() not in MISSING]

    @cached_property
    def kind(self) -> Kind:
        return Counter(map(kind_of, self.filled[:100])).most_common(1)[0][0] if self.filled else Kind.EMPTY

    @cached_property
    def numbers(self) -> Floats:
        numbers = np.array([number_in(cell) for cell in self.filled] if self.kind is Kind.NUMBER else [])
        return np.asarray(numbers[np.abs(numbers) < 1e100])

    @property
    def largest(self) -> float:
        return float(np.abs(self.numbers).max(initial=0))

    @property
    def is_fractional(self) -> bool:
        """A measurement, then, and not an id or a count."""
        return len(self.numbers) > 0 and bool((self.numbers % 1 != 0).mean() > 0.5)

    @property
    def is_mixed(self) -> bool:
        """Whether its cells are of several kinds, as where the fields of some lines have slipped."""
        return sum(kind_of(cell) is not self.kind for cell in self.filled[:100]) > 0.1 * len(
            self.filled[:100]
        )

    @property
    def varies(self) -> bool:
        return len(set(self.filled)) > 1

    @property
    def distinct_share(self) -> float:
        return len(set(self.filled)) / max(len(self.filled), 1)

    @cached_property
    def is_stamp(self) -> bool:
        """Whether its numbers are moments of our own decades, counted from 1970 or written compactly."""
        if not len(self.numbers):
            return False
        low, high = _EPOCH_S
        in_each_unit = (self.numbers / PER_SECOND[unit] for unit in ("s", "ms", "us", "ns"))
        counted = any(((low < time_s) & (time_s < high)).mean() > 0.9 for time_s in in_each_unit)
        return counted or (len(self.filled[0]) >= 12 and are_compact(self.filled))

    @property
    def is_moment(self) -> bool:
        return self.kind is Kind.DATE or self.is_stamp

    @cached_property
    def is_ordered(self) -> bool:
        """Rising or falling, but for the few or small steps back that a log has."""
        values = (
            np.array([seconds_of(cell) for cell in self.filled]) if self.kind is Kind.DATE else self.numbers
        )
        steps = np.diff(values)
        against = min(steps[steps > 0], -steps[steps < 0], key=len)
        are_small = len(values) >= 10 and against.max(initial=0) <= 0.1 * np.ptp(values)
        return len(values) > 0 and bool(len(against) <= 0.2 * len(steps) or are_small)

    def follows(self, other: "Field") -> bool | None:
        """Whether it is mostly the same where the other is, as a size is for an id. None if the other never repeats."""
        seen: dict[str, str] = {}
        agreed = []
        for key, cell in zip(other.cells, self.cells, strict=True):
            if cell.strip().lower() not in (*MISSING, "0"):  # Logs give no size when they send nothing.
                agreed += [seen[key] == cell] if key in seen else []
                seen[key] = cell
        return sum(agreed) > 0.7 * len(agreed) if agreed else None


def fields_of(rows: Sequence[Sequence[str]], width: int, names: Sequence[str] | None = None) -> list[Field]:
    return [
        Field(
            place, names[place] if names else None, [row[place] if place < len(row) else "" for row in rows]
        )
        for place in range(width)
    ]

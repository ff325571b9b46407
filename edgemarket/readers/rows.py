"""Rows of text, as the reader of each form gives them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from edgemarket.readers.columns import Roles
from edgemarket.readers.fields import SAMPLE_ROWS

Cells = Sequence[str]
Row = tuple[int, Cells | str]  # Its line, and its cells or else why it has none.

_SAMPLE_CELLS = 200_000


@dataclass
class Rows:
    """What the reader of one form gives."""

    rows: Iterator[Row]
    names: list[str] | None = None  # If the form itself names the fields.
    roles: Roles = field(default_factory=dict)  # Those that the form fixes, unless the user says otherwise.
    nested: bool = False  # Names may be paths, as `request.uri`.
    ends_in_words: bool = False  # Split at spaces, so that a last field of free text makes rows longer.


def take_sample(rows: Iterator[Row]) -> list[Row]:
    sample, cells = [], 0
    for row in islice(rows, SAMPLE_ROWS):
        sample.append(row)
        cells += len(row[1])
        if cells > _SAMPLE_CELLS:
            break
    return sample


def sound(rows: list[Row]) -> list[tuple[int, Cells]]:
    return [(line, cells) for line, cells in rows if not isinstance(cells, str)]


def usual_width(rows: Sequence[Cells]) -> tuple[int, float]:
    """And the share of the rows that have it."""
    counts = Counter(map(len, rows))
    width = max(counts, key=lambda width: (counts[width], width), default=1)
    return width, counts[width] / max(len(rows), 1)

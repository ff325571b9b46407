"""Numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from edgemarket.arrays import Floats

_TIDY = str.maketrans({"−": "-", "–": "-"})
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))")
# A lone mark before exactly three digits could be either kind, so it is evidence of neither.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    mark: re.compile(rf"[+-]?([1-9]\d{{0,2}}(\{group}\d{{3}})+|\d*)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, group in ((".", ","), (",", "."))
}
MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "–",
        "—",
        "?",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "\\n",
        "none",
        "unknown",
    }
)


class Numeral(str):
    """A number that its file stores as one, so that no decimal mark is in doubt."""


def _tidy(cell: str) -> str:
    return _SPACED.sub("", cell.translate(_TIDY)).strip().removesuffix("°").rstrip()


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the unambiguous cells use, if any does."""
    votes = 0
    for cell in (_tidy(cell) for cell in cells if not isinstance(cell, Numeral)):
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell):
            votes += bool(_WRITTEN["."].fullmatch(cell)) - bool(_WRITTEN[","].fullmatch(cell))
    return "." if votes > 0 else "," if votes < 0 else None


def is_ambiguous(cell: str, marks: str) -> bool:
    """Whether the cell has one of `marks` where it could be a decimal mark or a thousands mark."""
    return any(mark in cell for mark in marks) and bool(_EITHER.fullmatch(_tidy(cell)))


def number_in(cell: str) -> float:
    """With either decimal mark, for telling what a cell is rather than what it is worth."""
    as_point = _parse(cell, ".", "")
    return _parse(cell, ",", "") if np.isnan(as_point) else as_point


def parse_numbers(cells: Sequence[str], mark: str | None, likely_marks: str) -> Floats:
    """NaN where a cell is no number or is ambiguous.

    `mark` is certain. Where the cells themselves do not tell, `likely_marks` are those that the file might use:
    one, both, or none for a file that uses points unless it shows otherwise.
    """
    if "," not in (mark or likely_marks):
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    mark = mark or decimal_mark(cells) or (likely_marks if len(likely_marks) == 1 else None)
    return np.array([_parse(cell, mark, likely_marks or ",") for cell in cells], dtype=np.float64)


def _parse(cell: str, mark: str | None, doubtful_marks: str) -> float:
    if isinstance(cell, Numeral):
        return float(cell)
    if mark is None and is_ambiguous(cell, doubtful_marks):
        return np.nan
    cell = _tidy(cell)
    mark = mark or "."
    if not _WRITTEN[mark].fullmatch(cell):
        return np.nan
    try:
        return float(cell.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return np.nan

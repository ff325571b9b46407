"""Rows of a table, with typed access to its columns and bad rows reported by line."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.columns import Schema
from edgemarket.readers.numbers import is_ambiguous, parse_numbers
from edgemarket.readers.options import TableOptions

Column = Sequence[str] | Floats

_MISSING = frozenset({"", "-", "na", "n/a", "nan", "null", "none", "#n/a"})
_SHOWN = 5


@dataclass
class Reading:
    """What was understood of one file."""

    place: str
    schema: Schema
    options: TableOptions
    form: str = ""
    unit: str = "line"
    columns: dict[str, str] = field(default_factory=dict)  # Role to name in the file.
    likely_decimal: str = ""  # See `parse_numbers`.
    crs: str | None = None  # That the file itself declares.
    notes: list[str] = field(default_factory=list)
    rows: int = 0
    skipped: int = 0
    _problems: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def assumptions(self) -> list[str]:
        mapping = ", ".join(f"{role} = '{name}'" for role, name in self.columns.items())
        notes = [f"read {self.rows:,} rows of {self.form}, with {mapping}", *self.notes]
        if self.skipped:
            notes.append(f"skipped {self.skipped:,} bad rows ({'; '.join(self._problems)})")
        return [f"{self.schema.kind}: {note}." for note in notes]

    def settle(self, problems: dict[int, str]) -> None:
        """Stop at bad rows, unless the user asked to skip them."""
        described = [f"{self.unit} {line}: {cause}" for line, cause in sorted(problems.items())[:_SHOWN]]
        if problems and not self.options.skip_bad_rows:
            more = f"\n  and {len(problems) - _SHOWN:,} more" if len(problems) > _SHOWN else ""
            raise InputError(
                f"{self.place}, " + "\n  ".join(described) + more
                + f"\nFix the file, or skip such rows with --set {self.schema.kind}.skip_bad_rows=true."
            )  # fmt: skip
        self.skipped += len(problems)
        self._problems = (self._problems + described)[:_SHOWN]


@dataclass
class Table:
    """A run of rows. Read its columns, then call `good_rows` once."""

    reading: Reading
    lines: Ints
    cells: dict[str, Column]
    problems: dict[int, str] = field(default_factory=dict)  # By line.

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def text(self, role: str, required: bool = False) -> list[str]:
        column = self.cells[role]
        if isinstance(column, np.ndarray):
            words = ["" if np.isnan(value) else f"{value:.17g}" for value in column]
        else:
            words = [
                cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.strip())
                for cell in column
            ]
        if required and "" in words:
            self.reject(
                np.array([not word for word in words]), lambda row: f"{self.reading.columns[role]} is empty"
            )
        return words

    def numbers(self, role: str, low: float, high: float, default: Floats | float | None = None) -> Floats:
        """A column of numbers from `low` to `high`. Empty cells take the default, or are bad if there is none."""
        column, name = self.cells[role], self.reading.columns[role]
        kind = self.reading.schema.kind
        values: Floats
        if isinstance(column, np.ndarray):
            values = column.astype(np.float64)
            missing = np.isnan(column)
        else:
            values = parse_numbers(column, self.reading.options.decimal, self.reading.likely_decimal)
            missing = np.isnan(values)
            missing[missing] = [
                column[row].strip().lower() in _MISSING for row in np.flatnonzero(missing).tolist()
            ]

        def cause(row: int) -> str:
            cell = str(column[row]).strip()[:60]
            if missing[row]:
                return f"{name} is empty"
            if is_ambiguous(cell, ".,") and np.isnan(values[row]):
                return f"{name} '{cell}' could have a decimal or a thousands mark; set {kind}.decimal"
            if np.isnan(values[row]):
                return f"{name} '{cell}' is not a number"
            if values[row] < 0 <= low:
                return f"{name} is negative ({cell})"
            return f"{name} is {cell}, outside {low:g} to {high:g}"

        usable = (values >= low) & (values <= high)
        self.reject(~usable & ~(missing & (default is not None)), cause)
        if default is not None and missing.any():
            self.reading.note(f"empty cells of '{name}' take the default")
        return np.where(usable, values, np.nan if default is None else default)

    def reject(self, bad: Bools, cause: Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad).tolist():
            self.problems.setdefault(int(self.lines[row]), cause(row))

    def reject_repeats(self, ids: list[str]) -> None:
        first: dict[str, int] = {}
        repeated = np.array([first.setdefault(name, row) != row for row, name in enumerate(ids)], dtype=bool)
        unit = self.reading.unit
        self.reject(
            repeated, lambda row: f"duplicate id '{ids[row]}', first on {unit} {self.lines[first[ids[row]]]}"
        )

    def good_rows(self) -> Ints:
        self.reading.settle(self.problems)
        good = np.flatnonzero(~np.isin(self.lines, list(self.problems)))
        self.reading.rows += len(good)
        return good


def numbered(names: Sequence[str], known: dict[str, int]) -> Ints:
    """Each name's number, counting in order of first appearance. `known` grows."""
    return np.array([known.setdefault(name, len(known)) for name in names], dtype=np.int64)


def loose_spelling(name: str) -> str:
    """A name without the accidents of typing: case, spacing, wide letters and a closing full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def parties(names: Sequence[str], kind: str, most: int) -> tuple[list[str], Ints]:
    """The distinct operators or providers, sorted, and each row's. Spellings that differ only in typing are one."""
    spelling: dict[str, str] = {}
    names = [spelling.setdefault(loose_spelling(name), name) or "unnamed" for name in names]
    distinct = sorted(set(names), key=str.casefold)
    if len(distinct) > most:
        raise InputError(
            f"{len(distinct):,} {kind} are more than the limit of {most:,}. Is the right column mapped?"
        )
    return distinct, numbered(names, {name: number for number, name in enumerate(distinct)})

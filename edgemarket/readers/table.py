"""Rows of a table, with typed access to its columns and bad rows reported by line."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.cells.numbers import MISSING, is_ambiguous, parse_numbers
from edgemarket.readers.cells.units import Units, split_units
from edgemarket.readers.reading import Reading

Column = Sequence[str] | Floats


@dataclass
class Table:
    """A run of rows. Read its columns, then call `good_rows` once."""

    reading: Reading
    lines: Ints
    cells: dict[str, Column]
    problems: dict[int, str] = field(default_factory=dict)  # By line.
    has_unit: dict[str, Bools] = field(default_factory=dict)  # By role, once it is read with units.

    @staticmethod
    def joined(parts: "list[Table]") -> "Table":
        """Before any column is read."""
        cells: dict[str, Column] = {}
        for role in parts[0].cells:
            columns = [part.cells[role] for part in parts]
            are_numbers = all(isinstance(column, np.ndarray) for column in columns)
            cells[role] = np.concatenate(columns) if are_numbers else list(chain(*columns))
        problems = {line: cause for part in parts for line, cause in part.problems.items()}
        return Table(parts[0].reading, np.concatenate([part.lines for part in parts]), cells, problems)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def text(self, role: str, required: bool = False) -> list[str]:
        self.reading.roles_read.add(role)
        column = self.cells[role]
        if isinstance(column, np.ndarray):
            words = ["" if np.isnan(value) else f"{value:.17g}" for value in column]
        else:
            words = [cell.strip() if cell.isascii() else _composed(cell.strip()) for cell in column]
        if required and "" in words:
            name = self.reading.name(role)
            self.reject(np.array([not word for word in words]), lambda row: f"{name} is empty", role)
        return words

    def numbers(
        self,
        role: str,
        low: float,
        high: float,
        default: Floats | float | None = None,
        units: Units | None = None,
        otherwise: Callable[[str], float] | None = None,
    ) -> Floats:
        """A column of numbers from `low` to `high`. Empty cells take the default, or are bad if there is none.

        A cell may name one of the `units`. One that is still no number is given to `otherwise`.
        """
        reading = self.reading
        reading.roles_read.add(role)
        column, name = self.cells[role], reading.name(role)
        values: Floats
        if isinstance(column, np.ndarray):
            values, missing = column.astype(np.float64), np.isnan(column)
        else:
            values, missing = self._parsed(role, column, units, otherwise)

        def cause(row: int) -> str:
            cell = str(column[row]).strip()[:60]
            if missing[row]:
                return f"{name} is empty"
            if np.isnan(values[row]) and is_ambiguous(split_units([cell], units or {})[0][0], ".,"):
                return (
                    f"{name} '{cell}' could have a decimal or a thousands mark; set {reading.key('decimal')}"
                )
            if np.isnan(values[row]):
                return f"{name} '{cell}' is not a number{' or an angle on its axis' * bool(otherwise)}"
            if values[row] < 0 <= low:
                return f"{name} is negative ({cell})"
            return f"{name} is {cell}, outside {low:g} to {high:g}"

        usable = (values >= low) & (values <= high)
        self.reject(~usable & ~(missing & (default is not None)), cause, role)
        if default is not None and missing.any():
            reading.note(f"empty cells of '{name}' take the default")
        return np.where(usable, values, np.nan if default is None else default)

    def _parsed(
        self, role: str, cells: Sequence[str], units: Units | None, otherwise: Callable[[str], float] | None
    ) -> tuple[Floats, Bools]:
        """The values, and which cells are empty."""
        reading = self.reading
        reading.keys_used.add("decimal")
        values = parse_numbers(cells, reading.options.decimal, reading.likely_decimal)
        missing = np.isnan(values)
        missing[missing] = [cells[row].strip().lower() in MISSING for row in np.flatnonzero(missing).tolist()]
        unread = np.flatnonzero(np.isnan(values) & ~missing).tolist()
        if unread and units:
            bare, factor = split_units(cells, units)
            self.has_unit[role] = ~np.isnan(factor)
            values = parse_numbers(bare, reading.options.decimal, reading.likely_decimal)
            with np.errstate(over="ignore"):
                values *= np.nan_to_num(factor, nan=1.0)
        elif unread and otherwise:
            values[unread] = [otherwise(cells[row]) for row in unread]
        return values, missing

    def reject(self, bad: Bools, cause: Callable[[int], str], *roles: str) -> None:
        """`roles` are those whose columns are at fault."""
        for row in np.flatnonzero(bad).tolist():
            if (line := int(self.lines[row])) not in self.problems:
                self.problems[line] = cause(row)
        self.reading.faults += Counter(dict.fromkeys(roles, int(bad.sum())))

    def sound_rows(self) -> Ints:
        """Those with no fault so far."""
        return np.flatnonzero(~np.isin(self.lines, list(self.problems)))

    def good_rows(self) -> Ints:
        good = self.sound_rows()
        self.reading.settle(self.problems, len(good))
        return good


def _composed(text: str) -> str:
    """Also without half characters, which JSON can hold and no file can."""
    return unicodedata.normalize("NFC", text).encode(errors="replace").decode()


def numbered(names: Sequence[str] | pa.Array) -> tuple[Ints, pa.Array]:
    """Each name's number, and the distinct names in order of first appearance.

    A dictionary would slow down once it outgrew the processor's cache.
    """
    found = pa.array(names, pa.large_string()).dictionary_encode()
    return found.indices.to_numpy().astype(np.int64), found.dictionary


class ChunkedNames:
    """Names that come a chunk at a time. The numbers of `add` hold only until `finish` gives the final ones."""

    def __init__(self) -> None:
        self._chunks: list[pa.Array] = []

    def add(self, names: Sequence[str]) -> Ints:
        (number, distinct), before = numbered(names), sum(map(len, self._chunks))
        self._chunks.append(distinct)
        return before + number

    def finish(self, numbers: Ints) -> tuple[Ints, list[str]]:
        final, distinct = numbered(pa.concat_arrays(self._chunks))
        return final[numbers], distinct.to_pylist()


def id_ranks(ids: "Sequence[str] | pd.Series[str]") -> Ints:
    """Numbers that sort as the ids do: the shorter first, so that s9 comes before s10, and then as text."""
    text = pd.Series(ids, dtype="string[pyarrow]")
    return np.asarray(text.str.len().to_numpy(np.int64) * len(text) + pd.factorize(text, sort=True)[0])


def loose_spelling(name: str) -> str:
    """A name without the accidents of typing: case, spacing, wide letters and a closing full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def parties(names: Sequence[str], kind: str, most: int) -> tuple[list[str], Ints]:
    """The distinct operators or providers, sorted, and each row's. Spellings that differ only in typing are one."""
    (written, spelled), spelling = numbered(names), dict[str, str]()
    names = [spelling.setdefault(loose_spelling(name), name) or "unnamed" for name in spelled.to_pylist()]
    distinct = sorted(set(names), key=str.casefold)
    if len(distinct) > most:
        raise InputError(
            f"{len(distinct):,} {kind} are more than the limit of {most:,}. Is the right column mapped?"
        )
    return distinct, np.array([distinct.index(name) for name in names], np.int64)[written]

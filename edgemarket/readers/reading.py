"""What was understood of one file, and what to tell its owner when that is not enough."""

import re
import shlex
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from edgemarket.errors import InputError, counted, suggest
from edgemarket.readers.columns import LEFT_OUT, WIDE, Roles, Schema, plain
from edgemarket.readers.fields import Field
from edgemarket.readers.files import too_many_rows
from edgemarket.readers.guessing.guess import Guess
from edgemarket.readers.options import TableOptions

_ROWS_SHOWN = 5
_COLUMNS_SHOWN = 200
_TYPEABLE = re.compile(r"(?!(true|false|inf|nan)$)[^\W\d][\w .()-]{0,40}")  # `--set` takes this as text.


@dataclass
class Reading:
    place: str
    schema: Schema
    options: TableOptions
    form: str = ""
    unit: str = "line"
    fields: list[Field] = field(default_factory=list)
    roles: Roles = field(default_factory=dict)
    roles_read: set[str] = field(default_factory=set)
    keys_used: set[str] = field(default_factory=set)  # The options that had a say.
    likely_decimal: str = ""  # See `parse_numbers`.
    crs: str | None = None  # That the file declares for its geometry.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remedy: str = ""  # For bad rows, if one is known.
    faults: Counter[str] = field(default_factory=Counter)  # Bad cells, by role.
    rows: int = 0
    expected_rows: float = 0  # In the whole file, roughly. 0 if it is not known.
    began_s: float = field(default_factory=time.perf_counter)  # When the reading of rows began.
    skipped: int = 0
    _problems: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if (warning := f"{self.schema.kind}: {text}.") not in self.warnings:
            self.warnings.append(warning)

    def guessed_code_page(self, encoding: str) -> str:
        self.note(
            f"the file is not Unicode and was read as {encoding}; if names look wrong, set {self.key('encoding')}"
        )
        return encoding

    def key(self, name: str) -> str:
        return f"{self.schema.kind}.{name}"

    def name(self, role: str) -> str:
        column = self.fields[self.roles[role]]
        return column.name or f"field {column.place + 1}"

    @property
    def columns(self) -> dict[str, str]:
        return {role: self.name(role) for role in self.roles if role in self.roles_read}

    @property
    def wide_roles(self) -> list[str]:
        return sorted((role for role in self.roles if role.startswith(WIDE)), key=self.roles.__getitem__)

    @property
    def unused(self) -> list[Field]:
        used = {self.roles[role] for role in self.roles_read}
        return [one for one in self.fields if one.place not in used and (one.name or one.filled)]

    def _mapping(self) -> str:
        pairs = [f"{role} = '{name}'" for role, name in self.columns.items() if not role.startswith(WIDE)]
        if wide := [self.name(role) for role in self.wide_roles]:
            pairs.append(f"{counted(len(wide), 'column')} of traffic from '{wide[0]}' to '{wide[-1]}'")
        return ", ".join(pairs)

    def assumptions(self) -> list[str]:
        notes = [f"read {self.rows:,} rows of {self.form}, with {self._mapping()}"]
        if unused := self.unused:
            notes.append(f"ignored as unused: {_listed(unused)}")
        notes += self.notes
        if self.skipped:
            notes.append(f"skipped {self.skipped:,} bad rows ({'; '.join(self._problems)})")
        return [f"{self.schema.kind}: {note}." for note in notes]

    def check_size(self, rows: int) -> None:
        if rows > self.schema.most_rows:
            raise too_many_rows(self.place, self.schema.most_rows)

    def choose_table(self, names: list[str], things: str) -> str:
        """One of a file's sheets, layers or members."""
        wanted = None if "table" in self.keys_used else self.options.table
        for name in names:
            if wanted and wanted.casefold() in (name.casefold(), name.rpartition("/")[2].casefold()):
                self.keys_used.add("table")
                return name
        if len(names) == 1 and not wanted:
            return names[0]
        if not names:
            raise InputError(f"{self.place} has no {things}.")
        listed = ", ".join(repr(name[:80]) for name in names[:20])
        if wanted:
            raise InputError(
                f"{self.place} has no '{wanted}'. Its {things} are {listed}.{suggest(wanted, names)}"
            )
        raise InputError(
            f"{self.place} has several {things}: {listed}. Choose one with --set {self.key('table')}=NAME."
        )

    def note_unread(self, names: Iterable[str], chosen: str, things: str) -> None:
        if others := [repr(name[:80]) for name in names if name != chosen]:
            self.note(f"the other {things} were not read: {', '.join(others[:20])}")

    def settle(self, problems: dict[int, str], good_rows: int) -> None:
        """Stop at bad rows, unless the user asked to skip them."""
        described = [f"{self.unit} {line}: {cause}" for line, cause in sorted(problems.items())[:_ROWS_SHOWN]]
        self.rows += good_rows
        self.skipped += len(problems)
        self._problems = (self._problems + described)[:_ROWS_SHOWN]
        if not problems:
            return
        mostly_bad = self.skipped > self.rows
        if self.options.skip_bad_rows:
            if mostly_bad:
                self.warn("most rows are bad and were skipped, so check the columns that were read")
            return
        if len(problems) > _ROWS_SHOWN:
            described.append(f"and {len(problems) - _ROWS_SHOWN:,} more")
        advice = [self.remedy] if self.remedy else [self._other_mapping()] if mostly_bad else []
        if not mostly_bad:
            advice.append(f"Fix the file, or skip such rows with --set {self.key('skip_bad_rows')}=true.")
        raise InputError("\n".join([f"{self.place}, " + "\n  ".join(described), *advice]))

    def _other_mapping(self) -> str:
        read = f"They were read as {self._mapping()}."
        facts = f"Most rows are bad, so the columns may be misread. {self.show_fields()} {read}"
        if not self.faults:
            return facts
        worst = max(self.faults.values())
        suspects = [role for role, count in self.faults.items() if 2 * count > worst]
        guess = self.guess({role: place for role, place in self.roles.items() if role not in suspects})
        better = {role: place for role, place in guess.roles.items() if place != self.roles.get(role)}
        if better.keys() & set(suspects):
            return f"{facts} By their values, try {self.as_flags(better)}"
        role = suspects[0]
        without = {other: place for other, place in self.roles.items() if other != role}
        spare = (
            f", or do without by {self.as_flags({role: LEFT_OUT})}" if self.schema.is_met_by(without) else ""
        )
        return f"{facts} Name another with --set {self.key('columns')}.{role}=NAME{spare}"

    def guess(self, known: Roles) -> Guess:
        # A separator at the end of each line makes no field.
        places = [one.place for one in self.fields if one.name or one.filled]
        guess = Guess(self.fields[: max([0, *places, *known.values()]) + 1], dict(known))
        self.schema.guess(guess)
        return guess

    def show_fields(self) -> str:
        return f"It has {_listed(self.fields)}."

    def as_flags(self, roles: Roles) -> str:
        def value(place: int) -> str:
            name = self.fields[place].name or ""
            is_clear = (
                _TYPEABLE.fullmatch(name)
                and [plain(one.name or "") for one in self.fields].count(plain(name)) == 1
            )
            return "false" if place == LEFT_OUT else name if is_clear else str(place + 1)

        return " ".join(
            "--set " + shlex.quote(f"{self.key('columns')}.{role}={value(place)}")
            for role, place in roles.items()
        )


def _listed(fields: list[Field]) -> str:
    shown = [str(one) if one.name else one.with_examples() for one in fields[:_COLUMNS_SHOWN]]
    return ", ".join(shown) + (f" and {len(fields) - len(shown):,} more" if len(fields) > len(shown) else "")

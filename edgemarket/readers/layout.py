"""From rows of any form to tables: which row is the header, and which field has which role."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.columns import LEFT_OUT, Chosen, Roles, places_chosen, plain
from edgemarket.readers.fields import NAME_LIKE, SAMPLE_ROWS, Field, Kind, fields_of, is_moment, kind_of
from edgemarket.readers.guessing import Guess
from edgemarket.readers.reading import Reading
from edgemarket.readers.table import Table

Cells = Sequence[str]
Row = tuple[int, Cells | str]  # Its line, and its cells or else why it has none.

ROWS_ABOVE_HEADER = 50
_SAMPLE_CELLS = 200_000


@dataclass
class Rows:
    """What the reader of one form gives."""

    rows: Iterator[Row]
    names: list[str] | None = None  # If the form itself names the fields.
    roles: Roles = field(default_factory=dict)  # Those that the form fixes, unless the user says otherwise.
    nested: bool = False  # Names may be paths, as `request.uri`.
    ends_in_words: bool = False  # Split at spaces, so that a last field of free text makes rows longer.


def tabulate(source: Rows, reading: Reading, chunk_rows: int) -> Iterator[Table]:
    start = take_sample(source.rows)
    if not start:
        return
    rows: Iterator[Row] = chain(start, source.rows)
    names, sample = source.names, sound(start)
    if names is None:
        reading.keys_used.add("header")
        if (place := _header_place([cells for _, cells in sample], reading)) is not None:
            names = [name.strip() for name in sample[place][1]]
            rows = _below_header(rows, sample[place][0], names)
            sample = sound(list(_below_header(iter(start), sample[place][0], names)))
    values = [cells for _, cells in sample]
    width, even_share = (len(names), 1.0) if names is not None else usual_width(values)
    if width > limits.COLUMNS:
        raise InputError(f"{reading.place} has more than {limits.COLUMNS:,} columns, which is the limit.")
    reading.fields = fields_of(values, width, names)
    if names is None:
        assign_by_values(reading, even_share)
    else:
        assign_by_names(reading, reading.options.columns, source.roles, source.nested)
    may_run_on = source.ends_in_words and names is None and bool(reading.options.columns)
    yield from _in_columns(rows, reading, width, may_run_on, chunk_rows)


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


def named_header(rows: Sequence[Cells], reading: Reading) -> tuple[int, int] | None:
    """The place of the row that names the most columns and how many, if with the user's own they are enough."""
    if reading.options.header is False:
        return None
    best, most = None, 0
    for place, row in enumerate(rows[:ROWS_ABOVE_HEADER]):
        roles, named = _roles_of(row[: limits.COLUMNS], reading)
        if named > most and reading.schema.is_met_by(roles) and not _is_data(rows, place, reading):
            best, most = place, named
    return None if best is None else (best, most)


def _roles_of(row: Cells, reading: Reading) -> tuple[Roles, int]:
    """If the row were the header; and how many of them its names give."""
    chosen = reading.options.columns
    mine = places_chosen(chosen, row, len(row))
    roles = reading.schema.match(row, mine)
    by_name = [role for role in mine if kind_of(str(chosen[role])) not in (Kind.NUMBER, Kind.EMPTY)]
    by_place = [role for role, place in mine.items() if reading.schema.match(row, {}).get(role) == place]
    return roles, len(roles) - len(mine) + len({*by_name, *by_place})


def _is_data(rows: Sequence[Cells], place: int, reading: Reading) -> bool:
    """A content may well be named `id` or `file`."""

    def shape(row: Cells) -> list[bool]:
        return [kind_of(cell) in NAME_LIKE for cell in row]

    row = rows[place]
    if len(row) == 1 and reading.schema.takes_keys:
        return not all(above[0].startswith("#") for above in rows[:place])
    like_last = place > 0 and not all(shape(row)) and shape(row) == shape(rows[place - 1])
    return like_last or any(is_moment(cell) and kind_of(cell) is not Kind.DATE for cell in row)


def _header_place(rows: list[Cells], reading: Reading) -> int | None:
    if found := named_header(rows, reading):
        return found[0]
    if reading.options.header is False or not rows:
        return None
    width, _ = usual_width(rows)
    place = next((place for place, row in enumerate(rows) if _filled(row) > width / 2), 0)  # Past any title.
    if reading.options.header or _looks_like_header(rows[place], rows[place + 1 :], reading):
        return place
    return None


def _filled(row: Cells) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _looks_like_header(row: Cells, below: list[Cells], reading: Reading) -> bool:
    """Names stand where the rows below have numbers, times or paths."""
    row = row[: limits.COLUMNS]
    values = sum(kind_of(cell) not in NAME_LIKE for cell in row)
    if len(row) > 1 and not values and reading.schema.match(row, {}):
        return True
    fields = fields_of(below[:100], len(row))
    unlike = [one for one in fields if kind_of(row[one.place]) is Kind.WORD and _has_no_names(one)]
    return len(unlike) > values and not any(map(is_moment, row))


def _has_no_names(one: Field) -> bool:
    return one.kind not in NAME_LIKE and sum(kind_of(cell) is one.kind for cell in one.filled) > 0.9 * len(
        one.filled
    )


def _below_header(rows: Iterator[Row], header_line: int, names: list[str]) -> Iterator[Row]:
    """Without the header's repeats, which files that were joined end to end have."""
    probe, plain_names = len(names) // 2, [plain(name) for name in names]
    for line, row in rows:
        alike = len(row) == len(names) and row[probe].strip() == names[probe]
        if line > header_line and not (alike and [plain(cell) for cell in row] == plain_names):
            yield line, row


def assign_by_names(reading: Reading, chosen: Chosen, fixed: Roles, nested: bool = False) -> None:
    schema, names = reading.schema, [one.name or "" for one in reading.fields]
    mine = _users_own(reading, chosen, names)
    fixed = {role: place for role, place in fixed.items() if place == LEFT_OUT or place not in mine.values()}
    roles = schema.match(names, {role: fixed[role] for role in fixed if role in schema.names} | mine, nested)
    if len(names) == 1 and not schema.is_met_by(roles) and reading.fields[0].filled:
        roles = reading.guess(roles).roles
    if not schema.is_met_by(roles):
        raise _not_enough(reading, roles)
    plain_names = [plain(name) for name in names]
    for role, place in roles.items():
        by_name = place != LEFT_OUT and not isinstance(chosen.get(role), int) and role not in fixed
        if by_name and plain_names[place] and plain_names.count(plain_names[place]) > 1:
            raise InputError(
                f"{reading.place} has two columns named '{names[place]}'. "
                f"Give one by its position, as in --set {reading.key('columns')}.{role}={place + 1}."
            )
    reading.roles = {role: place for role, place in roles.items() if place != LEFT_OUT}


def assign_by_values(reading: Reading, even_share: float) -> None:
    """Where the user has named enough, what is in doubt is left out. Otherwise any doubt is a refusal."""
    mine = _users_own(reading, reading.options.columns, [])
    guess = reading.guess(mine)
    doubts = list(guess.doubts.values())
    if even_share < 0.9 and len(reading.fields) > 3:
        doubts.append("its lines differ in their number of fields")
    if reading.schema.is_met_by(mine):
        for role in sorted(guess.doubts.keys() - mine.keys()):
            reading.warn(
                f"{guess.doubts[role]}; it is left out unless {reading.key('columns')}.{role} names it"
            )
            guess.roles.pop(role, None)
    elif not reading.schema.is_met_by(guess.roles):
        raise _not_enough(reading, mine)
    elif doubts:
        raise InputError(
            f"{reading.place} has no header, and {'; '.join(doubts)}. {reading.show_fields()}\n"
            f"Name the fields by position, such as {reading.as_flags(_to_suggest(guess, reading))}"
            + _other_ways(reading)
        )
    reading.roles = {role: place for role, place in guess.roles.items() if place != LEFT_OUT}
    if len(reading.fields) > 1:
        reading.form += " with no header"
        if reading.roles.keys() - mine.keys():
            known = f"are taken for {guess.layout}" if guess.layout else "were guessed from their values"
            reading.note(f"the fields {known}; name others by position, with {reading.key('columns')}")


def _users_own(reading: Reading, chosen: Chosen, names: list[str]) -> Roles:
    reading.schema.check_roles(chosen)
    mine = places_chosen(chosen, names, len(reading.fields))
    for column in (column for role, column in chosen.items() if role not in mine):
        lacked = f"field {column}; they count from 1" if isinstance(column, int) else f"column '{column}'"
        hint = (
            "" if names or isinstance(column, int) else f" It seems to have no header.{_other_ways(reading)}"
        )
        raise InputError(f"{reading.place} has no {lacked}. {reading.show_fields()}{hint}")
    return mine


def _not_enough(reading: Reading, known: Roles) -> InputError:
    schema = reading.schema
    wanted = ", or ".join(" and ".join(needed) for needed in schema.needs)
    guess = reading.guess(known)
    new = {role: place for role, place in _to_suggest(guess, reading).items() if role not in known}
    lacking = next(role for role in schema.needs[0] if known.get(role, LEFT_OUT) == LEFT_OUT)
    advice = f"Name yours, or give their positions, as in --set {reading.key('columns')}.{lacking}=NAME"
    if schema.is_met_by(guess.roles):
        doubts = "".join(f"{doubt[0].upper()}{doubt[1:]}. " for doubt in guess.doubts.values())
        advice = f"{doubts}By their values, try {reading.as_flags(new)}"
    others = _other_ways(reading) if reading.fields and reading.fields[0].name is None else ""
    return InputError(
        f"{reading.place} needs columns for {wanted}. {reading.show_fields()}\n{advice}{others}"
    )


def _to_suggest(guess: Guess, reading: Reading) -> Roles:
    """What is in doubt, only if it is needed."""
    needed = {role for roles in reading.schema.needs for role in roles}
    optional = guess.doubts.keys() - needed | {"label"}
    return {role: place for role, place in guess.roles.items() if role not in optional}


def _other_ways(reading: Reading) -> str:
    ways = f"\nIf the first row is a header, set {reading.key('header')}=true."
    if reading.schema.takes_keys and "separator" in reading.keys_used:
        ways += f" If each whole line is a key, set {reading.key('separator')}=none."
    return ways


def _in_columns(
    rows: Iterator[Row], reading: Reading, width: int, may_run_on: bool, chunk_rows: int
) -> Iterator[Table]:
    """A row may stop short of `width`."""
    while True:
        lines: list[int] = []
        columns: dict[int, list[str]] = {place: [] for place in reading.roles.values()}
        problems = {}
        for line, row in islice(rows, chunk_rows):
            if isinstance(row, str):
                problems[line], row = row, [""] * width
            elif len(row) != width:
                if "".join(row[width:]).strip() and not may_run_on:
                    problems[line] = f"{len(row)} fields where {width} were expected"
                row = [*row, *[""] * (width - len(row))]
            lines.append(line)
            for place, column in columns.items():
                column.append(row[place])
        if not lines:
            return
        yield Table(
            reading,
            np.array(lines),
            {role: columns[place] for role, place in reading.roles.items()},
            problems,
        )

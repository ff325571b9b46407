"""Which row, if any, is the header."""

from collections.abc import Iterator, Sequence

from edgemarket import limits
from edgemarket.readers.columns import Roles, places_chosen, plain
from edgemarket.readers.fields import NAME_LIKE, Field, Kind, fields_of, is_moment, kind_of
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Cells, Row, usual_width

ROWS_ABOVE_HEADER = 50


def named_header(rows: Sequence[Cells], reading: Reading) -> tuple[int, int] | None:
    """The place of the row that names the most columns and how many, if with the user's own they are enough."""
    if reading.options.header is False:
        return None
    best, most = None, 0
    for place, row in enumerate(rows[:ROWS_ABOVE_HEADER]):
        roles, named = _roles_of(row[: limits.COLUMNS], reading)
        is_enough = reading.schema.is_met_by(roles)
        if reading.schema.is_wide_header(row[: limits.COLUMNS]):
            is_enough, named = True, len(row)
        if named > most and is_enough and not _is_data(rows, place, reading):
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
    if place > 0 and not all(shape(row)) and shape(row) == shape(rows[place - 1]):
        return True
    if not reading.schema.takes_keys:
        return False
    # In a log, a word such as `object` may stand in every line.
    named = reading.schema.match(row, {}).values()
    below = [other for other in rows[place + 1 : place + 4] if other != row and len(other) == len(row)]
    recurs = bool(below) and any(all(other[at] == row[at] for other in below) for at in named)
    return recurs or any(is_moment(cell) and kind_of(cell) is not Kind.DATE for cell in row)


def header_place(rows: list[Cells], reading: Reading) -> int | None:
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
    alike = sum(kind_of(cell) is one.kind for cell in one.filled)
    return one.kind not in NAME_LIKE and alike > 0.9 * len(one.filled)


def below_header(rows: Iterator[Row], header_line: int, names: list[str]) -> Iterator[Row]:
    """Without the header's repeats, which files that were joined end to end have."""
    probe, plain_names = len(names) // 2, [plain(name) for name in names]
    for line, row in rows:
        alike = len(row) == len(names) and row[probe].strip() == names[probe]
        if line > header_line and not (alike and [plain(cell) for cell in row] == plain_names):
            yield line, row

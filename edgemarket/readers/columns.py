"""Finding columns by their common names, or as the user maps them."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from edgemarket.errors import InputError, suggest
from edgemarket.readers.guessing.guess import Guess, guess_nothing

Roles = dict[str, int]  # Each role's place among the fields.
Chosen = Mapping[str, int | str]  # The user's own mapping.
LEFT_OUT = -1  # The place of a role that is not to be read.
WIDE = "wide "  # The role of a wide table's first column of amounts. The others have their place after it.

_VAGUE = (
    "id",
    "name",
    "key",
    "size",
    "host",
)  # As the last part of a nested name, these could be anything's.


def plain(name: str) -> str:
    """Without case, accents, spaces or punctuation: `Opérateur ` and `OPERATEUR` are one name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


@dataclass(frozen=True)
class Schema:
    """A kind of table."""

    kind: str
    names: Mapping[str, str]  # For each role, the other names it goes by, the likeliest first.
    needs: Sequence[Sequence[str]]  # One of these sets of roles must be there.
    most_rows: int
    guess: Callable[[Guess], None] = guess_nothing
    may_be_empty: bool = False  # But for its header.
    # Under a header, for the columns whose names are not listed: roles by the words of a name, and by the values.
    infer: Callable[[Guess], None] = guess_nothing
    # Whether a row heads a wide table, whose columns are named after stations or periods.
    is_wide_header: Callable[[Sequence[str]], bool] = lambda row: False

    @cached_property
    def _spellings(self) -> list[tuple[str, str]]:
        return [
            (role, name) for role, others in self.names.items() for name in (plain(role), *others.split())
        ]

    def match(self, header: Sequence[str], known: Roles, nested: bool = False) -> Roles:
        """The known roles, and those that the header names. A nested name, as `a.uri`, is also tried by its end."""
        found = dict(known)
        ends = [name.rpartition(".")[2] for name in header] if nested else []
        for names in (header, [name * (plain(name) not in _VAGUE) for name in ends]):
            places = {plain(name): place for place, name in reversed(list(enumerate(names)))}
            for role, name in self._spellings:
                if role not in found and name in places and places[name] not in found.values():
                    found[role] = places[name]
        return found

    def is_met_by(self, roles: Roles) -> bool:
        return any(all(roles.get(role, LEFT_OUT) != LEFT_OUT for role in needed) for needed in self.needs)

    @property
    def takes_keys(self) -> bool:
        """Whether a bare list of contents is enough."""
        return self.is_met_by({"content": 0})

    def check_roles(self, chosen: Chosen) -> None:
        for role in chosen.keys() - self.names.keys():
            raise InputError(
                f"{self.kind}.columns: '{role}' is not one of {', '.join(self.names)}.{suggest(role, self.names)}"
            )


def places_chosen(chosen: Chosen, header: Sequence[str], width: int) -> Roles:
    """Those of the user's columns that are there. A number is a position if it can be, and text a name."""
    names = [plain(name) for name in header]
    found = {}
    for role, column in chosen.items():
        position = int(column) if re.fullmatch("[0-9]{1,9}", str(column)) else 0
        named = plain(str(column)) in names
        if column == "":
            found[role] = LEFT_OUT
        elif 1 <= position <= width and (isinstance(column, int) or not named):
            found[role] = position - 1
        elif named:
            found[role] = names.index(plain(str(column)))
    return found


def _parts_of_angle(axis: str, names: str, letters: str) -> dict[str, str]:
    """A register may give degrees, minutes, seconds and the hemisphere a column each."""

    def spellings(parts: str, french: str) -> str:
        pairs = [(name, part) for name in names.split() for part in parts.split()]
        return " ".join([*(f"{name}{part} {part}{name}" for name, part in pairs), f"cor{french}{axis}"])

    return {
        axis: f"{names} {spellings('deg degrees degree degs d dd dms decimal wgs84 84', 'nbdg')}",
        f"{axis}_minutes": spellings("min mins minute minutes m", "nbmn"),
        f"{axis}_seconds": spellings("sec secs second seconds s", "nbsc"),
        f"{axis}_hemisphere": spellings(f"dir direction hem hemi hemisphere h ref {letters}", f"cd{letters}")
        + f" {letters}",
    }


PLACE_NAMES = {
    **_parts_of_angle("lat", "lat latitude latitud breitengrad", "ns"),
    **_parts_of_angle("lon", "lon longitude lng long longitud langengrad", "ew"),
    "x_m": "",
    "y_m": "",
    "x": "easting east xcoord",
    "y": "northing north ycoord",
    "point": "geopoint2d geopoint latlon latlng latlong coordinates coordonnees coords "
    "geometry geom wkt geoshape position thegeom",
}
PLACE_NEEDS = (("lat", "lon"), ("x_m", "y_m"), ("x", "y"), ("point",))
OPERATOR_NAMES = "operateur operador operatore operatorname mno carrier betreiber licensee network net mnc"

"""Finding columns by their common names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edgemarket.errors import InputError, suggest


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

    def match(self, header: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
        """The position of each role that the header has. `chosen` is the user's own mapping."""
        plain_header = [plain(name) for name in header]
        found = {
            role: plain_header.index(plain(name))
            for role, name in chosen.items()
            if plain(name) in plain_header
        }
        for role, others in self.names.items():
            for name in (plain(role), *others.split()):
                if (
                    role not in found
                    and name in plain_header
                    and plain_header.index(name) not in found.values()
                ):
                    found[role] = plain_header.index(name)
        return found

    def is_met_by(self, roles: Mapping[str, int]) -> bool:
        return any(set(needed) <= roles.keys() for needed in self.needs)

    def check(self, place: str, header: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
        """As `match`, but say what is missing."""
        found = self.match(header, chosen)
        plain_header = [plain(name) for name in header]
        columns = ", ".join(repr(name[:40]) for name in header[:20])
        for role, name in chosen.items():
            if role not in self.names:
                raise InputError(
                    f"{self.kind}.columns: '{role}' is not one of {', '.join(self.names)}.{suggest(role, self.names)}"
                )
            if plain(name) not in plain_header:
                raise InputError(f"{place} has no column '{name}'. It has {columns}.")
        if not self.is_met_by(found):
            wanted = ", or ".join(" and ".join(needed) for needed in self.needs)
            raise InputError(
                f"{place} needs columns for {wanted}. It has {columns}. "
                f"Name yours with {self.kind}.columns, such as --set {self.kind}.columns.{self.needs[0][0]}=NAME."
            )
        for position in found.values():
            if plain_header.count(plain_header[position]) > 1:
                raise InputError(f"{place} has two columns named '{header[position]}'.")
        return found


PLACE_NAMES = {
    "lat": "latitude latdeg latitudedeg breitengrad latitud",
    "lon": "longitude lng long londeg longitudedeg langengrad longitud",
    "x_m": "",
    "y_m": "",
    "x": "easting east xcoord",
    "y": "northing north ycoord",
    "point": "geopoint2d geopoint latlon latlng latlong coordinates coordonnees coords "
    "geometry geom wkt geoshape position",
}
PLACE_NEEDS = (("lat", "lon"), ("x_m", "y_m"), ("x", "y"), ("point",))
OPERATOR_NAMES = "operateur operador operatore operatorname mno carrier betreiber licensee network net mnc"

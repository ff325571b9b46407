"""A place in one cell: two numbers or angles, well-known text or binary, GeoJSON, or a dictionary."""

import math
import re
from typing import NamedTuple

from edgemarket.readers.cells.angles import LATITUDE, angle_in
from edgemarket.readers.cells.binary_shapes import SHAPES, geometry_in
from edgemarket.readers.cells.numbers import Numeral, number_in

_LONGEST = 500
_SHAPES = (*SHAPES[1:], "LinearRing")
_SHAPE = re.compile(rf"""(?:^|;|type['"]: ?['"])({"|".join(_SHAPES)})(?: ?Z?M? ?\(|['"]|$)""", re.IGNORECASE)
_WKT = re.compile(
    r"(?:SRID=\d+;)?\s*(?:MULTI)?POINT ?Z?M? ?\( ?\(? ?([^\s()]+)\s+([^\s()]+)(?: [^\s(),]+)* ?\)? ?\)",
    re.IGNORECASE,
)
_WKB = re.compile(r"0[01](?:[0-9A-Fa-f]{2}){20,}")
_VALUE = r"""['"]?([^\s'",\[\]()}]++)['"]?"""
_GEOJSON = re.compile(rf"""coordinates['"]\s*:[\s\[(]+{_VALUE}\s*,\s*{_VALUE}(?![^\])]*[\])]\s*,\s*[\[(])""")
_KEYED = re.compile(r"""(\w+)['"]?\s*[:=]\s*(?:"([^"]*)"|'([^']*)'|([^\s,;})]+))""")
_EAST, _NORTH = ("lon", "lng", "long", "longitude", "x"), ("lat", "latitude", "y")


class Pair(NamedTuple):
    """Two coordinates, still as text."""

    first: str
    second: str
    east_first: bool  # Otherwise the cell does not say which is which.


def pair_in(cell: str) -> Pair | None:
    if _WKB.fullmatch(cell):
        points = geometry_in(bytes.fromhex(cell)).get("coordinates", [])
        return Pair(Numeral(points[0][0]), Numeral(points[0][1]), True) if len(points) == 1 else None
    if found := len(cell) <= _LONGEST and _WKT.fullmatch(cell):
        return Pair(found[1], found[2], True)
    if len(cell) > _LONGEST:
        return None
    if "coordinates" in cell and shape_in(cell) in (None, "MultiPoint"):
        found = _GEOJSON.search(cell)
        return Pair(found[1], found[2], True) if found else None
    if shape_in(cell):
        return None
    keyed = {key.lower(): "".join(value) for key, *value in _KEYED.findall(cell)}
    east, north = (next((keyed[key] for key in keys if key in keyed), None) for keys in (_EAST, _NORTH))
    if east and north:
        return Pair(east, north, True)
    return _lettered_pair(cell) or _bare_pair(cell)


def shape_in(cell: str) -> str | None:
    """What the cell describes, if that is some other shape than a point."""
    if _WKB.fullmatch(cell):
        geometry = geometry_in(bytes.fromhex(cell))
        return None if len(geometry.get("coordinates", [])) == 1 else geometry.get("type")
    found = _SHAPE.search(cell)
    return next(name for name in _SHAPES if name.casefold() == found[1].casefold()) if found else None


def _lettered_pair(cell: str) -> Pair | None:
    """Two angles with their hemispheres, which may have spaces and commas within them."""
    if not re.search("[NSns]", cell):
        return None
    splits = ((cell[: gap.start()], cell[gap.end() :]) for gap in re.finditer(r"[\s,;/]+|(?<=[NSEW])", cell))
    for halves in splits:
        angles = [angle_in(half.strip("()[] ,;")) for half in halves]
        by_axis = {
            angle.hemisphere in LATITUDE: angle.degrees for angle in angles if angle and angle.hemisphere
        }
        if len(by_axis) == 2:
            return Pair(f"{by_axis[False]:.10f}", f"{by_axis[True]:.10f}", True)
    return None


def _bare_pair(cell: str) -> Pair | None:
    for separator in (r"\s*;\s*", r",\s+", r"\s+", ","):
        parts = [part.strip(" ,") for part in re.split(separator, cell.strip("()[] "))]
        if len(parts) == 2:
            first, second = (_as_decimal(part) for part in parts)
            return Pair(first, second, False)
    return None


def _as_decimal(part: str) -> str:
    angle = angle_in(part) if math.isnan(number_in(part)) else None
    return f"{angle.degrees:.10f}" if angle and not angle.hemisphere else part

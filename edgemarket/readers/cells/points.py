"""A place in one cell: two numbers or angles, well-known text or binary, GeoJSON, or a dictionary.

A polygon stands for its centre. GEOS, which Shapely calls, ends the whole process on shapes that are nested deeply,
and only points are wanted.
"""

import math
import re
import struct
from contextlib import suppress
from typing import Any, NamedTuple

from edgemarket.readers.cells.angles import LATITUDE, angle_in
from edgemarket.readers.cells.numbers import Numeral, number_in
from edgemarket.readers.cells.polygons import centre_of, polygons_in

SHAPES = (
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
    "GeometryCollection",
)
CENTROID = "CENTROID"  # In place of POINT, for a map's polygon whose centre is already worked out.
_HAS_Z, _HAS_M, _HAS_SRID = 1 << 31, 1 << 30, 1 << 29  # PostGIS's flags. The standard adds thousands instead.
_MORE_AXES = (0, 1, 1, 2)  # By those thousands.
_LONGEST = 500
_SHAPES = (*SHAPES[1:], "LinearRing")
_SHAPE = re.compile(rf"""(?:^|;|type['"]: ?['"])({"|".join(_SHAPES)})(?: ?Z?M? ?\(|['"]|$)""", re.IGNORECASE)
_WKT = re.compile(
    rf"(?:SRID=\d+;)?\s*(?:(?:MULTI)?POINT|{CENTROID}) ?Z?M? ?\( ?\(? ?([^\s()]+)\s+([^\s()]+)(?: [^\s(),]+)* ?\)? ?\)",
    re.IGNORECASE,
)
_WKB = re.compile(r"0[01](?:[0-9A-Fa-f]{2}){20,}")
_VALUE = r"""['"]?([^\s'",\[\]()}]++)['"]?"""
_GEOJSON = re.compile(rf"""coordinates['"]\s*:[\s\[(]+{_VALUE}\s*,\s*{_VALUE}(?![^\])]*[\])]\s*,\s*[\[(])""")
_KEYED = re.compile(r"""(\w+)['"]?\s*[:=]\s*(?:"([^"]*)"|'([^']*)'|([^\s,;})]+))""")
_EAST, _NORTH = ("lon", "lng", "long", "longitude", "x"), ("lat", "latitude", "y")


def geometry_in(binary: bytes) -> dict[str, Any]:
    """As GeoJSON, but lines have only their type. Empty if it is damaged."""
    with suppress(struct.error, IndexError):
        shape, order, _, at = _header(binary, 0)
        single = shape and shape.removeprefix("Multi")
        if single not in ("Point", "Polygon"):
            return {"type": shape}
        count, at = (1, 0) if shape == single else _count(binary, order, at)
        parts: list[Any] = []
        for _ in range(count):
            shape, order, axes, at = _header(binary, at)
            if shape != single:
                return {}
            part, at = (_point if single == "Point" else _rings)(binary, order, axes, at)
            parts.append(part)
        return {"type": f"Multi{single}", "coordinates": parts}
    return {}


def _count(binary: bytes, order: str, at: int) -> tuple[int, int]:
    """This and the next two also return where they end."""
    return struct.unpack_from(f"{order}I", binary, at)[0], at + 4


def _point(binary: bytes, order: str, axes: int, at: int) -> tuple[Any, int]:
    return struct.unpack_from(f"{order}2d", binary, at), at + 8 * axes


def _rings(binary: bytes, order: str, axes: int, at: int) -> tuple[Any, int]:
    rings, (count, at) = [], _count(binary, order, at)
    for _ in range(count):
        corners, at = _count(binary, order, at)
        rings.append([_point(binary, order, axes, at + 8 * axes * corner)[0] for corner in range(corners)])
        at += 8 * axes * corners
    return rings, at


def _header(binary: bytes, at: int) -> tuple[str | None, str, int, int]:
    """The shape, the order of its bytes, its number of axes, and where its body starts."""
    order = "><"[binary[at]]
    (code,) = struct.unpack_from(f"{order}I", binary, at + 1)
    thousands, kind = divmod(code & 0xFFFF, 1000)
    axes = 2 + _MORE_AXES[thousands] + bool(code & _HAS_Z) + bool(code & _HAS_M)
    return (None, *SHAPES)[kind], order, axes, at + 5 + 4 * bool(code & _HAS_SRID)


class Pair(NamedTuple):
    """Two coordinates, still as text."""

    first: str
    second: str
    east_first: bool  # Otherwise the cell does not say which is which.
    is_centre: bool = False  # Of a polygon.


def pair_in(cell: str) -> Pair | None:
    if _WKB.fullmatch(cell):
        geometry = geometry_in(bytes.fromhex(cell))
        if geometry.get("type") == "MultiPoint" and len(points := geometry["coordinates"]) == 1:
            return Pair(Numeral(points[0][0]), Numeral(points[0][1]), True)
        return _centre_pair(geometry)
    if found := len(cell) <= _LONGEST and _WKT.fullmatch(cell):
        return Pair(found[1], found[2], True, cell.startswith(CENTROID))
    if "olygon" in cell[:40].lower() or "Polygon" in cell:
        return _centre_pair(polygons_in(cell))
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


def _centre_pair(geometry: dict[str, Any]) -> Pair | None:
    centre = centre_of(geometry)
    return centre and Pair(Numeral(centre[0]), Numeral(centre[1]), True, True)


def shape_in(cell: str) -> str | None:
    """What the cell describes, if that is some other shape than a point."""
    if _WKB.fullmatch(cell):
        geometry = geometry_in(bytes.fromhex(cell))
        is_point = geometry.get("type") == "MultiPoint" and len(geometry["coordinates"]) == 1
        return None if is_point else geometry.get("type")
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

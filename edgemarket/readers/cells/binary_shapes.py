"""Points in well-known binary, as GeoPackages, GeoParquet and PostGIS store them.

GEOS, which Shapely calls, ends the whole process on shapes that are nested deeply, and only points are wanted.
"""

import struct
from contextlib import suppress
from typing import Any

SHAPES = (
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
    "GeometryCollection",
)
_HAS_Z, _HAS_M, _HAS_SRID = 1 << 31, 1 << 30, 1 << 29  # PostGIS's flags. The standard adds thousands instead.
_MORE_AXES = (0, 1, 1, 2)  # By those thousands.


def geometry_in(binary: bytes) -> dict[str, Any]:
    """As GeoJSON, but other shapes have only their type. Empty if it is damaged."""
    with suppress(struct.error, IndexError):
        shape, order, _, at = _header(binary, 0)
        if shape not in ("Point", "MultiPoint"):
            return {"type": shape}
        count, at = (1, 0) if shape == "Point" else (struct.unpack_from(f"{order}I", binary, at)[0], at + 4)
        points = []
        for _ in range(count):
            shape, order, axes, at = _header(binary, at)
            if shape != "Point":
                return {}
            points.append(struct.unpack_from(f"{order}2d", binary, at))
            at += 8 * axes
        return {"type": "MultiPoint", "coordinates": points}
    return {}


def _header(binary: bytes, at: int) -> tuple[str | None, str, int, int]:
    """The shape, the order of its bytes, its number of axes, and where its body starts."""
    order = "><"[binary[at]]
    (code,) = struct.unpack_from(f"{order}I", binary, at + 1)
    thousands, kind = divmod(code & 0xFFFF, 1000)
    axes = 2 + _MORE_AXES[thousands] + bool(code & _HAS_Z) + bool(code & _HAS_M)
    return (None, *SHAPES)[kind], order, axes, at + 5 + 4 * bool(code & _HAS_SRID)

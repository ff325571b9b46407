"""The centres of polygons, which stand for the squares of a grid or the areas of cells."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from edgemarket.arrays import Floats

RINGS = "Rings"  # As Esri has a polygon: a plain list of rings, in which holes wind the other way.

_WKT = re.compile(r"(?:SRID=\d+;)?\s*(MULTI)?POLYGON ?Z?M? ?(\(.*\))", re.IGNORECASE | re.DOTALL)


def polygons_in(cell: str) -> dict[str, Any]:
    """As GeoJSON, from that or from well-known text. Empty if it is neither."""
    with suppress(ValueError, RecursionError):
        if found := _WKT.fullmatch(cell):
            corners = re.sub(r"[^(),\s][^(),]*", lambda at: str([*map(float, at[0].split())]), found[2])
            coordinates = json.loads(corners.replace("(", "[").replace(")", "]"))
            return {"type": "MultiPolygon" if found[1] else "Polygon", "coordinates": coordinates}
        if isinstance(geometry := json.loads(cell.replace("'", '"')), dict):
            return geometry
    return {}


def centre_of(geometry: Mapping[str, Any]) -> tuple[float, float] | None:
    """The centre of its area, without its holes. None if it is no polygon, or is damaged."""
    with suppress(ValueError, TypeError, LookupError), np.errstate(all="ignore"):
        area, centre = map(np.array, zip(*_signed_rings(geometry), strict=True))
        weight = area if area.sum() else np.ones(len(area))
        east, north = centre[0] + weight @ (centre - centre[0]) / weight.sum()
        return (float(east), float(north)) if np.isfinite(east + north) else None
    return None


def _signed_rings(geometry: Mapping[str, Any]) -> Iterator[tuple[float, Floats]]:
    """Each one's area and centre. A hole's area has the other sign."""
    shape, coordinates = geometry["type"], geometry["coordinates"]
    if shape == RINGS:
        yield from map(_ring, coordinates)
        return
    for rings in {"Polygon": [coordinates], "MultiPolygon": coordinates}[shape]:
        for number, (area, centre) in enumerate(map(_ring, rings)):
            yield -abs(area) if number else abs(area), centre


def _ring(corners: Any) -> tuple[float, Floats]:
    """By the shoelace formula, about its first corner so that no digits are lost."""
    points = np.array([corner[:2] for corner in corners], np.float64)
    here = points - points[0]
    ahead = np.roll(here, -1, axis=0)
    cross = here[:, 0] * ahead[:, 1] - ahead[:, 0] * here[:, 1]
    offset = cross @ (here + ahead) / (3 * cross.sum()) if cross.sum() else here.mean(axis=0)
    return float(cross.sum() / 2), points[0] + offset

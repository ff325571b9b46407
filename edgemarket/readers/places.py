"""Coordinates in any form, as metres on one flat map."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pyproj

from edgemarket.arrays import Floats
from edgemarket.errors import InputError
from edgemarket.readers.columns import PLACE_NEEDS
from edgemarket.readers.numbers import parse_numbers
from edgemarket.readers.table import Table

_FARTHEST_M = 1_500_000  # From the middle of the sites. Further out the map would stretch by 1%.
_WKT = re.compile(r"(?:SRID=\d+;)?\s*POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)[^)]*\)", re.IGNORECASE)
_ANY = 1e9

# PROJ can be configured to download grids.
pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Frame:
    """The map: equidistant about a longitude and latitude, or the user's own metres if there is none."""

    centre: tuple[float, float] | None = None

    def project(self, lon: Floats, lat: Floats) -> Floats:
        if self.centre is None:
            raise InputError("The sites are in local metres, so other places must be too: use x_m and y_m.")
        flat = pyproj.Proj(proj="aeqd", lon_0=self.centre[0], lat_0=self.centre[1], ellps="WGS84")
        return np.column_stack(flat(lon, lat))


def has_places(table: Table) -> bool:
    return any(all(role in table for role in roles) for roles in PLACE_NEEDS)


def read_places(table: Table, frame: Frame | None) -> tuple[Floats, Frame]:
    """Each row's position in metres. Without a frame, one is made around these rows."""
    reading = table.reading
    roles = next(roles for roles in PLACE_NEEDS if all(role in table for role in roles))
    crs = reading.options.crs or reading.crs
    if roles == ("point",):
        in_degrees = not crs or (crs != "local" and _crs(crs, table).is_geographic)
        east, north = _read_points(table, lat_first=in_degrees)
    else:
        east_first = ("lon", "lat") if "lat" in roles else roles
        east, north = (table.numbers(role, -_ANY, _ANY) for role in east_first)
    if crs == "local" or (not crs and roles[0] == "x_m"):
        if frame and frame.centre:
            raise InputError(
                f"{reading.place} is in local metres, but the sites are not. Use lat and lon, or a crs."
            )
        return np.column_stack([east, north]), Frame()
    if not crs and (roles[0] == "x" or _mostly_beyond_degrees(np.append(east, north))):
        key = f"{reading.schema.kind}.crs"
        raise InputError(
            f"{reading.place}: the coordinates are metres with no CRS, or do not say what they are. Set {key} to an "
            f"EPSG code such as EPSG:2154, to EPSG:4326 for degrees, or to 'local' for a flat map in metres."
        )
    lon, lat = east, north
    if crs:
        lon, lat = pyproj.Transformer.from_crs(_crs(crs, table), 4326, always_xy=True).transform(east, north)
    on_earth = (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
    swapped = "; are latitude and longitude swapped?"
    table.reject(
        ~on_earth, lambda row: f"latitude {lat[row]:g}, longitude {lon[row]:g} is not on Earth{swapped}"
    )
    if frame is None:
        middle_lon, middle_lat = _middle(lon[on_earth]), _middle(lat[on_earth])
        frame = Frame((middle_lon, middle_lat))
        reading.note(f"projected to metres around latitude {middle_lat:.4f}, longitude {middle_lon:.4f}")
    position_m = frame.project(lon, lat)
    distance_m = np.hypot(*position_m.T)
    table.reject(
        ~(distance_m < _FARTHEST_M),
        lambda row: f"it lies {distance_m[row] / 1000:,.0f} km from the sites{swapped}",
    )
    return position_m, frame


def _mostly_beyond_degrees(coordinates: Floats) -> bool:
    return bool((np.abs(coordinates) > 360).sum() >= max((np.abs(coordinates) <= 360).sum(), 1))


def _middle(degrees: Floats) -> float:
    """One of the values themselves, since a mean of longitudes is wrong across the date line."""
    return float(np.quantile(degrees, 0.5, method="lower")) if len(degrees) else 0.0


def _crs(name: str, table: Table) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(int(name) if name.isdigit() else name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{table.reading.place}: '{name}' is not a known CRS. Give an EPSG code.") from None


def _read_points(table: Table, lat_first: bool) -> tuple[Floats, Floats]:
    cells = table.text("point")
    pairs = [_pair(cell, lat_first) for cell in cells]
    east, north = (parse_numbers([pair[axis] for pair in pairs], None, ".") for axis in (0, 1))
    table.reject(~np.isfinite(east + north), lambda row: f"'{cells[row][:60]}' is not a point")
    if lat_first and not cells[0].startswith("{") and not _WKT.match(cells[0]):
        table.reading.note(f"'{table.reading.columns['point']}' is read as latitude, then longitude")
    return east, north


def _pair(cell: str, lat_first: bool) -> tuple[str, str]:
    """East and north, from GeoJSON, from well-known text, or from two numbers."""
    if cell.startswith("{"):
        try:
            shape = json.loads(cell)
            east, north = shape["coordinates"][:2] if shape["type"] == "Point" else ("", "")
        except (ValueError, KeyError, TypeError):
            return "", ""
        return str(east), str(north)
    if found := _WKT.fullmatch(cell):
        return found[1], found[2]
    for separator in (r"\s*;\s*", r",\s+", r"\s+", ","):
        parts = [part.strip(" ,") for part in re.split(separator, cell.strip("()[] "))]
        if len(parts) == 2:
            return (parts[1], parts[0]) if lat_first else (parts[0], parts[1])
    return "", ""

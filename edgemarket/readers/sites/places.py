"""Coordinates in any form, as metres on one flat map."""

import re
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyproj

from edgemarket.arrays import Bools, Floats
from edgemarket.errors import InputError
from edgemarket.readers.cells.angles import LATITUDE, LONGITUDE, degrees_in
from edgemarket.readers.cells.numbers import parse_numbers
from edgemarket.readers.cells.points import Pair, pair_in, shape_in
from edgemarket.readers.cells.units import METRES
from edgemarket.readers.columns import LEFT_OUT, PLACE_NEEDS, plain
from edgemarket.readers.reading import Reading
from edgemarket.readers.table import Table

FARTHEST_M = 1_500_000  # From the middle of the map. Further out it would stretch by 1%.
_SWAPPED = "; are latitude and longitude swapped?"
_ANY = 1e9
_MINUTES = {"lat_minutes", "lon_minutes"}
_HEMISPHERES = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "W": -1}}

# PROJ can be configured to download grids.
pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]


class Coordinates(NamedTuple):
    """NaN in a bad row."""

    east: Floats
    north: Floats
    in_degrees: bool  # Or else in the user's own metres.


@dataclass(frozen=True)
class Frame:
    """The map: equidistant about a longitude and latitude, or the user's own metres if there is none."""

    centre: tuple[float, float] | None = None

    @staticmethod
    def around(places: Coordinates) -> "Frame":
        return Frame((_middle(places.east), _middle(places.north)) if places.in_degrees else None)

    def project(self, places: Coordinates) -> Floats:
        if self.centre is None and places.in_degrees:
            raise InputError("The sites have no latitudes and longitudes, so give a centre as x_m and y_m.")
        return np.column_stack(self._flat()(places.east, places.north) if self.centre else places[:2])

    def degrees_at(self, position_m: Floats) -> tuple[float, float]:
        lon, lat = self.unproject(position_m[None])[0].tolist()
        return lon, lat

    def unproject(self, position_m: Floats) -> Floats:
        """Rows of longitude and latitude."""
        return np.column_stack(self._flat()(position_m[:, 0], position_m[:, 1], inverse=True))

    def _flat(self) -> pyproj.Proj:
        assert self.centre is not None
        return pyproj.Proj(proj="aeqd", lon_0=self.centre[0], lat_0=self.centre[1], ellps="WGS84")


def _middle(degrees: Floats) -> float:
    """One of the values themselves, since a mean of longitudes is wrong across the date line."""
    degrees = degrees[~np.isnan(degrees)]
    return float(np.quantile(degrees, 0.5, method="lower")) if len(degrees) else 0.0


def place_roles(table: Table) -> tuple[str, ...]:
    """The first way of giving a place that the table has, but any that the user mapped before the rest."""
    present = [roles for roles in PLACE_NEEDS if all(role in table for role in roles)]
    mapped = [roles for roles in present if table.reading.options.columns.keys() & set(roles)]
    return next(iter([*mapped, *present]), ())


def read_coordinates(table: Table) -> Coordinates:
    reading, roles = table.reading, place_roles(table)
    reading.keys_used.add("crs")
    name = reading.options.crs or (reading.crs if roles == ("point",) else None)
    crs = _known_crs(name, reading.place) if name and name != "local" else None
    as_degrees = crs.is_geographic if crs else not name
    if roles == ("point",):
        east, north = _read_points(table, as_degrees and not (crs and crs.axis_info[0].direction == "east"))
    elif roles == ("lat", "lon") and as_degrees:
        _check_no_minutes_are_missed(reading)
        east, north = _read_angles(table, "lon", LONGITUDE), _read_angles(table, "lat", LATITUDE)
    else:
        east, north = (
            table.numbers(role, -_ANY, _ANY, units=METRES) for role in roles[:: -1 if "lat" in roles else 1]
        )
    if name == "local" or (not name and roles[0] == "x_m"):
        return Coordinates(east, north, in_degrees=False)
    if not name and (roles[0] == "x" or _mostly_beyond_degrees(np.append(east, north))):
        raise InputError(
            f"{reading.place}: the coordinates are metres with no CRS, or do not say what they are. Set "
            f"{reading.key('crs')} to an EPSG code such as EPSG:2154, to EPSG:4326 for degrees, or to 'local' for a "
            f"flat map in metres."
        )
    lon, lat = _to_degrees(crs, reading.place).transform(east, north) if crs else (east, north)
    unread = np.isnan(east + north)
    on_earth = (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
    table.reject(
        ~on_earth & ~unread,
        lambda row: f"latitude {lat[row]:g}, longitude {lon[row]:g} is not on Earth{_SWAPPED}",
        *roles,
    )
    return Coordinates(np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan), in_degrees=True)


def reject_far(table: Table, places: Coordinates, frame: Frame, position_m: Floats) -> Bools:
    """Rows that the map cannot hold. Returns those of them that no swap of their coordinates explains."""
    distance_m = np.hypot(*position_m.T)
    far: Bools = (distance_m >= FARTHEST_M) & places.in_degrees
    if not far.any():
        return far
    swapped = np.hypot(*frame.project(Coordinates(places.north, places.east, True)).T) < FARTHEST_M
    table.reject(
        far,
        lambda row: f"it lies {distance_m[row] / 1000:,.0f} km from the sites{_SWAPPED * int(swapped[row])}",
    )
    return np.asarray(far & ~swapped)


def _mostly_beyond_degrees(coordinates: Floats) -> bool:
    return bool((np.abs(coordinates) > 360).sum() >= max((np.abs(coordinates) <= 360).sum(), 1))


def _known_crs(name: str, place: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(int(name) if name.isdigit() else name)
    except (pyproj.exceptions.CRSError, ValueError):
        raise InputError(f"{place}: '{name[:60]}' is not a known CRS. Give an EPSG code.") from None


def _to_degrees(crs: pyproj.CRS, place: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{place}: the CRS '{crs.name}' is no map of the Earth. Set crs to another, or to 'local'."
        ) from None


def _check_no_minutes_are_missed(reading: Reading) -> None:
    """Whole degrees alone would put a town on one spot."""
    if "lat_minutes" in reading.options.columns:
        return
    guess = reading.guess(reading.roles)
    parts = {role: place for role, place in guess.roles.items() if role[:4] in ("lat_", "lon_")}
    if not parts.keys() & reading.roles.keys() & _MINUTES and parts.keys() >= _MINUTES:
        raise InputError(
            f"{reading.place} has whole degrees, and the next columns seem to be their minutes. "
            f"If so, use {reading.as_flags(parts)}\nIf not, use {reading.as_flags({'lat_minutes': LEFT_OUT})}"
        )


def _read_angles(table: Table, role: str, axis: str) -> Floats:
    """Degrees, with the minutes, seconds and hemisphere of other columns if there are any."""
    degrees = table.numbers(role, -_ANY, _ANY, otherwise=partial(degrees_in, axis=axis))
    size = np.abs(degrees)
    # Beside decimal degrees, `lat_min` is a minimum.
    if f"{role}_minutes" in table and not (np.nan_to_num(degrees) % 1).any():
        for part, parts_a_degree in ((f"{role}_minutes", 60), (f"{role}_seconds", 3600)):
            if part in table:
                size += (
                    np.abs(table.numbers(part, -60, 60, otherwise=partial(degrees_in, axis="")))
                    / parts_a_degree
                )
    sign = np.where(np.signbit(degrees), -1.0, 1.0)
    if (part := f"{role}_hemisphere") in table:
        words = table.text(part)
        given = np.array(
            [_HEMISPHERES[role].get(word[:1].upper(), np.nan) if word else 0.0 for word in words]
        )
        bad = np.isnan(given) | ((given > 0) & (sign < 0))
        table.reject(bad, lambda row: f"'{words[row][:20]}' is not the hemisphere of {degrees[row]:g}", part)
        sign = np.where(bad, np.nan, np.where(given == 0, sign, given))
    return np.asarray(sign * size)


def _read_points(table: Table, lat_first: bool) -> tuple[Floats, Floats]:
    reading, cells = table.reading, table.text("point")
    pairs = [pair_in(cell) or Pair("", "", True) for cell in cells]
    first = parse_numbers([pair.first for pair in pairs], None, ".")
    second = parse_numbers([pair.second for pair in pairs], None, ".")
    bad = ~((np.abs(first) <= _ANY) & (np.abs(second) <= _ANY))

    def cause(row: int) -> str:
        if shape := shape_in(cells[row]):
            if "Polygon" in shape:
                return f"its {shape} is empty or damaged"
            reading.remedy = "Only points and polygons are read. Save the centres of other shapes as points."
            return f"it is a {shape}, not a point"
        return f"'{cells[row][:60]}' is not a point"

    table.reject(bad, cause, "point")
    if any(pair.is_centre for pair in pairs):
        reading.note("each polygon is read as its centre")
    turned = np.array([lat_first and not pair.east_first for pair in pairs])
    if turned.any():
        said = f"'{reading.name('point')}' is read as latitude, then longitude; "
        said += f"for the other order set {reading.key('crs')}=OGC:CRS84"
        # GeoJSON writes its lists the other way round, and others this way.
        in_doubt = cells[turned.argmax()].startswith("[") and not re.match(
            "lat|geopoint", plain(reading.name("point"))
        )
        (reading.warn if in_doubt else reading.note)(said)
    first[bad] = second[bad] = np.nan
    return np.where(turned, second, first), np.where(turned, first, second)

"""Cutting a town out of a wider list of sites."""

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.arrays import Floats
from edgemarket.errors import InputError
from edgemarket.readers.options import Crop
from edgemarket.readers.sites.places import FARTHEST_M, Coordinates, Frame
from edgemarket.readers.sites.stations import Circle, Stations

_TOWN_RADIUS_M = 2000
ANY_CROP = f"--set 'stations.crop={{lat=LAT,lon=LON,radius_m={_TOWN_RADIUS_M}}}'"


def circle_of(crop: Crop, frame: Frame, position_m: Floats) -> Circle:
    """The centre defaults to the middle of the sites."""
    if crop.lat is not None:
        centre = frame.project(Coordinates(np.array([crop.lon]), np.array([crop.lat]), True))[0]
    elif crop.x_m is not None:
        centre = np.array([crop.x_m, crop.y_m])
    else:
        centre = np.nanmedian(position_m, axis=0)
    return Circle(float(centre[0]), float(centre[1]), crop.radius_m)


def check_keeps_some(circle: Circle, position_m: Floats) -> None:
    if not (nearest_m := np.nanmin(circle.distance_m(position_m))) <= circle.radius_m:
        raise InputError(
            f"stations.crop keeps no station: the nearest is {nearest_m:,.0f} m from its centre. "
            f"Is the radius too small, or are latitude and longitude swapped?"
        )


def map_for_crop(crop: Crop, places: Coordinates) -> tuple[Frame, Floats, Circle]:
    """The whole list's own map, so that a crop moves no site. A list too large for one map gets the crop's."""
    frame = Frame.around(places)
    position_m = frame.project(places)
    circle = circle_of(crop, frame, position_m)
    if places.in_degrees and (
        len(position_m) > limits.STATIONS or (np.hypot(*position_m.T) >= FARTHEST_M).any()
    ):
        frame = Frame(frame.degrees_at(np.array(circle[:2])))
        position_m, circle = frame.project(places), Circle(0.0, 0.0, crop.radius_m)
    check_keeps_some(circle, position_m)
    return frame, position_m, circle


def crop_generated(stations: Stations, crop: Crop) -> Stations:
    circle = circle_of(crop, stations.frame, stations.position_m)
    check_keeps_some(circle, stations.position_m)
    kept = circle.distance_m(stations.position_m) <= circle.radius_m
    present, operator = np.unique(stations.operator[kept], return_inverse=True)
    ids = pd.Series(stations.ids)
    return Stations(
        ids[kept].tolist(),
        [stations.operators[number] for number in present],
        operator,
        stations.position_m[kept],
        stations.macro[kept],
        stations.cache_bytes[kept],
        stations.backhaul_bps[kept],
        stations.frame,
        crop=circle,
        cropped_ids=ids[~kept],
    )


def crop_advice(frame: Frame, position_m: Floats) -> str:
    """A flag that crops to where the sites are thickest."""
    position_m = position_m[np.isfinite(position_m).all(axis=1)]
    _, first, count = np.unique(position_m // _TOWN_RADIUS_M, axis=0, return_index=True, return_counts=True)
    x_m, y_m = centre_m = position_m[first[count.argmax()]]
    centre = (
        "lat={1:.4f},lon={0:.4f}".format(*frame.degrees_at(centre_m))
        if frame.centre
        else f"x_m={x_m:.0f},y_m={y_m:.0f}"
    )
    return f"--set 'stations.crop={{{centre},radius_m={_TOWN_RADIUS_M}}}'"

"""A coverage zone file, in the form of Apache Traffic Control: which client networks are where."""

import json
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from edgemarket import limits
from edgemarket.errors import InputError, suggest
from edgemarket.readers.documents import validate
from edgemarket.readers.files import File
from edgemarket.readers.sites.places import FARTHEST_M, Coordinates
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.text import read_text
from edgemarket.system.network import network_of


class CoverageZone(NamedTuple):
    networks: list[str]
    position_m: tuple[float, float]
    operator: int | None


class _Coordinates(BaseModel):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]


class _Entry(BaseModel):
    """Other programs keep keys of their own in the same file."""

    model_config = ConfigDict(coerce_numbers_to_str=True)
    network: list[str] | None = None
    network6: list[str] | None = None
    coordinates: _Coordinates | None = None
    operator: str | None = None


class _File(BaseModel):
    zones: Annotated[dict[str, _Entry], Field(alias="coverageZones")]


def read_coverage_zones(path: Path, stations: Stations) -> list[CoverageZone]:
    try:
        document = json.loads(read_text(File(str(path)), limits.SETTINGS_BYTES), object_pairs_hook=_unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(document, dict) or not document.get("coverageZones"):
        raise InputError(f'{path} has no zones. It should be like {{"coverageZones": {{"west": {{...}}}}}}.')
    zones, owners = [], dict[str, str]()
    rows = {name: row for row, name in reversed(list(enumerate(stations.ids)))}
    for name, entry in validate(_File, document, str(path)).zones.items():
        place = f"{path}: the zone '{name[:60]}'"
        try:
            networks = list(map(network_of, (*(entry.network or ()), *(entry.network6 or ()))))
        except InputError as error:
            raise InputError(f"{place}: {error}.") from None
        for network in networks:
            if owners.setdefault(network, name) != name:
                raise InputError(f"{place} has the network {network}, and so has '{owners[network][:60]}'.")
        if entry.operator is not None and entry.operator not in stations.operators:
            raise InputError(
                f"{place} names an unknown operator, '{entry.operator[:60]}'."
                f"{suggest(entry.operator, stations.operators)}"
            )
        row = rows.get(name)
        operator = stations.operators.index(entry.operator) if entry.operator else None
        if operator is None and row is not None:
            operator = stations.operator.item(row)
        zones.append(CoverageZone(networks, _position_m(entry, row, stations, place), operator))
    return zones


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if members.setdefault(key, value) is not value:
            raise ValueError(f"the key '{key[:60]}' stands twice")
    return members


def _position_m(entry: _Entry, row: int | None, stations: Stations, place: str) -> tuple[float, float]:
    """At its coordinates, or else at the station that it is named after."""
    if (given := entry.coordinates) and stations.frame.centre:
        degrees = Coordinates(np.array([given.longitude]), np.array([given.latitude]), in_degrees=True)
        x_m, y_m = stations.frame.project(degrees)[0].tolist()
        if (distance_m := np.hypot(x_m, y_m)) >= FARTHEST_M:
            raise InputError(
                f"{place} lies {distance_m / 1000:,.0f} km from the sites; are latitude and longitude swapped?"
            )
    elif row is not None:
        x_m, y_m = stations.position_m[row].tolist()
    else:
        lack = "has coordinates, but the sites are in local metres" if given else "has no coordinates"
        raise InputError(f"{place} {lack}, and no station has its name.")
    return x_m, y_m

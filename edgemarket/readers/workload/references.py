"""Finding the stations, operators and contents that other tables refer to."""

import re
from collections.abc import Container

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from edgemarket import limits
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.errors import InputError, suggest
from edgemarket.readers.sites.places import place_roles, read_coordinates, reject_far
from edgemarket.readers.sites.stations import OUTSIDE, Stations
from edgemarket.readers.table import Table, loose_spelling

STATION_NAMES = "stationid siteid site cellid cell bsid"


def look_up(table: Table, role: str, numbers: dict[str, int], ignored: Container[str] = ()) -> Ints:
    """The number of the thing that each row names, or -1. Typing may differ where that leaves no doubt."""
    names = table.text(role, required=True)
    found = np.array([numbers.get(name, -1) for name in names], dtype=np.int64)
    if (found < 0).any():
        folded = {loose_spelling(name): number for name, number in numbers.items()}
        if len(folded) == len(numbers):
            found = np.array([folded.get(loose_spelling(name), -1) for name in names], dtype=np.int64)
        for row in np.flatnonzero(found < 0).tolist():  # A spreadsheet's mark of text, as in our own tables.
            found[row] = numbers.get(names[row].removeprefix("'"), -1)
        unknown = (found < 0) & np.array([name not in ignored for name in names])
        first = unknown.argmax()
        table.reject(
            unknown,
            lambda row: (
                f"unknown {role} '{names[row]}'.{suggest(names[row], numbers) if row == first else ''}"
            ),
            role,
        )
    return found


def read_epochs(table: Table) -> Floats:
    """-1 for a row that names none."""
    epoch: Floats = np.full(len(table), -1.0)
    if "epoch" in table:
        epoch = table.numbers("epoch", 0, limits.EPOCHS - 1, default=epoch)
    table.reject(epoch % 1 != 0, lambda row: "the epoch is not a whole number", "epoch")
    return epoch


def locate(table: Table, stations: Stations) -> tuple[Floats, Ints, Bools]:
    """Where each row's users are, whose subscribers they are, and whether the crop keeps them."""
    if place_roles(table):
        position_m, inside = _positions_m(table, stations)
        station = np.asarray(KDTree(stations.position_m).query(position_m)[1])
        if "operator" not in table and len(stations.operators) > 1:
            table.reading.note("no operator column: users belong to the operator of the nearest station")
    else:
        station = named_stations(table, stations)
        position_m, inside = stations.position_m[station], station != OUTSIDE
    operator = stations.operator[station]
    if "operator" in table:
        outside = {name for name, kept in zip(table.text("operator"), inside, strict=True) if not kept}
        operator = look_up(
            table, "operator", {name: row for row, name in enumerate(stations.operators)}, outside
        )
        inside = inside & (operator >= 0)
    if stations.crop:
        table.reading.note("rows outside the crop are left out")
    return position_m, operator, inside


def _positions_m(table: Table, stations: Stations) -> tuple[Floats, Bools]:
    places = read_coordinates(table)
    if stations.frame.centre and not places.in_degrees:
        raise InputError(
            f"{table.reading.place} is in local metres, but the sites are not. Use lat and lon, or a crs."
        )
    position_m = stations.frame.project(places)
    inside = stations.inside(position_m)
    if not stations.crop:
        reject_far(table, places, stations.frame, position_m)
    return np.nan_to_num(position_m, posinf=0.0, neginf=0.0), inside


def named_stations(table: Table, stations: Stations) -> Ints:
    meanings = {name: [number] for number, name in enumerate(stations.ids)} | stations.other_ids
    numbers = {name: number for number, name in enumerate(meanings)}
    names = table.text("station")
    found = look_up(table, "station", numbers, _cropped(set(names) - numbers.keys(), stations))
    options = [*meanings.values(), [OUTSIDE]]  # The last is for names that were not found.
    station = np.array([some[0] for some in options])[found]
    shared = np.array([len(some) > 1 for some in options])[found]
    owners = table.text("operator") if "operator" in table else [""] * len(table)
    spellings = [loose_spelling(name) for name in stations.operators]
    for row in np.flatnonzero(shared).tolist():
        some, owner = options[found[row]], loose_spelling(owners[row])
        theirs = [one for one in some if one != OUTSIDE and spellings[stations.operator[one]] == owner]
        if len(theirs) == 1 or (owner and not theirs and OUTSIDE in some):
            station[row], shared[row] = (*theirs, OUTSIDE)[0], False

    def cause(row: int) -> str:
        ids = [repr(stations.ids[one]) for one in options[found[row]][:3] if one != OUTSIDE]
        return f"several stations are '{names[row]}'; give the operator, or an id such as {' or '.join(ids)}"

    table.reject(shared, cause)
    return np.asarray(station)


def _cropped(names: set[str], stations: Stations) -> set[str]:
    """Those of the names that are of rows outside the crop, with or without their row number."""
    if stations.cropped_ids is None or not names:
        return set()
    bare = {name: re.sub(r"#\d+$", "", name) for name in names}
    cropped = stations.cropped_ids
    known = set(cropped[cropped.isin(pd.Series([*names, *bare.values()], dtype="string[pyarrow]"))].tolist())
    return {name for name in names if name in known or bare[name] in known}

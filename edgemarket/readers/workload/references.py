"""Finding the stations, operators and contents that other tables refer to."""

import re
from collections.abc import Container
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from edgemarket import limits
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.errors import InputError, counted, suggest
from edgemarket.readers.columns import LEFT_OUT
from edgemarket.readers.options import TimedOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.places import place_roles, read_coordinates, reject_far
from edgemarket.readers.sites.stations import OUTSIDE, Stations
from edgemarket.readers.table import Table, loose_spelling

STATION_NAMES = "stationid siteid site cellid cell bsid"
_REACH_M = (3_000, 35_000)  # From well past a town's cell to the widest that GSM allows.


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


class Locator:
    """Puts a table's rows on the map, and keeps count of those that the network cannot serve."""

    def __init__(self, stations: Stations, reading: Reading, options: TimedOptions) -> None:
        self._stations, self._reading, self._given_m = stations, reading, options.max_distance_m
        self._tree = KDTree(stations.position_m)
        self._in_all = self._cropped = self._far = 0.0
        self._left_out_m: list[Floats] = []  # How far each such row is from its nearest station.

    def locate(self, table: Table, weight: Floats | float = 1.0) -> tuple[Floats, Ints, Bools]:
        """Where each row's users are, whose subscribers they are, and whether the network has them."""
        stations, distance_m = self._stations, np.full(len(table), np.nan)
        near = np.ones(len(table), bool)
        if place_roles(table):
            position_m, inside = _positions_m(table, stations)
            distance_m, station = map(np.asarray, self._tree.query(position_m))
            self._reading.keys_used.add("max_distance_m")
            near = distance_m <= (self._given_m or self._reach_m[station])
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
        counts = np.zeros(len(table))
        counts[table.sound_rows()] = 1.0
        counts *= weight
        self._in_all += counts.sum()
        self._cropped += counts[~inside].sum()
        self._far += counts[inside & ~near].sum()
        self._left_out_m.append(distance_m[~(inside & near) & (counts > 0)])
        return position_m, operator, inside & near

    @cached_property
    def _reach_m(self) -> Floats:
        """By station. Sites that are far apart serve wide cells."""
        places = KDTree(np.unique(self._stations.position_m, axis=0))
        gap_m = np.ravel(places.query(self._stations.position_m, [2])[0])
        return np.asarray(np.clip(2 * np.nan_to_num(gap_m, posinf=0.0), *_REACH_M))

    def account_for_the_rest(self, noun: str) -> None:
        """Call it once all rows are located. A crop is meant to leave rows out, so it may leave most."""
        reading, kept = self._reading, self._in_all - self._cropped
        if self._cropped:
            facts = f"{self._cropped:,.0f} of {counted(round(self._in_all), noun)} lie outside the crop"
            if not kept:
                raise InputError(
                    f"{reading.place}: all {facts.partition(' of ')[2]}{self._how_far()}. Move or widen it."
                )
            (reading.warn if self._cropped > kept else reading.note)(
                f"{facts}{self._how_far()}, and are left out"
            )
        if self._far:
            facts = (
                f"{self._far:,.0f} of {counted(round(kept), noun)} lie far from every site{self._how_far()}"
            )
            remedy = f"raise {reading.key('max_distance_m')} to have the nearest station serve them"
            if self._far > kept / 2:
                raise InputError(
                    f"{reading.place}: {facts}. Is it of another town, or are latitude and longitude swapped? "
                    f"If not, {remedy}."
                )
            reading.warn(f"{facts}, and are left out; {remedy}")

    def _how_far(self) -> str:
        distance_km = np.concatenate(self._left_out_m) / 1000
        if np.isnan(distance_km).any():
            return ""
        usual, most = (f"{float(f'{km:.3g}'):,g}" for km in (np.median(distance_km), distance_km.max()))
        return f", about {usual} km from the nearest" + f" and at most {most} km" * (most != usual)


def _positions_m(table: Table, stations: Stations) -> tuple[Floats, Bools]:
    reading, places = table.reading, read_coordinates(table)
    if stations.frame.centre and not places.in_degrees:
        raise InputError(
            f"{reading.place} is in local metres, but the sites are not. Use lat and lon, or a crs."
        )
    if places.in_degrees and not stations.frame.centre:
        lack = "the site list is in local metres" if stations.is_listed else "there is no site list"
        raise InputError(
            f"{reading.place} has latitudes and longitudes, but {lack}. Give that town's sites with --sites FILE"
            f"{_or_without(table, *place_roles(table))}."
        )
    position_m = stations.frame.project(places)
    inside = stations.inside(position_m)
    if not stations.crop:
        reject_far(table, places, stations.frame, position_m)
    return np.nan_to_num(position_m, posinf=0.0, neginf=0.0), inside


def _or_without(table: Table, *roles: str) -> str:
    flags = table.reading.as_flags(dict.fromkeys(roles, LEFT_OUT))
    return f", or leave the places out with {flags}" * table.reading.schema.takes_keys


def named_stations(table: Table, stations: Stations) -> Ints:
    meanings = stations.by_name
    numbers = {name: number for number, name in enumerate(meanings)}
    names = table.text("station")
    found = look_up(table, "station", numbers, _cropped(set(names) - numbers.keys(), stations))
    if not (stations.is_listed or stations.crop) and (found < 0).all():
        raise InputError(
            f"{table.reading.place} names the unknown station '{names[0][:60]}', and there is no site list. "
            f"Give it with --sites FILE{_or_without(table, 'station')}."
        )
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


def zones_of(place: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of x, y and operator in order, and each row's number among them."""
    zone: Ints = pd.DataFrame(place).groupby([0, 1, 2]).ngroup().to_numpy().astype(np.int64)
    zones = np.empty((zone.max() + 1, 3))
    zones[zone] = place
    return zones, zone

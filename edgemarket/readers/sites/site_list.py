"""The stations, from a site list: its rows are cropped, checked against each other, and merged into sites."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.arrays import Bools, Floats, Ints, to_bytes
from edgemarket.errors import InputError, counted
from edgemarket.readers.files import TooManyRows
from edgemarket.readers.options import SiteOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites import site_rows
from edgemarket.readers.sites.cropping import ANY_CROP, crop_advice, map_for_crop
from edgemarket.readers.sites.merging import first_rows_of_sites, site_ids
from edgemarket.readers.sites.places import Coordinates, Frame, reject_far
from edgemarket.readers.sites.stations import Circle, Stations, tier_defaults
from edgemarket.readers.sources import Source, describe, open_source
from edgemarket.readers.table import Table, id_ranks, loose_spelling, parties

_WIDER_THAN_A_CITY_M = 100_000


def read_sites(source: Source, options: SiteOptions) -> tuple[Stations, Reading]:
    schema = replace(site_rows.SCHEMA, most_rows=limits.SITE_ROWS) if options.crop else site_rows.SCHEMA
    reading = Reading(describe(source), schema, options)
    try:
        listed, problems, in_degrees = site_rows.read_site_rows(open_source(source, reading), reading)
    except TooManyRows as error:
        raise InputError(str(error) + ("" if options.crop else f" Crop it to a town: {ANY_CROP}")) from None
    if "name" not in listed:
        reading.note("no id column: stations are named in file order")
        listed["name"] = "s" + pd.Series(listed.index + 1).astype("string[pyarrow]")
    if listed["east"].add(listed["north"]).isna().all():
        reading.settle(problems, 0)
        raise InputError(f"{reading.place} has no usable rows.")
    rows, frame, circle = _on_the_map(listed, in_degrees, options, reading)
    bad_lines = rows["line"][rows["line"].isin(list(problems))].tolist()
    table = Table(reading, rows["line"].to_numpy(), {}, {line: problems[line] for line in bad_lines})
    rows, first = _good_rows_by_site(rows, table, frame, options.merge_m)
    if circle:  # A site is kept or left whole, as its first row lies.
        inside = (circle.distance_m(_positions_m(rows)) <= circle.radius_m)[first]
        rows, first = rows[inside], (inside.cumsum() - 1)[first[inside]]
    if not len(rows):
        raise InputError(f"{reading.place} has no usable rows.")
    if len(np.unique(first)) < len(rows) and not circle:
        # The map lies as it would if each site were listed once.
        frame = Frame.around(_places(rows.iloc[np.unique(first)], in_degrees))
        rows[["x_m", "y_m"]] = frame.project(_places(rows, in_degrees))
    stations = _stations(rows, first, listed["name"].drop(rows.index), frame, circle, options, reading)
    _note_the_map(stations, len(listed), reading)
    return stations, reading


def _places(rows: pd.DataFrame, in_degrees: bool) -> Coordinates:
    return Coordinates(rows["east"].to_numpy(), rows["north"].to_numpy(), in_degrees)


def _positions_m(rows: pd.DataFrame) -> Floats:
    return rows[["x_m", "y_m"]].to_numpy()


def _on_the_map(
    listed: pd.DataFrame, in_degrees: bool, options: SiteOptions, reading: Reading
) -> tuple[pd.DataFrame, Frame, Circle | None]:
    """The rows that the crop may keep. Those with no place stay, to be reported."""
    places = _places(listed, in_degrees)
    if options.crop is None:
        frame = Frame.around(places)
        position_m = frame.project(places)
        return listed.assign(x_m=position_m[:, 0], y_m=position_m[:, 1]), frame, None
    frame, position_m, circle = map_for_crop(options.crop, places)
    distance_m = circle.distance_m(position_m)
    near = ~(np.isfinite(distance_m) & (distance_m > circle.radius_m + options.merge_m))
    if near.sum() > limits.STATIONS:
        raise InputError(
            f"stations.crop keeps {near.sum():,} rows of {reading.place}, and the limit is {limits.STATIONS:,}. "
            f"Make its radius smaller."
        )
    return listed[near].assign(x_m=position_m[near, 0], y_m=position_m[near, 1]), frame, circle


def _good_rows_by_site(
    rows: pd.DataFrame, table: Table, frame: Frame, merge_m: float
) -> tuple[pd.DataFrame, Ints]:
    """And for each, the place among them of its site's first row."""
    reading, position_m = table.reading, _positions_m(rows)
    if reject_far(table, _places(rows, frame.centre is not None), frame, position_m).any():
        reading.remedy = (
            f"The list is too wide for one map. Crop it to a town: {crop_advice(frame, position_m)}"
        )
    rows = rows.assign(operator=_operator_names(rows, reading))
    spelling, names = pd.factorize(rows["operator"])
    operator = pd.factorize(np.array([loose_spelling(name) for name in names], object))[0][spelling]
    sound = table.sound_rows()
    first = first_rows_of_sites(position_m[sound], operator[sound], merge_m)
    if "id" in reading.roles:
        _reject_repeated_ids(table, rows.iloc[sound].assign(row=sound, site=first, owner=operator[sound]))
    good = table.good_rows()
    if len(good) < len(sound):
        first = first_rows_of_sites(position_m[good], operator[good], merge_m)
    return rows.iloc[good].copy(), first


def _operator_names(rows: pd.DataFrame, reading: Reading) -> "pd.Series[str] | str":
    if "operator" not in rows:
        reading.note("no operator column: one operator runs every station")
        return "operator-1"
    if "country" in rows and rows["country"].nunique() > 1:
        reading.note("a network's code holds only within its country, so operators are named by both")
        return rows["country"].fillna("") + "-" + rows["operator"]
    return rows["operator"]


def _reject_repeated_ids(table: Table, rows: pd.DataFrame) -> None:
    """Operators number their own sites, so an id is at fault only if one of them has it at two."""
    earliest = rows.groupby(["owner", "name"])[["site", "line", "x_m", "y_m"]].transform("first")
    repeats = (rows["site"] != earliest["site"]).to_numpy()
    apart_m = np.hypot(*(_positions_m(rows) - _positions_m(earliest)).T)
    unit = table.reading.unit
    facts = zip(
        rows["row"][repeats], rows["name"][repeats], earliest["line"][repeats], apart_m[repeats], strict=True
    )
    causes = {
        row: f"duplicate id '{name}', first on {unit} {line}, {metres:,.0f} m away"
        for row, name, line, metres in facts
    }
    table.reject(np.isin(np.arange(len(table)), list(causes)), causes.__getitem__, "id")
    if causes and np.median(apart_m[repeats]) < 100:
        wide_m = 10 * (apart_m[repeats & (apart_m < 100)].max() // 10 + 1)
        table.reading.remedy = f"If such rows are one site, merge them with --set stations.merge_m={wide_m:g}"


def _stations(
    rows: pd.DataFrame,
    first: Ints,
    cropped: "pd.Series[str]",
    frame: Frame,
    circle: Circle | None,
    options: SiteOptions,
    reading: Reading,
) -> Stations:
    starts, station, count = np.unique(first, return_inverse=True, return_counts=True)
    ids, other_ids = site_ids(rows["name"], station, cropped if options.crop else cropped[:0])
    if "other_ids" in rows:
        listed = zip(rows["other_ids"], station.tolist(), strict=True)
        aliases = {name: [number] for names, number in listed for name in names.split(site_rows.ALIAS_MARK)}
        other_ids = {name: aliases[name] for name in sorted(aliases.keys() - {"", *ids})} | other_ids
    if len(starts) < len(rows):
        reading.note(
            f"{len(rows):,} rows were merged into {len(starts):,} stations, since one operator's rows within "
            f"{options.merge_m:g} m are the sectors or bands of one site; stations.merge_m=0 keeps them apart"
        )
        if spread := len(np.unique(first[(_positions_m(rows) != _positions_m(rows)[first]).any(axis=1)])):
            reading.note(
                f"the rows of {counted(spread, 'station')} differ in place, and the first row's is taken, "
                f"so the order of those rows bears on results"
            )
    elif not options.merge_m and rows.duplicated(["operator", "x_m", "y_m"]).any():
        reading.note(
            "stations.merge_m is 0, so one operator's rows at one place are stations that jam each other"
        )
    if ids != rows["name"].iloc[starts].tolist():
        name = reading.name("id" if "id" in reading.roles else "label")
        reading.note(f"'{name}' is not unique, so repeats get their row number added")
    operators, operator = parties(rows["operator"].iloc[starts].tolist(), "operators", limits.OPERATORS)
    hubs = None
    if "hub" in rows:
        hubs = rows["hub"].replace("", pd.NA).groupby(station).first().fillna("").tolist()
    macro, cache_mb, backhaul_mbps = site_equipment(rows, station, options, reading)
    id_rank = np.zeros(len(starts), np.int64)
    if reading.roles.keys() & {"id", "label"}:
        id_rank = pd.Series(id_ranks(rows["name"])).groupby(station).min().to_numpy()
    return Stations(
        ids,
        operators,
        operator,
        _positions_m(rows)[starts],
        macro,
        to_bytes(cache_mb),
        1e6 * backhaul_mbps,
        frame,
        hubs,
        circle,
        rows=count,
        other_ids=other_ids,
        cropped_ids=cropped if options.crop else None,
        id_rank=id_rank,
    )


def _note_the_map(stations: Stations, listed_rows: int, reading: Reading) -> None:
    if stations.frame.centre:
        reading.note(
            "projected to metres around latitude {1:.4f}, longitude {0:.4f}".format(*stations.frame.centre)
        )
    span_m = np.ptp(stations.position_m, axis=0).max()
    if stations.crop:
        reading.note(
            f"the crop keeps {len(stations):,} within {stations.crop.radius_m:g} m, from {listed_rows:,} rows"
        )
    elif span_m > _WIDER_THAN_A_CITY_M:
        reading.warn(
            f"the list spans {span_m / 1000:,.0f} km. To study one town, crop it with "
            f"{crop_advice(stations.frame, stations.position_m)} or the like"
        )


def site_equipment(
    rows: pd.DataFrame, station: Ints, options: SiteOptions, reading: Reading
) -> tuple[Bools, Floats, Floats]:
    """Whether each is macro, its cache in MB and its backhaul in Mbit/s.

    Rows repeat what their site has, so it takes the largest of each, or the default if none has any.
    """
    by_station = rows.reindex(columns=["macro", "cache_mb", "backhaul_mbps"]).groupby(station)
    most = by_station.max()
    if (most > by_station.min()).any(axis=None):
        reading.note("where a site's rows differ in tier, cache or backhaul, it takes the largest")
    macro = most["macro"].fillna(float(options.tier == "macro")).to_numpy() > 0
    if most["macro"].isna().any():
        reading.keys_used.add("tier")
    if "macro" not in rows:
        reading.note(f"no tier column: every station is {options.tier}")

    def amounts(key: str, thing: str, unit: str, default: Floats) -> Floats:
        lacking = most[key].isna().to_numpy()
        reading.keys_used.update(f"macro_{key}" if large else key for large in np.unique(macro[lacking]))
        if key not in rows:
            small, large = getattr(options, key), getattr(options, f"macro_{key}")
            reading.note(f"no {thing} column: {small:g} {unit} at a small station, {large:g} at a macro")
        return np.where(lacking, default, most[key])

    cache_mb, backhaul_mbps = tier_defaults(macro, options)
    cache_mb = amounts("cache_mb", "cache", "MB", cache_mb)
    return macro, cache_mb, amounts("backhaul_mbps", "backhaul", "Mbit/s", backhaul_mbps)

"""How much each place asks for in each period, with no word of which contents."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from edgemarket import limits
from edgemarket.arrays import PAIR_STRIDE, Bools, Floats, Ints, pair_keys, sum_by
from edgemarket.errors import InputError, counted
from edgemarket.readers.cells import units
from edgemarket.readers.cells.units import TrafficUnit
from edgemarket.readers.columns import WIDE
from edgemarket.readers.fields import Field, Kind, fields_of
from edgemarket.readers.guessing.traffic import NUMBERED_PERIOD, PERIOD_ROLES, TrafficColumns
from edgemarket.readers.options import DemandOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.places import place_roles
from edgemarket.readers.table import Table
from edgemarket.readers.workload.references import Locator, zones_of
from edgemarket.readers.workload.times import Clock

_AMOUNT_ROLES = ["traffic", "rate_per_s"]
_HOUR_S, _DAY_S = 3600.0, 86_400.0
_NAMED_PERIODS_S = {"hourly hour": _HOUR_S, "daily day": _DAY_S, "weekly week": 7 * _DAY_S}
_NAMED_PERIODS_S |= {"monthly month": 730 * _HOUR_S}
_SHORTEST_EPOCH_S = 60  # Rows closer in time than this are single sessions, and no periods.
_HOUR_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")

Rows = tuple[Floats, Floats, Floats]  # Places as x, y and operator; when each period starts; the amounts.


@dataclass(frozen=True)
class TrafficTable:
    zone_position_m: Floats
    zone_operator: Ints
    rate: csr_array  # Epochs x zones, each second. One row if the table has no periods.
    unit: TrafficUnit | None  # Whether the rates are bytes or requests, or only weights.
    is_timed: bool
    is_by_station: bool
    epoch_s: float


def read_traffic(
    tables: Iterable[Table],
    reading: Reading,
    locator: Locator,
    columns: TrafficColumns,
    epoch_s: float,
    is_set: bool,
) -> TrafficTable:
    """Unless `epoch_s` is set by the user, it gives way to the table's own period."""
    options = reading.options
    assert isinstance(options, DemandOptions)
    clock, parts = Clock(options.day_first, options.time_unit), list[Rows]()
    amounts = [role for role in reading.roles if role.startswith(WIDE)]
    amounts = amounts or [role for role in _AMOUNT_ROLES if role in reading.roles][:1]
    amounts.sort(key=reading.roles.__getitem__)
    unit, numbered_s = _unit(reading, amounts, options), options.period_s or epoch_s
    labels = [reading.name(role) for role in amounts]
    by_column = None
    for table in tables:
        amount = np.column_stack([_amounts(table, role, unit) for role in amounts] or [np.ones(len(table))])
        has_places = bool(place_roles(table)) or "station" in table
        if has_places:
            position_m, operator, inside = locator.locate(table)
            place, kept = np.column_stack([position_m, operator])[:, None], inside[:, None]
        else:
            place, kept = by_column = by_column or _stations_named(labels, reading, locator, columns)
        if has_places and WIDE in table:
            start_s = _starts_named_s(labels, reading, numbered_s)[None]
        elif (given_s := _starts_s(table, clock, numbered_s)) is not None:
            start_s = given_s[:, None]
        else:
            reading.note(
                "no column of times: each row is one period" if WIDE in table else "no column of times"
            )
            start_s = (WIDE in table) * numbered_s * (reading.rows + np.arange(len(table)))[:, None]
        is_good = np.isin(np.arange(len(table)), table.good_rows())[:, None]
        cells = np.broadcast_to(kept & is_good, amount.shape)
        places = np.broadcast_to(place, (*amount.shape, 3))[cells]
        parts.append((places, np.broadcast_to(start_s, amount.shape)[cells], amount[cells]))
    locator.account_for_the_rest("column" if by_column else "row")
    place, start_s, amount = map(np.concatenate, zip(*parts, strict=True))
    if not amount.any():
        raise InputError(f"{reading.place} has no traffic within the network.")
    if not amounts:
        reading.note("no column of traffic: each row is one user, and all ask for as much")
    is_timed = WIDE in reading.roles or not reading.roles_read.isdisjoint(PERIOD_ROLES)
    starts_s, period = np.unique(start_s - start_s.min(), return_inverse=True)
    period_s = options.period_s or _period_s(starts_s, reading, amounts) or epoch_s
    if is_timed and not is_set and period_s >= _SHORTEST_EPOCH_S:
        epoch_s = period_s
    if is_timed or (unit and not unit.per_second):
        reading.keys_used.add("period_s")
        reading.note(f"{counted(len(starts_s), 'period')} of {period_s:g} s, run in epochs of {epoch_s:g} s")
    zones, zone = zones_of(place)
    rate = amount * (unit.size if unit else 1) / (1 if unit and unit.per_second else period_s)
    order = np.argsort(rate)  # So that the order of the rows does not even change the rounding.
    cells, cell = np.unique(pair_keys(period, zone)[order], return_inverse=True)
    summed = sum_by(cell, rate[order], len(cells)), np.divmod(cells, PAIR_STRIDE)
    by_period = csr_array(summed, shape=(len(starts_s), len(zones)))
    by_epoch = (
        csr_array(_shares_of_epochs(starts_s, period_s, epoch_s, reading) @ by_period)
        if is_timed
        else by_period
    )
    is_by_station = bool(by_column) or "station" in reading.roles_read
    return TrafficTable(
        zones[:, :2], zones[:, 2].astype(np.int64), by_epoch, unit, is_timed, is_by_station, epoch_s
    )


def _unit(reading: Reading, amounts: list[str], options: DemandOptions) -> TrafficUnit | None:
    """As the user says, or the column's name, or its first cell."""
    if not amounts:
        return None
    reading.keys_used.add("unit")
    if options.unit:
        if not (unit := units.traffic_unit(options.unit)) and options.unit.lower() != "none":
            raise InputError(
                f"demand.unit: '{options.unit}' is not a unit such as MB, GB, Mbit/s, requests or none."
            )
        return unit
    if amounts == ["rate_per_s"]:
        return units.TRAFFIC["requests/s"]
    column = reading.fields[reading.roles[amounts[0]]]
    return next(filter(None, map(units.traffic_unit_in, [column.name or "", *column.filled[:1]])), None)


def _amounts(table: Table, role: str, unit: TrafficUnit | None) -> Floats:
    alike = {
        name: one.size / unit.size for name, one in units.TRAFFIC.items() if unit and one[1:] == unit[1:]
    }
    notes = len(table.reading.notes)
    amount = table.numbers(role, 0, 1e18, 0.0, alike)
    if len(table.reading.notes) > notes:  # One note will do for all columns.
        del table.reading.notes[notes:]
        table.reading.note("empty cells are no traffic")
    return amount


def _stations_named(
    labels: list[str], reading: Reading, locator: Locator, columns: TrafficColumns
) -> tuple[Floats, Bools]:
    names = [columns.station_in(label) for label in labels]
    if unknown := [repr(label[:40]) for label, name in zip(labels, names, strict=True) if name is None]:
        reading.warn(
            f"{counted(len(unknown), 'column')} of no known station left out: {', '.join(unknown[:10])}"
        )
    known = np.array([name is not None for name in names])
    header = _as_column("station", [*filter(None, names)], reading)
    position_m, operator, inside = locator.locate(header)
    header.good_rows()
    place, kept = np.zeros((1, len(labels), 3)), np.zeros((1, len(labels)), bool)
    place[0, known], kept[0, known] = np.column_stack([position_m, operator]), inside
    return place, kept


def _starts_named_s(labels: list[str], reading: Reading, numbered_s: float) -> Floats:
    if not all(numbered := [NUMBERED_PERIOD.fullmatch(label.strip()) for label in labels]):
        options = reading.options
        assert isinstance(options, DemandOptions)
        header = _as_column("time", labels, reading)
        start_s = _starts_s(header, Clock(options.day_first, None), numbered_s)
        header.good_rows()
        assert start_s is not None
        return start_s
    are_hours = any(one and "h" in f"{one[1]}{one[3]}".lower().replace("epoch", "") for one in numbered)
    return np.array([float(one[2]) for one in numbered if one]) * (_HOUR_S if are_hours else numbered_s)


def _as_column(role: str, labels: list[str], reading: Reading) -> Table:
    """A wide table's header, to be read as any column is."""
    own = Reading(
        reading.place, reading.schema, reading.options, fields=fields_of([[one] for one in labels], 1, [role])
    )
    own.roles, own.keys_used, own.unit = {role: 0}, reading.keys_used, "column"
    return Table(own, np.arange(len(labels)) + 1, {role: labels})


def _starts_s(table: Table, clock: Clock, numbered_s: float) -> Floats | None:
    reading = table.reading
    if "epoch" in table:
        return numbered_s * table.numbers("epoch", 0, 1e9)
    of_day = [
        role
        for role in ("hour", "time")
        if role in table and _is_of_day(reading.fields[reading.roles[role]], role)
    ]
    if not of_day or (of_day == ["time"] and "date" in table):
        return clock.read(table) if "hour" not in table else clock.read_as_time(table, "hour")
    start_s = _HOUR_S * table.numbers(of_day[0], 0, 1e6, otherwise=_hours_in)
    if "date" not in table:
        return start_s
    day = reading.fields[reading.roles["date"]]
    is_numbered = day.kind is Kind.NUMBER and day.largest < 10_000
    return start_s + (
        _DAY_S * table.numbers("date", 0, 1e6) if is_numbered else clock.read_as_time(table, "date")
    )


def _is_of_day(column: Field, role: str) -> bool:
    """Whether it has hours, with no date."""
    return column.kind is Kind.CLOCK or (
        role == "hour" and column.kind is Kind.NUMBER and not column.is_moment
    )


def _hours_in(cell: str) -> float:
    found = _HOUR_OF_DAY.fullmatch(cell.strip())
    return sum(int(part) / 60**power for power, part in enumerate(found.groups("0"))) if found else np.nan


def _period_s(starts_s: Floats, reading: Reading, amounts: list[str]) -> float | None:
    if len(starts_s) > 1:
        return float(np.diff(starts_s).round(3).min()) or 1e-3
    named = reading.fields[reading.roles[amounts[0]]] if amounts else Field(0, None, [])
    return next((period_s for words, period_s in _NAMED_PERIODS_S.items() if named.says(words)), None)


def _shares_of_epochs(starts_s: Floats, period_s: float, epoch_s: float, reading: Reading) -> csr_array:
    """Epochs x periods: the share of the epoch that the period takes up. So no traffic is lost or added."""
    start, end = (starts_s / epoch_s).round(9), ((starts_s + period_s) / epoch_s).round(9)
    if (epochs := int(np.ceil(end[-1]))) > limits.EPOCHS:
        raise InputError(
            f"{reading.place} spans {epochs:,} epochs of {epoch_s:g} s, above the limit of {limits.EPOCHS:,}. "
            "Raise epoch_s."
        )
    spanned = np.maximum(np.ceil(end) - np.floor(start), 1).astype(np.int64)
    period = np.repeat(np.arange(len(start)), spanned)
    epoch = np.floor(start)[period] + np.arange(len(period)) - np.repeat(spanned.cumsum() - spanned, spanned)
    if missing := epochs - len(np.unique(epoch)):
        reading.warn(f"{missing:,} of {epochs:,} epochs have no row, and so no traffic")
    share = np.minimum(end[period], epoch + 1) - np.maximum(start[period], epoch)
    return csr_array((share, (epoch.astype(np.int64), period)), shape=(epochs, len(start)))

"""How much each place asks for in each period, with no word of which contents."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import PAIR_STRIDE, Bools, Floats, Ints, pair_keys, sum_by
from edgemarket.errors import InputError, counted
from edgemarket.readers.cells import units
from edgemarket.readers.cells.units import TrafficUnit
from edgemarket.readers.columns import PLACE_NAMES, WIDE
from edgemarket.readers.guessing.traffic import PERIOD_ROLES, TrafficColumns
from edgemarket.readers.options import DemandOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.places import place_roles
from edgemarket.readers.table import Table
from edgemarket.readers.workload import periods
from edgemarket.readers.workload.references import Locator, zones_of
from edgemarket.readers.workload.times import Clock

_AMOUNT_ROLES = ["traffic", "rate_per_s"]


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
    roles = reading.wide_roles or [role for role in _AMOUNT_ROLES if role in reading.roles][:1]
    unit = _unit(reading, roles, options)
    parts = _cells(tables, roles, unit, locator, columns, options.period_s or epoch_s)
    place, start_s, amount = map(np.concatenate, zip(*parts, strict=True))
    is_by_station = reading.roles_read.isdisjoint(PLACE_NAMES)
    locator.account_for_the_rest("column" if is_by_station and "station" not in reading.roles else "row")
    if not amount.any():
        raise InputError(f"{reading.place} has no traffic within the network.")
    zones, zone = zones_of(place)
    start_s -= start_s.min()
    period_s = options.period_s or periods.find_period_s(start_s, zone)
    if period_s is None:
        named_s = periods.named_period_s(reading.fields[reading.roles[roles[0]]]) if roles else None
        period_s = named_s or epoch_s
    elif period_s:
        start_s = np.rint(start_s / period_s) * period_s
    elif unit and unit.per_second:
        raise InputError(
            f"{reading.place} has rates at uneven times. Say how long each holds with demand.period_s."
        )
    else:  # Each session counts in the epoch that it starts in.
        start_s, period_s = start_s // epoch_s * epoch_s, epoch_s
    is_timed = WIDE in reading.roles or not reading.roles_read.isdisjoint(PERIOD_ROLES)
    if is_timed and not is_set and period_s >= periods.SHORTEST_EPOCH_S:
        epoch_s = period_s
    starts_s, period = np.unique(start_s, return_inverse=True)
    if is_timed or (unit and not unit.per_second):
        reading.keys_used.add("period_s")
        reading.note(f"{counted(len(starts_s), 'period')} of {period_s:g} s, run in epochs of {epoch_s:g} s")
    rate = _added_up(
        amount * (unit.size if unit else 1) / (1 if unit and unit.per_second else period_s), period, zone
    )
    if is_timed:
        rate = csr_array(periods.shares_of_epochs(starts_s, period_s, epoch_s, reading) @ rate)
    return TrafficTable(
        zones[:, :2], zones[:, 2].astype(np.int64), rate, unit, is_timed, is_by_station, epoch_s
    )


def _cells(
    tables: Iterable[Table],
    roles: list[str],
    unit: TrafficUnit | None,
    locator: Locator,
    columns: TrafficColumns,
    numbered_s: float,
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each amount: its x, y and operator; when its period starts; and itself. A numbered period "
    "lasts `numbered_s`."""
    clock = by_column = None
    for table in tables:
        reading, labels = table.reading, [table.reading.name(role) for role in roles]
        assert isinstance(reading.options, DemandOptions)
        clock = clock or Clock(reading.options.day_first, reading.options.time_unit)
        amount = np.column_stack([_amounts(table, role, unit) for role in roles] or [np.ones(len(table))])
        if not roles:
            say = reading.warn if "station" in table else reading.note
            say("no column of traffic: each row is one user, and all ask for as much")
        if has_places := bool(place_roles(table)) or "station" in table:
            position_m, operator, inside = locator.locate(table)
            place, kept = np.column_stack([position_m, operator])[:, None], inside[:, None]
        else:
            place, kept = by_column = by_column or _stations_named(labels, reading, locator, columns)
        if has_places and WIDE in table:
            start_s = periods.starts_in_header_s(labels, reading, numbered_s)[None]
        elif (given_s := periods.read_starts_s(table, clock, numbered_s)) is not None:
            start_s = given_s[:, None]
        else:
            reading.note(
                f"no column of times: each row {'is one period' if WIDE in table else 'holds in every epoch'}"
            )
            start_s = (WIDE in table) * numbered_s * (reading.rows + np.arange(len(table)))[:, None]
        kept = np.broadcast_to(
            kept & np.isin(np.arange(len(table)), table.good_rows())[:, None], amount.shape
        )
        yield (
            np.broadcast_to(place, (*amount.shape, 3))[kept],
            np.broadcast_to(start_s, amount.shape)[kept],
            amount[kept],
        )


def _added_up(rate: Floats, period: Ints, zone: Ints) -> csr_array:
    """Periods x zones. The least come first, so that the order of the rows does not even change the rounding."""
    if (plain := csr_array((rate, (period, zone)))).nnz == len(rate):  # No cell has two rows.
        return plain
    order = np.argsort(rate)
    cells, cell = np.unique(pair_keys(period, zone)[order], return_inverse=True)
    return csr_array((sum_by(cell, rate[order], len(cells)), np.divmod(cells, PAIR_STRIDE)))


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
    header = periods.header_as_column("station", [*filter(None, names)], reading)
    position_m, operator, inside = locator.locate(header)
    header.good_rows()
    place, kept = np.zeros((1, len(labels), 3)), np.zeros((1, len(labels)), bool)
    place[0, known], kept[0, known] = np.column_stack([position_m, operator]), inside
    return place, kept

"""The periods of a table of traffic: when each starts, how long they are, and which epochs they fall in."""

import re

import numpy as np
from scipy.sparse import csr_array

from edgemarket import limits
from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.fields import Field, Kind, fields_of
from edgemarket.readers.guessing.traffic import NUMBERED_PERIOD
from edgemarket.readers.options import DemandOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.table import Table
from edgemarket.readers.workload.times import Clock

_HOUR_S, _DAY_S = 3600.0, 86_400.0
_NAMED_PERIODS_S = {"hourly hour": _HOUR_S, "daily day": _DAY_S, "weekly week": 7 * _DAY_S}
_NAMED_PERIODS_S |= {"monthly month": 730 * _HOUR_S}
SHORTEST_EPOCH_S = 60  # Shorter periods are gathered into epochs.
_HOUR_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")


def starts_in_header_s(labels: list[str], reading: Reading, numbered_s: float) -> Floats:
    if not all(numbered := [NUMBERED_PERIOD.fullmatch(label.strip()) for label in labels]):
        options = reading.options
        assert isinstance(options, DemandOptions)
        header = header_as_column("time", labels, reading)
        start_s = read_starts_s(header, Clock(options.day_first, None), numbered_s)
        header.good_rows()
        assert start_s is not None
        return start_s
    are_hours = any(one and "h" in f"{one[1]}{one[3]}".lower().replace("epoch", "") for one in numbered)
    return np.array([float(one[2]) for one in numbered if one]) * (_HOUR_S if are_hours else numbered_s)


def header_as_column(role: str, labels: list[str], reading: Reading) -> Table:
    """A wide table's header, to be read as any column is."""
    own = Reading(
        reading.place, reading.schema, reading.options, fields=fields_of([[one] for one in labels], 1, [role])
    )
    own.roles, own.keys_used, own.unit = {role: 0}, reading.keys_used, "column"
    return Table(own, np.arange(len(labels)) + 1, {role: labels})


def read_starts_s(table: Table, clock: Clock, numbered_s: float) -> Floats | None:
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


def find_period_s(start_s: Floats, zone: Ints) -> float | None:
    """None if there is only one, and 0 if the rows are single sessions. A collector may read each "
    "cell a little late."""
    gaps_s = np.diff(np.unique(start_s)).round(3)
    if not len(gaps_s):
        return None
    if gaps_s.min() >= SHORTEST_EPOCH_S and not (gaps_s % gaps_s.min()).any():
        return float(gaps_s.min())
    order = np.lexsort((start_s, zone))
    gaps_s = np.diff(start_s[order])[np.diff(zone[order]) == 0]
    usual_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else 0.0
    usual_s = 60.0 * round(usual_s / 60) if usual_s >= SHORTEST_EPOCH_S else usual_s
    return usual_s * bool(usual_s and (np.abs(gaps_s[gaps_s > 0] / usual_s - 1) < 0.1).mean() > 0.8)


def named_period_s(column: Field) -> float | None:
    """As in `daily_gb`."""
    return next((period_s for words, period_s in _NAMED_PERIODS_S.items() if column.says(words)), None)


def shares_of_epochs(starts_s: Floats, period_s: float, epoch_s: float, reading: Reading) -> csr_array:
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

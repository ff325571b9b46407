"""Catalogues that list a content again for each day."""

import re

import numpy as np

from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.readers.cells.dates import NUMERIC_DATE, seconds_of
from edgemarket.readers.cells.numbers import parse_numbers
from edgemarket.readers.options import ContentOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.table import Table


def reject_repeats(table: Table, ids: list[str], content: Ints, options: ContentOptions) -> list[str] | None:
    """An id may come again on another day, or if the user says so. Returns the days, where they tell rows apart."""
    first = np.unique(content, return_index=True)[1]
    repeated = first[content] != np.arange(len(ids))
    if not repeated.any():
        return None
    reading = table.reading
    if options.repeats:
        reading.keys_used.add("repeats")
        return None
    if "day" in table:
        days = table.text("day")
        if len(set(zip(ids, days, strict=True))) - len(first) > repeated.sum() / 2:
            return days
    elif _has_days(reading):
        return None
    reading.remedy = (
        f"If an id has several rows on purpose, use --set {reading.key('repeats')}=sum, or largest."
    )
    table.reject(
        repeated,
        lambda row: f"duplicate id '{ids[row]}', first on {reading.unit} {table.lines[first[content[row]]]}",
    )
    return None


def _has_days(reading: Reading) -> bool:
    """Whether a column of some other name holds dates that change for one id."""
    ids = reading.fields[reading.roles["id"]]
    dated = [
        one for one in reading.unused[:100] if one.is_moment or re.search("date|day", one.name or "", re.I)
    ]
    return any(one.follows(ids) is False for one in dated)


def merged_views(
    views: Floats,
    content: Ints,
    days: list[str] | None,
    options: ContentOptions,
    reading: Reading,
    keep_row_order: bool,
) -> Floats:
    """Each content's. Its rows may count each day's own views, or all so far."""
    count = int(content.max(initial=-1)) + 1
    if count == len(content):
        return views
    rule = options.repeats
    if rule is None:
        rule, other = ("largest", "sum") if _are_totals(views, content, days) else ("sum", "largest")
        seen = (
            "never fall, so each takes its largest"
            if rule == "largest"
            else "rise and fall, so they are added up"
        )
        reading.note(
            f"a content's views from day to day {seen}; set {reading.key('repeats')}={other} if that is wrong"
        )
    if rule == "sum":
        order = slice(None) if keep_row_order else np.argsort(-views)
        return sum_by(content[order], views[order], count)
    largest = np.zeros(count)
    np.maximum.at(largest, content, views)
    return largest


def _are_totals(views: Floats, content: Ints, days: list[str] | None) -> bool:
    """Where the days cannot be put in order, the file is taken to run one way or the other."""
    day = _in_order(days) if days else None
    order = np.lexsort((np.arange(len(views)) if day is None else day, content))
    steps = np.diff(views[order])[np.diff(content[order]) == 0]
    against = (steps < 0).sum() if day is not None else min((steps < 0).sum(), (steps > 0).sum())
    return bool(against <= 0.02 * len(steps))  # Sites strike out a few false views.


def _in_order(days: list[str]) -> Floats | None:
    day = parse_numbers(days, ".", ".")
    if np.isnan(day).any() and not NUMERIC_DATE.match(days[0]):
        day = np.array([seconds_of(cell) for cell in days])
    return None if np.isnan(day).any() else day

"""Which columns of a table of traffic hold its stations, its periods and its amounts.

A long table has a row for each cell and period. A wide one has a column for each cell, or else for each period.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from edgemarket.readers.cells.units import traffic_unit_in
from edgemarket.readers.columns import PLACE_NEEDS, WIDE
from edgemarket.readers.fields import Field, Kind, kind_of
from edgemarket.readers.guessing.guess import Guess
from edgemarket.readers.guessing.times import TIME_ROLES, infer_time
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.table import loose_spelling

PERIOD_ROLES = (*TIME_ROLES, "hour", "epoch")
NUMBERED_PERIOD = re.compile(
    r"(h|hr|hour|t|p|period|slot|epoch)?[ _-]?(\d{1,5})(h)?(?:[ _(]+[a-z/]+\)?)?", re.IGNORECASE
)

_DOWNLINK, _UPLINK = "dl down downlink download", "ul up uplink upload"
_TRAFFIC = "traffic trafic volume vol throughput payload internet data demand load activity usage"
_WEIGHTS = "value amount weight users subscribers population count"
_NO_AMOUNTS = "id code index pct percent ratio backhaul cache capacity"
_UNIT_AFTER, _WORD_BEFORE = re.compile(r"[ _(\[]+[A-Za-z/]+[)\]]?$"), re.compile(r"^[A-Za-z]+[ _-]?")


@dataclass(frozen=True)
class TrafficColumns:
    stations: Stations

    @cached_property
    def _names(self) -> dict[str, str]:
        cropped = [] if self.stations.cropped_ids is None else self.stations.cropped_ids.tolist()
        return {loose_spelling(name): name for name in (*cropped, *self.stations.by_name)}

    def station_in(self, label: str) -> str | None:
        """The one that a column is named after, as `23`, `cell_23` or `23 (MB)`."""
        bare = _UNIT_AFTER.sub("", label)
        spellings = map(loose_spelling, (label, bare, _WORD_BEFORE.sub("", bare)))
        return next((self._names[one] for one in spellings if one in self._names), None)

    def is_wide_header(self, row: Sequence[str]) -> bool:
        if len(row) < 2 or kind_of(row[0]) not in (Kind.WORD, Kind.EMPTY) or self.station_in(row[0]):
            return False
        return max(len({*map(self.station_in, row)} - {None}), sum(map(_is_period, set(row)))) >= max(
            len(row) / 2, 2
        )

    def infer(self, guess: Guess) -> None:
        if _has(guess, "content"):
            is_vague = guess.fields[guess.roles["content"]].words == ["id"] and "content" not in guess.mapped
            if not is_vague or (_has(guess, "rate_per_s") and _has_place(guess)):
                return
            del guess.roles["content"]  # It is the cell's or the user's.
        if _has(guess, "hour") and guess.lacks("date"):
            guess.choose("date", guess.named("day", Kind.DATE, Kind.NUMBER)[:1])
        if not _has_place(guess):
            known = [one for one in guess.free(Kind.WORD, Kind.NUMBER) if self._names_stations(one)]
            by_station = [one for one in _rest(guess) if self.station_in(one.name or "")]
            if by_station and (len(by_station) > 1 or not known):
                _infer_period(guess, first_will_do=True)
                # Columns of unknown stations are read too, so that they are reported.
                _adopt_wide(
                    guess, [one for one in _rest(guess) if one in by_station or one.kind is Kind.NUMBER]
                )
                return
            guess.choose("station", known[:1] * guess.lacks("station"))
        by_period = [one for one in _rest(guess) if _is_period(one.name or "")]
        if len(by_period) > 1 and guess.lacks("traffic", "rate_per_s"):
            _adopt_wide(guess, by_period)
            return
        _infer_period(guess, first_will_do=False)
        _infer_amount(guess)
        guess.suspect("content", guess.named("content video title titel item object url file"))

    def _names_stations(self, one: Field) -> bool:
        is_known = [loose_spelling(cell) in self._names for cell in one.filled]
        is_amount = one.says(f"{_TRAFFIC} {_WEIGHTS}") or traffic_unit_in(one.name or "")
        return sum(is_known) > len(is_known) / 2 and not is_amount and not _is_period(one.name or "")


def _has(guess: Guess, *roles: str) -> bool:
    return all(guess.roles.get(role, -1) >= 0 for role in roles)


def _has_place(guess: Guess) -> bool:
    return any(_has(guess, *roles) for roles in (("station",), *PLACE_NEEDS))


def _rest(guess: Guess) -> list[Field]:
    taken = set(guess.roles.values())
    return [one for one in guess.fields if one.place not in taken and one.name]


def _is_period(label: str) -> bool:
    return bool(NUMBERED_PERIOD.fullmatch(label.strip())) or kind_of(label) in (Kind.DATE, Kind.CLOCK)


def _adopt_wide(guess: Guess, columns: list[Field]) -> None:
    guess.roles |= {f"{WIDE}{one.place}": one.place for one in columns} | {WIDE: columns[0].place}
    del guess.roles[f"{WIDE}{columns[0].place}"]


def _infer_period(guess: Guess, first_will_do: bool) -> None:
    """pandas leaves the column of times unnamed."""
    if not guess.lacks(*PERIOD_ROLES):
        return
    first = guess.fields[0]
    written = [one for one in guess.free(Kind.DATE, Kind.CLOCK) if not one.says("end")]
    numbered = guess.named("period slot interval", Kind.NUMBER, unless="length duration")
    if len(written) == 1 or (first_will_do and first.is_moment and first in guess.free(*Kind)):
        guess.choose("time", written[:1] or [first])
    elif numbered:
        guess.choose("time" if numbered[0].is_moment else "epoch", numbered[:1])
    elif days := [one for one in guess.free(Kind.NUMBER) if one.words == ["day"]]:
        guess.suspect("epoch", days)
    else:
        infer_time(guess)


def _infer_amount(guess: Guess) -> None:
    """Caches carry the downlink. Beside a place, an unknown column may as well be a user's age or height."""
    if not guess.lacks("traffic", "rate_per_s"):
        return
    numbers = [
        one
        for one in guess.free(Kind.NUMBER, Kind.WORD)
        if one.name and not one.says(_NO_AMOUNTS) and (one.kind is Kind.NUMBER or _has_unit(one))
    ]
    measured = [
        one
        for one in numbers
        if one.says(f"{_TRAFFIC} {_DOWNLINK}") or traffic_unit_in(one.name or "") or _has_unit(one)
    ]
    likely = sorted(measured, key=lambda one: (one.says(_UPLINK), not one.says(_DOWNLINK)))
    likely = likely or [one for one in numbers if one.says(_WEIGHTS)]
    if not likely and _has(guess, "station"):
        likely = numbers
        if len(numbers) > 1:
            guess.refusal = (
                "has several columns that could be the traffic. "
                "Name one with --set demand.columns.traffic=NAME."
            )
    guess.choose("traffic", likely[:1])
    if others := [one for one in likely[1:] if not one.says(_UPLINK)]:
        guess.suspects["traffic"] = others
    guess.suspect("traffic", numbers)


def _has_unit(one: Field) -> bool:
    return one.filled[0][:1].isdigit() and traffic_unit_in(one.filled[0]) is not None

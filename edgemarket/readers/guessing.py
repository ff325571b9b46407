"""Which field is which, from the values alone.

A guess reads a table that has no header. For a header that we do not know, it is only offered as advice.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edgemarket.readers.cells.angles import LATITUDE, LONGITUDE, angle_in
from edgemarket.readers.fields import Field, Kind, is_key

_MOST_FIELDS = 100
_RADIOS = frozenset({"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"})
_OPENCELLID = {"country": 1, "operator": 2, "label": 4, "lon": 6, "lat": 7}
_RATINGS = {"client": 0, "content": 1, "time": 3}
_BEST_RATING = 10
_STATUSES = frozenset(
    {200, 204, 206, 301, 302, 303, 304, 307, 400, 401, 403, 404, 416, 499, 500, 502, 503, 504}
)
_SMALL_BYTES = 256  # A field that stays below this is more likely a code or the length of a key than a size.


@dataclass
class Guess:
    fields: list[Field]
    roles: dict[str, int]  # It starts with those that are known.
    doubts: dict[str, str] = field(default_factory=dict)  # By role.
    layout: str = ""  # If it is a well-known one.

    def free(self, *kinds: Kind) -> list[Field]:
        taken = set(self.roles.values())
        return [one for one in self.fields[:_MOST_FIELDS] if one.place not in taken and one.kind in kinds]

    def lacks(self, *roles: str) -> bool:
        return not self.roles.keys() & set(roles)

    def choose(self, role: str, options: list[Field]) -> None:
        """The first, but in doubt if there are more."""
        if options:
            self.roles[role] = options[0].place
        if len(options) > 1:
            self.doubts[role] = f"the {_in_words(role)} could be {' or '.join(map(str, options[:5]))}"

    def adopt(self, layout: str, roles: Mapping[str, int]) -> None:
        self.layout = layout or self.layout
        for role, place in roles.items():
            if self.lacks(role) and place not in self.roles.values():
                self.roles[role] = place


def _in_words(role: str) -> str:
    return {"size_bytes": "size", "lat": "latitude", "lon": "longitude"}.get(role, role)


def guess_nothing(guess: Guess) -> None:
    pass


def guess_contents(guess: Guess) -> None:
    """Sizes, lengths and views all look alike, so a catalogue is never read by a guess."""
    if guess.lacks("id"):
        options = [one for one in guess.free(Kind.WORD, Kind.URL, Kind.NUMBER) if one.distinct_share == 1]
        guess.choose("id", options[:1])
        guess.doubts["id"] = "nothing tells a size from a length or a count of views"


def guess_sites(guess: Guess) -> None:
    fields = guess.fields
    if _are_opencellid(fields):
        guess.adopt("an OpenCelliD export", _OPENCELLID)
    for axis, letters in (("lat", LATITUDE), ("lon", LONGITUDE)):
        _guess_parts_of_angle(guess, axis, letters)
    if guess.lacks("lat", "lon", "x", "y", "x_m", "y_m", "point"):
        _guess_places(guess)
    if guess.lacks("id", "label") and fields[0] in guess.free(Kind.WORD, Kind.NUMBER) and fields[0].varies:
        guess.roles["label"] = 0


def _are_opencellid(fields: list[Field]) -> bool:
    if len(fields) < 8 or fields[0].name is not None:
        return False
    radios = [cell.upper() in _RADIOS for cell in fields[0].filled]
    return sum(radios) > len(radios) / 2 and all(one.kind is Kind.NUMBER for one in fields[1:5] + fields[6:8])


def _guess_parts_of_angle(guess: Guess, axis: str, letters: str) -> None:
    """Whole degrees, minutes and seconds side by side, found by the degrees or by the hemisphere that follows them."""
    numbers = {one.place: one for one in guess.free(Kind.NUMBER)}
    hemispheres = [one.place for one in guess.free(Kind.WORD) if set(one.filled) <= set(letters)]
    start = guess.roles.get(axis, hemispheres[0] - 3 if hemispheres else -1)
    if start < 0 or not len(guess.fields[start].numbers) or (guess.fields[start].numbers % 1).any():
        return
    parts = {axis: start}
    for place, role in enumerate((f"{axis}_minutes", f"{axis}_seconds"), start + 1):
        if place not in numbers or numbers[place].largest > 60:
            break
        parts[role] = place
    if len(parts) > 1:
        guess.adopt(
            "", parts | {f"{axis}_hemisphere": place for place in hemispheres if place == start + len(parts)}
        )


def _guess_places(guess: Guess) -> None:
    numbers = guess.free(Kind.NUMBER)
    degrees = guess.free(Kind.ANGLE) or [
        one for one in numbers if one.largest <= 180 and (one.numbers % 1).any()
    ]
    metres = [one for one in numbers if one.largest > 1000 and one.varies]
    if len(degrees) >= 2:
        first, second = degrees[:2]
        sure = {_is_latitude(first), None if (other := _is_latitude(second)) is None else not other} - {None}
        lat, lon = (second, first) if sure == {False} else (first, second)
        guess.roles |= {"lat": lat.place, "lon": lon.place}
        if len(sure) != 1 or len(degrees) > 2:
            guess.doubts["lat"] = f"the latitude could be {' or '.join(map(str, degrees[:5]))}"
    elif points := guess.free(Kind.POINT):
        guess.choose("point", points)
    elif len(metres) >= 2:
        guess.roles |= {"x": metres[-2].place, "y": metres[-1].place}
        guess.doubts["x"] = "nothing says which numbers are coordinates"


def _is_latitude(one: Field) -> bool | None:
    if one.kind is Kind.NUMBER:
        return False if one.largest > 90 else None
    angle = angle_in(one.filled[0])
    return angle.hemisphere in LATITUDE if angle and angle.hemisphere else None


def guess_trace(guess: Guess) -> None:
    fields = guess.fields
    if len(fields) == 1:
        guess.adopt("", {"content": 0})
        return
    if _are_ratings(fields):
        guess.adopt("user, item, rating and time", _RATINGS)
        return
    if guess.lacks("time", "time_ms", "time_us", "date"):
        _guess_time(guess)
    if guess.lacks("client"):
        guess.choose("client", guess.free(Kind.ADDRESS)[:1])  # Logs name the client before any server.
    if guess.lacks("content"):
        guess.choose("content", guess.free(Kind.REQUEST) or guess.free(Kind.URL) or _likely_ids(guess))
    if guess.lacks("size_bytes", "size_mb") and guess.roles.get("content", -1) >= 0:
        _guess_size(guess, fields[guess.roles["content"]])
    rest = [one for one in guess.free(Kind.WORD, Kind.NUMBER) if one.varies and not _is_status(one)]
    if guess.roles.keys() == {"content"} and rest:
        guess.doubts.setdefault("content", f"{rest[0]} could be a part of the content")


def _are_ratings(fields: list[Field]) -> bool:
    if len(fields) != 4 or fields[0].name is not None:
        return False
    user, item, rating, time = fields
    scored = rating.kind is Kind.NUMBER and rating.largest <= _BEST_RATING
    is_size = item.kind is Kind.NUMBER and item.varies and item.follows(user) and user.distinct_share < 0.9
    return scored and time.is_moment and not user.is_moment and not is_size


def _guess_time(guess: Guess) -> None:
    first, *others = guess.fields
    free = guess.free(Kind.DATE, Kind.NUMBER)
    absolute = [one for one in free if one.is_moment]
    clocks = guess.free(Kind.CLOCK)
    if clocks:
        dates = [one for one in absolute if one.place == clocks[0].place - 1 and one.kind is Kind.DATE]
        if dates or not absolute:
            guess.choose("time", clocks[:1])
            guess.choose("date", dates)
            guess.doubts |= {} if dates else {"time": f"{clocks[0]} is a time of day with no date"}
            return
    ordered = [one for one in absolute if one.is_ordered]
    # In `time id size`, an id or a size may be as large as a time.
    sized = len(others) > 1 and others[1].kind is Kind.NUMBER and others[1].follows(others[0])
    counts_up = first in free and first.kind is Kind.NUMBER and not _is_key_of(first, others[0])
    if (first in absolute and (first.is_ordered or not ordered)) or (
        counts_up
        and first.is_ordered
        and (not absolute or (sized and all(one.distinct_share <= 0.5 for one in ordered)))
    ):
        guess.choose("time", [first])
    elif absolute:
        guess.choose("time", ordered or absolute)
    elif counts_up and sized and first.distinct_share > 0.8:
        guess.choose("time", [first])
    elif rising := [one for one in free if len(one.numbers) >= 8 and (np.diff(one.numbers) > 0).all()]:
        guess.choose("time", rising)
    elif odd := [one for one in guess.free(Kind.WORD) if re.search(r"\d\d:\d\d:\d\d", one.filled[0])]:
        guess.doubts["time"] = f"{odd[0]} seems to be a time, but in no form that is known"
    elif counts_up:
        guess.roles["time"] = 0
        guess.doubts["time"] = f"{first} is not in order, so it may not be a time"


def _is_key_of(key: Field, size: Field) -> bool:
    return size.kind is Kind.NUMBER and size.varies and bool(size.follows(key)) and _could_be_size(size)


def _could_be_size(one: Field) -> bool:
    return one.varies and one.largest >= _SMALL_BYTES and not _is_status(one)


def _is_status(one: Field) -> bool:
    return len(one.numbers) > 0 and _STATUSES.issuperset(one.numbers.tolist())


def _likely_ids(guess: Guess) -> list[Field]:
    """Those that a size follows, if any do. Failing that all, the most varied first if it ever repeats."""
    fields = guess.fields
    options = [one for one in guess.free(Kind.WORD, Kind.NUMBER) if np.mean([*map(is_key, one.filled)]) > 0.9]
    second = [one for one in options if one.place == 1 and guess.roles.get("time") == 0]
    has_third = len(fields) > 2 and fields[2].kind in (Kind.NUMBER, Kind.EMPTY)
    if second and (len(fields) == 2 or (len(fields) == 3 and has_third)):
        return second
    if len(options) == 1 and _could_be_size(options[0]) and guess.roles.get("client") == 1:
        return [fields[1], *options]
    options = [one for one in options if one.varies and not _is_status(one)] or options
    sizes = [fields[place] for role, place in guess.roles.items() if "size" in role and place >= 0] or options
    sized, explained = list[Field](), list[Field]()
    for one in sorted(options, key=lambda one: one.kind is Kind.NUMBER):
        own = [size for size in sizes if size is not one and _is_key_of(one, size)]
        if own and one not in explained:  # Few sizes repeat, so an id follows its size too.
            sized, explained = [*sized, one], explained + own
    usual = [one for one in second if has_third and one.varies and fields[2].follows(one)]
    return sized or usual or sorted(options, key=lambda one: (one.distinct_share == 1, -one.distinct_share))


def _guess_size(guess: Guess, content: Field) -> None:
    numbers = guess.free(Kind.NUMBER)
    usual = [one for one in numbers if (guess.roles.get("time"), content.place, one.place) == (0, 1, 2)]
    likely = [one for one in numbers if _could_be_size(one)]
    sure = [one for one in likely if one.follows(content)]
    if usual and len(guess.fields) == 3:
        guess.choose("size_bytes", usual)
        if _are_labels(usual[0], content):
            guess.doubts["size_bytes"] = f"{usual[0]} is no size, since it changes for one value of {content}"
    elif usual and (
        usual[0] in sure or (not sure and usual[0].follows(content) and not _is_status(usual[0]))
    ):
        guess.choose("size_bytes", usual)
    else:
        guess.choose("size_bytes", sure or likely)
        if (
            not sure
            and len(likely) == 1
            and (likely[0].place < content.place or likely[0].follows(content) is False)
        ):
            guess.doubts["size_bytes"] = f"{likely[0]} may or may not be a size"


def _are_labels(third: Field, content: Field) -> bool:
    """Ratings, statuses or other ids: a few values that recur with no regard to the content."""
    repeats = len(content.filled) - len(set(content.filled))
    if repeats < 4 or third.follows(content) is not False or not (third.numbers % 10).any():
        return False
    return third.largest < _SMALL_BYTES or third.distinct_share < 0.5

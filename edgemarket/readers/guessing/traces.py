"""Which fields of a trace are its time, client, content and size."""

import re

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB
from edgemarket.readers.fields import Field, Kind, is_key
from edgemarket.readers.guessing.guess import Guess
from edgemarket.readers.guessing.tracks import NO_CONTENT, degrees_among, is_track, suspect_places

_RATINGS = {"client": 0, "content": 1, "time": 3}
_BEST_RATING = 10
_OF_AMOUNTS = "traffic volume throughput size bytes kb mb gb kbps mbps gbps"
_STATUSES = frozenset(
    {200, 204, 206, 301, 302, 303, 304, 307, 400, 401, 403, 404, 416, 499, 500, 502, 503, 504}
)
_SMALL_BYTES = 256  # A field that stays below this is more likely a code or the length of a key than a size.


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
        _check_it_is_no_track(guess)
    if fields[0].name is None:
        suspect_places(guess)
    if guess.lacks("size_bytes", "size_mb") and guess.roles.get("content", -1) >= 0:
        _guess_size(guess, fields[guess.roles["content"]])
    rest = [one for one in guess.free(Kind.WORD, Kind.NUMBER) if one.varies and not _is_status(one)]
    if guess.roles.keys() == {"content"} and rest:
        guess.doubts.setdefault("content", f"{rest[0]} could be a part of the content")


def _check_it_is_no_track(guess: Guess) -> None:
    """Beside a latitude and a longitude, a number may be a vehicle, a height or a flag."""
    if not degrees_among(guess):
        return
    content = guess.fields[guess.roles["content"]] if "content" in guess.roles else None
    if content and content.kind in (Kind.URL, Kind.REQUEST):
        return
    if not content or len(set(content.filled)) <= 2 or is_track(content, guess):
        guess.refusal = f"{NO_CONTENT} If a field is the content, name it with --set trace.columns.content=N."
    elif content.kind is Kind.NUMBER:
        guess.doubts["content"] = f"{content} may not be a content, since the table may be a GPS track"


def _are_ratings(fields: list[Field]) -> bool:
    if len(fields) != 4 or fields[0].name is not None:
        return False
    user, item, rating, time = fields
    scored = rating.kind is Kind.NUMBER and rating.largest <= _BEST_RATING
    is_size = item.kind is Kind.NUMBER and item.varies and item.follows(user) and user.distinct_share < 0.9
    return (
        scored
        and not (user.is_fractional or item.is_fractional)
        and time.is_moment
        and not user.is_moment
        and not is_size
    )


def _guess_time(guess: Guess) -> None:
    """From the surest kind of time to the least."""
    first, *others = guess.fields
    free = guess.free(Kind.DATE, Kind.NUMBER)
    moments = [one for one in free if one.is_moment]
    clock = next(iter(guess.free(Kind.CLOCK)), None)
    dates = [one for one in moments if clock and one.place == clock.place - 1 and one.kind is Kind.DATE]
    is_id = _is_key_of(first, others[0]) and not (first.is_ordered and len(others) > 1)
    may_count = first in free and first.kind is Kind.NUMBER and not is_id
    if clock and dates:
        guess.choose("time", [clock])
        guess.choose("date", dates)
    elif moments:
        guess.choose("time", _among_moments(first, others, moments, may_count))
    elif clock:
        guess.choose("time", [clock])
        guess.doubts["time"] = f"{clock} is a time of day with no date"
    elif may_count and (first.is_ordered or _are_shuffled_times(first, others)):
        guess.choose("time", [first])
    elif rising := [one for one in free if len(one.numbers) >= 8 and (np.diff(one.numbers) > 0).all()]:
        guess.choose("time", rising)
    elif odd := [one for one in guess.free(Kind.WORD) if re.search(r"\d\d:\d\d:\d\d", one.filled[0])]:
        guess.doubts["time"] = f"{odd[0]} seems to be a time, but in no form that is known"
    elif may_count:
        guess.choose("time", [first])
        guess.doubts["time"] = f"{first} is not in order, so it may not be a time"


def _among_moments(first: Field, others: list[Field], moments: list[Field], may_count: bool) -> list[Field]:
    ordered = [one for one in moments if one.is_ordered]
    if first in moments and (first.is_ordered or not ordered):
        return [first]
    # In `time id size`, an id or a size may be as large as a moment.
    is_sized = len(others) > 1 and others[1].kind is Kind.NUMBER and others[1].follows(others[0])
    if may_count and first.is_ordered and is_sized and all(one.distinct_share <= 0.5 for one in ordered):
        return [first]
    return ordered or moments


def _are_shuffled_times(first: Field, others: list[Field]) -> bool:
    """In `time id size`. Users would repeat, and be followed by a second number or by a rating."""
    is_varied = first.distinct_share > (0.6 if len(first.filled) <= 12 else 0.9)
    if len(others) == 1:
        return is_varied and others[0].kind is not Kind.NUMBER
    third = others[1]
    is_size = third.largest > _BEST_RATING or not third.varies or third.follows(others[0])
    return is_varied and third.kind is Kind.NUMBER and bool(is_size)


def _is_key_of(key: Field, size: Field) -> bool:
    return _could_be_size(size) and bool(size.follows(key))


def _could_be_size(one: Field) -> bool:
    return one.varies and _SMALL_BYTES <= one.largest <= limits.CONTENT_MB * MB and not _is_status(one)


def _is_status(one: Field) -> bool:
    return len(one.numbers) > 0 and _STATUSES.issuperset(one.numbers.tolist())


def _likely_ids(guess: Guess) -> list[Field]:
    """Those that a size follows, if any do. Failing that all, the most varied first if it ever repeats."""
    fields = guess.fields
    options = [one for one in guess.free(Kind.WORD, Kind.NUMBER) if np.mean([*map(is_key, one.filled)]) > 0.9]
    options = [one for one in options if not (one.is_fractional or one.says(_OF_AMOUNTS))]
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
    usual = [one for one in second if has_third and _is_usual_size(fields[2], one, guess)]
    return sized or usual or sorted(options, key=_unlikeness_to_ids)


def _unlikeness_to_ids(one: Field) -> tuple[bool, float]:
    return one.distinct_share == 1 or 0 < one.largest <= _BEST_RATING, -one.distinct_share


def _is_usual_size(third: Field, second: Field, guess: Guess) -> bool:
    """Whether `time id size` holds with more fields after it. If no id repeats, none of them may look like a size."""
    follows = third.follows(second)
    if follows is None:
        return not any(_could_be_size(one) for one in guess.free(Kind.NUMBER) if one.place > third.place)
    return follows and (second.varies or third.largest >= _SMALL_BYTES)


def _guess_size(guess: Guess, content: Field) -> None:
    numbers = [one for one in guess.free(Kind.NUMBER) if one not in degrees_among(guess)]
    likely = [one for one in numbers if _could_be_size(one)]
    sure = [one for one in likely if one.follows(content)]
    is_usual_order = (guess.roles.get("time"), content.place) == (0, 1)
    third = next((one for one in numbers if is_usual_order and one.place == 2), None)
    if third and len(guess.fields) == 3:
        guess.choose("size_bytes", [third])
        if _are_labels(third, content):
            guess.doubts["size_bytes"] = f"{third} is no size, since it changes for one value of {content}"
    elif sure:
        guess.choose("size_bytes", [third] if third and third in sure else sure)
    elif third and _is_usual_size(third, content, guess) and not _is_status(third):
        guess.choose("size_bytes", [third])
    elif likely:
        guess.choose("size_bytes", likely)
        if likely[0].place < content.place or likely[0].follows(content) is False:
            guess.doubts.setdefault("size_bytes", f"{likely[0]} may or may not be a size")


def _are_labels(third: Field, content: Field) -> bool:
    """Ratings, statuses or other ids: a few values that recur with no regard to the content."""
    repeats = len(content.filled) - len(set(content.filled))
    if repeats < 4 or third.follows(content) is not False or not (third.numbers % 10).any():
        return False
    return third.largest < _SMALL_BYTES or third.distinct_share < 0.5

"""Telling a GPS track, which has places and times, from a trace, which also has contents."""

import numpy as np

from edgemarket.readers.cells.numbers import number_in
from edgemarket.readers.fields import Field, Kind
from edgemarket.readers.guessing.guess import Guess

NO_CONTENT = (
    "seems to hold places and times, as a GPS track does, and no content. "
    "Give users' places as --demand, and their tracks as --movement."
)
_SHORT_STEP = 0.3  # Of the usual distance between two rows.


def degrees_among(guess: Guess) -> list[Field]:
    """A latitude and a longitude, in either order, or nothing."""
    known = [guess.fields[place] for role in ("lat", "lon") if (place := guess.roles.get(role, -1)) >= 0]
    precise = [
        one
        for one in guess.free(Kind.NUMBER)
        if one.largest <= 180 and (np.abs(one.numbers - one.numbers.round(2)) > 1e-9).mean() > 0.5
    ]
    pairs = ([one, other] for one in precise for other in precise if other.place == one.place + 1)
    return known if len(known) == 2 else next(pairs, [])


def suspect_places(guess: Guess) -> None:
    unnamed = [
        one for one in degrees_among(guess) if not one.name or one.says("lat latitude lon lng longitude gps")
    ]
    if len(unnamed) == 2:
        lat, lon = sorted(unnamed, key=lambda one: one.largest > 90 or one.says("lon lng longitude"))
        guess.suspect("lat", [lat])
        guess.suspect("lon", [lon])


def is_track(label: Field, guess: Guess) -> bool:
    """Whether it numbers the fixes or names what moves. Requests for one content come from all over."""
    if not (degrees := degrees_among(guess)) or not guess.lacks("size_bytes", "size_mb"):
        return False
    if not label.varies or label.distinct_share == 1:
        return len(label.filled) >= 8
    place = np.array([[number_in(cell) for cell in one.cells] for one in degrees]).T
    order = np.argsort(label.cells, kind="stable")
    is_same = np.array(label.cells)[order[1:]] == np.array(label.cells)[order[:-1]]
    step = np.nan_to_num(np.hypot(*np.diff(place[order], axis=0).T))[is_same]
    apart = np.nan_to_num(np.hypot(*(place - place[::-1]).T))
    return len(step) >= 8 and bool(np.median(step) < _SHORT_STEP * np.median(apart))

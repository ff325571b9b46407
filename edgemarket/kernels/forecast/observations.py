"""What a scoring policy sees: each station's likeliest contents, and their features. One call does a whole network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import PAIR_STRIDE, Floats, Ints
from edgemarket.kernels.forecast.counting import Counts, Popularity, added, blended, fit_terms, summed
from edgemarket.kernels.forecast.half_lives import HALF_LIVES
from edgemarket.kernels.jit import inner, kernel

Observations = NDArray[np.float32]

_COLUMNS = (0, 2, 4, 6)  # Of the half-lives.
FEATURES = (
    *("valid", "up", "held", "held_nearby", "size", "forecast"),
    *(f"{whose}_{HALF_LIVES[column]:g}" for whose in ("own", "pooled") for column in _COLUMNS),
)
_VALID, _UP, _HELD, _HELD_NEARBY, _SIZE, _FORECAST, _OWN = range(7)
_POOLED, _FEATURE_COUNT = _OWN + len(_COLUMNS), len(FEATURES)
MOST_FEATURE = 50.0  # No logarithm of a count comes near it.


class StationCounts(NamedTuple):
    """Several stations' `Counts`, end to end. The station in place `s` has the rows from `first[s]`."""

    first: Ints
    content: Ints
    size_bytes: Ints
    weight: Floats
    total: Floats  # A row for each station.

    @classmethod
    def none(cls, stations: int) -> "StationCounts":
        nothing = Counts.none(len(HALF_LIVES))
        return cls(np.zeros(stations + 1, np.int64), *nothing[:3], np.zeros((stations, len(HALF_LIVES))))


class Copies(NamedTuple):
    """By `pair_keys` of a station and a content, rising."""

    held: Ints
    near: Ints  # What others hold,
    nearness: Floats  # and how near they are.


@inner
def _own(counts: StationCounts, place: int) -> Counts:
    rows = slice(counts.first[place], counts.first[place + 1])
    return Counts(counts.content[rows], counts.size_bytes[rows], counts.weight[rows], counts.total[place])


@kernel
def counted_at_each(
    counts: StationCounts,
    pooled: Popularity,
    first: Ints,
    content: Ints,
    size_bytes: Ints,
    fading: Floats,
    most: int,
) -> tuple[StationCounts, Floats]:
    """A step later, and each station's `fit_terms`. Its requests are the rows from `first[s]`."""
    stations, room = len(counts.total), len(counts.content) + len(content)
    weight, fit = np.empty((room, len(fading))), np.zeros((stations, 3, len(fading)))
    ends, kept, kept_bytes = np.zeros_like(counts.first), np.empty(room, np.int64), np.empty(room, np.int64)
    total = np.empty_like(counts.total)
    for place in range(stations):
        asked = slice(first[place], first[place + 1])
        own, fresh = (
            _own(counts, place),
            summed(content[asked], size_bytes[asked], np.ones_like(content[asked])),
        )
        if len(fresh.content):
            fit[place] = fit_terms(own, pooled, fresh)
        own, start = added(own, fresh, fading, most), ends[place]
        for row in range(len(own.content)):
            kept[start + row], kept_bytes[start + row] = own.content[row], own.size_bytes[row]
            for column in range(len(fading)):
                weight[start + row, column] = own.weight[row, column]
        ends[place + 1], total[place] = start + len(own.content), own.total
    return StationCounts(ends, kept[: ends[-1]], kept_bytes[: ends[-1]], weight[: ends[-1]], total), fit


@kernel
def observe(
    counts: StationCounts,
    pooled: Popularity,
    pooled_counts: Floats,
    blend: tuple[int, float],
    copies: Copies,
    station: Ints,
    cache_bytes: Ints,
    most: int,
) -> tuple[Ints, Observations]:
    """Each station's candidates, the likeliest first and padded with -1, and a row of `FEATURES` for each.

    `pooled_counts` has a row for each content of `pooled`, and `blend` is as in `blended`.
    """
    candidates = np.full((len(station), most), -1)
    features = np.zeros((len(station), most, _FEATURE_COUNT), np.float32)
    pooled_logs, largest = np.log1p(pooled_counts), 0
    for contents in (counts.content, pooled.content, copies.held % PAIR_STRIDE, copies.near % PAIR_STRIDE):
        largest = max(largest, contents.max() if len(contents) else 0)
    rank_of = np.full(largest + 1, -1, np.int32)  # By content, among one station's candidates.
    for place in range(len(station)):
        own, key, seen = _own(counts, place), station[place] * PAIR_STRIDE, features[place]
        held, around = copies.held[_rows_of(copies.held, key)] - key, _rows_of(copies.near, key)
        known = blended(own, blend[0], pooled, blend[1])
        rows = _likeliest(known, held, cache_bytes[place], most)
        seen[:, _UP] = 1.0
        for rank, row in enumerate(rows):
            candidates[place, rank], rank_of[known.content[row]] = known.content[row], rank
            seen[rank, _VALID], seen[rank, _SIZE] = 1.0, known.size_bytes[row] / cache_bytes[place]
            seen[rank, _FORECAST] = np.log1p(100 * known.share[row])
        for content in held:
            if rank_of[content] >= 0:
                seen[rank_of[content], _HELD] = 1.0
        for row in range(around.start, around.stop):
            if rank_of[copies.near[row] - key] >= 0:
                seen[rank_of[copies.near[row] - key], _HELD_NEARBY] = copies.nearness[row]
        for row, content in enumerate(own.content):
            for number in range(len(_COLUMNS) * (rank_of[content] >= 0)):
                seen[rank_of[content], _OWN + number] = np.log1p(own.weight[row, _COLUMNS[number]])
        for row, content in enumerate(pooled.content):
            for number in range(len(_COLUMNS) * (rank_of[content] >= 0)):
                seen[rank_of[content], _POOLED + number] = pooled_logs[row, _COLUMNS[number]]
        for row in rows:
            rank_of[known.content[row]] = -1
    return candidates, features


@inner
def _rows_of(keys: Ints, first_key: int) -> slice:
    return slice(np.searchsorted(keys, first_key), np.searchsorted(keys, first_key + PAIR_STRIDE))


@inner
def _likeliest(known: Popularity, held: Ints, cache_bytes: int, most: int) -> Ints:
    """Rows of the greatest shares that fit. If they are few, the held ones are among them, whatever their share."""
    rank = known.share * (known.size_bytes <= cache_bytes)
    for content in held:
        row = np.searchsorted(known.content, content)
        if 2 * len(held) <= most and row < len(rank) and known.content[row] == content:
            rank[row] += 1.0
    return _greatest(known.share, np.sort(_greatest(rank, np.arange(len(rank)), most)), most)


@inner
def _greatest(amount: Floats, among: Ints, most: int) -> Ints:
    """The first of equals comes first. It is an insertion sort, which most rows do not enter."""
    rows, amounts, count = np.empty(most + 1, np.int64), np.zeros(most + 1), 0
    for row in among:
        if amount[row] > amounts[most - 1]:
            place, count = count, min(count + 1, most)
            while place and amounts[place - 1] < amount[row]:
                rows[place], amounts[place] = rows[place - 1], amounts[place - 1]
                place -= 1
            rows[place], amounts[place] = row, amount[row]
    return rows[:count]


@kernel
def held_around(held: Ints, first_near: Ints, near: Ints, nearness: Floats) -> Copies:
    """Those near station `s` start at row `first_near[s]`. A content's nearness is the sum of its holders'."""
    first = np.searchsorted(held, PAIR_STRIDE * np.arange(len(first_near)))
    content, most = held % PAIR_STRIDE, np.diff(first)[near].sum()
    keys, amount, end = np.empty(most, np.int64), np.empty(most), 0
    total = np.zeros(content.max() + 1 if len(held) else 0)
    for station in range(len(first) - 1):
        start = end
        for place in range(first_near[station], first_near[station + 1]):
            for one in content[first[near[place]] : first[near[place] + 1]]:
                if not total[one]:
                    keys[end], end = one, end + 1
                total[one] += nearness[place]
        keys[start:end].sort()
        for row in range(start, end):
            amount[row], total[keys[row]] = total[keys[row]], 0.0
            keys[row] += station * PAIR_STRIDE
    return Copies(held, keys[:end], amount[:end])

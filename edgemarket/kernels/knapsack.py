"""Choosing items for one cache."""

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.jit import inlined, inner, kernel

_MOST_BRANCHES = 20_000

# The bits of positive floats sort as the floats do. All but the last 48 make 16 bands for each halving of a score.
_LEVEL_SHIFT = 48
BANDS = 512


@kernel
def take_in_order(order: Ints, size_bytes: Ints, room_bytes: int, enough_bytes: int) -> Ints:
    """Take items in order, passing over those that do not fit, until `enough_bytes` are taken."""
    taken, count, used = np.empty_like(order), 0, 0
    for item in order:
        if used + size_bytes[item] <= room_bytes:
            taken[count] = item
            count += 1
            used += size_bytes[item]
            if used >= enough_bytes:
                break
    return taken[:count]


@kernel
def take_best(score: Floats, size_bytes: Ints, room_bytes: int, enough_bytes: int) -> Ints:
    """`take_in_order` of the items with a positive score, the best first, without sorting them all.

    It spoils `score`.
    """
    taken = np.empty(0, np.int64)
    while enough_bytes > 0:
        near, _ = _near_the_top(score, size_bytes, float(min(enough_bytes, room_bytes)))
        if not len(near):
            break
        more = take_in_order(near[_best_first(score[near])], size_bytes, room_bytes, enough_bytes)
        for item in more:
            score[item] = 0.0
            room_bytes, enough_bytes = room_bytes - size_bytes[item], enough_bytes - size_bytes[item]
        for item in range(len(score) if enough_bytes > 0 else 0):
            score[item] = score[item] if size_bytes[item] <= room_bytes else 0.0
        taken = np.concatenate((taken, more))
    return taken


def best_to_depth(score: Floats, size_bytes: Ints, depth_bytes: float, ranked: bool = True) -> Ints:
    """The items with a positive score, the best first, down to the one that reaches that depth.

    Unless they are to be `ranked`, only the last few are in order.
    """
    return down_to_depth(np.ascontiguousarray(score, np.float64), size_bytes, float(depth_bytes), ranked)


@kernel
def down_to_depth(score: Floats, size_bytes: Ints, depth_bytes: float, ranked: bool) -> Ints:
    """`best_to_depth`, for other kernels to call."""
    near, surely_in = _near_the_top(score, size_bytes, depth_bytes)
    unsure, reached = near[0 if ranked else surely_in :], 0.0
    for place, item in enumerate(unsure[_best_first(score[unsure])]):
        unsure[place] = item
    for place, item in enumerate(near):
        reached += size_bytes[item]
        if reached >= depth_bytes:
            return near[: place + 1]
    return near


@kernel
def _near_the_top(score: Floats, size_bytes: Ints, depth_bytes: float) -> tuple[Ints, int]:
    """The items of the bands that reach that depth, and how many come before those of the last band."""
    top, bits = top_level(score), score.view(np.int64)
    band_bytes, band_items = np.zeros(BANDS + 1, np.int64), np.zeros(BANDS + 1, np.int64)
    for item in range(len(bits)):
        band = band_of(bits[item], top)
        band_bytes[band] += size_bytes[item]
        band_items[band] += 1
    last, surely_in, reached = 0, 0, band_bytes[0]
    while last < BANDS - 1 and reached < depth_bytes:
        last, surely_in, reached = last + 1, surely_in + band_items[last], reached + band_bytes[last + 1]
    near, above, within = np.empty(surely_in + band_items[last], np.int64), 0, surely_in
    least_bits = max((top - last) << _LEVEL_SHIFT, 1) if last < BANDS - 1 else 1
    for item in range(len(bits)):
        if bits[item] >= least_bits and band_of(bits[item], top) < last:
            near[above], above = item, above + 1
        elif bits[item] >= least_bits:
            near[within], within = item, within + 1
    return near, surely_in


@kernel
def _best_first(score: Floats) -> Ints:
    return np.argsort(-score, kind="mergesort")


@inner
def top_level(score: Floats) -> int:
    """For `band_of`."""
    most = 0
    for bits in score.view(np.int64):
        most = max(most, bits)
    return most >> _LEVEL_SHIFT


@inlined
def band_of(bits: int, top: int) -> int:
    """From the bits of a score: 0 for the best, and `BANDS` for all that are not positive."""
    return min(top - (bits >> _LEVEL_SHIFT), BANDS - 1) if bits > 0 else BANDS


def fractional_choice(value: Floats, size_bytes: Ints, room_bytes: Ints) -> Floats:
    """For each row of values and its room, the share of each item to take if items may be cut."""
    order = np.argsort(-value / size_bytes, axis=1)
    sizes = size_bytes[order]
    taken = np.clip((room_bytes[:, None] - sizes.cumsum(axis=1)) / sizes + 1, 0, 1)
    share = np.empty_like(value)
    np.put_along_axis(share, order, taken, axis=1)
    return share * (value > 0)


@kernel
def best_items(value: Floats, size_bytes: Ints, room_bytes: int, branches: int = _MOST_BRANCHES) -> Ints:
    """The most valuable set that fits: exact for small cases, and never worse than greedy by value per byte."""
    useful = np.flatnonzero((value > 0) & (size_bytes <= room_bytes))
    order = useful[_best_first(value[useful] / size_bytes[useful])]
    return order[_branch_and_bound(value[order], size_bytes[order], room_bytes, branches)]


@kernel
def _branch_and_bound(value: Floats, size_bytes: Ints, room_bytes: int, branches: int) -> Ints:
    """Depth-first search over items sorted by value per byte. Its first leaf is the greedy choice."""
    path, depth, item, total = np.empty(len(value), np.int64), 0, 0, 0.0
    best, best_total = path[:0].copy(), 0.0
    for _ in range(len(value) + branches):
        if item < len(value) and total + room_bytes * value[item] / size_bytes[item] > best_total:
            if size_bytes[item] <= room_bytes:
                path[depth] = item
                depth, total, room_bytes = depth + 1, total + value[item], room_bytes - size_bytes[item]
            item += 1
            continue
        if total > best_total:
            best, best_total = path[:depth].copy(), total
        if depth == 0:
            break
        depth -= 1
        item = path[depth]
        total, room_bytes, item = total - value[item], room_bytes + size_bytes[item], item + 1
    return best

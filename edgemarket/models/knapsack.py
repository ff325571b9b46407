"""Choosing items for one cache."""

import numpy as np

from edgemarket.arrays import Floats, Ints, best_first
from edgemarket.models.jit import kernel

_MOST_BRANCHES = 20_000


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


def best_to_depth(score: Floats, size_bytes: Ints, depth_bytes: float) -> Ints:
    """The items with a positive score, the best first, down to the one that reaches that depth."""
    ranking = best_first(score)[: np.count_nonzero(score > 0)]
    return ranking[: np.searchsorted(size_bytes[ranking].cumsum(), depth_bytes) + 1]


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
    order = useful[np.argsort(-value[useful] / size_bytes[useful], kind="mergesort")]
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

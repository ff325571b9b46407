"""Splitting stations into groups of near neighbours."""

import numpy as np

from edgemarket.arrays import Floats, Ints


def split_evenly(position_m: Floats, members: Ints, parts: int) -> list[Ints]:
    """Cut `members` into compact parts of nearly equal size, by halving along the longer side."""
    if parts <= 1 or len(members) <= 1:
        return [np.sort(members)] if len(members) else []
    order, left = _along_longer_side(position_m, members), parts // 2
    edge = len(members) * left // parts
    return split_evenly(position_m, order[:edge], left) + split_evenly(position_m, order[edge:], parts - left)


def _along_longer_side(position_m: Floats, members: Ints) -> Ints:
    points = position_m[members]
    return members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]


def split_at_most(position_m: Floats, members: Ints, size: int) -> list[Ints]:
    """The fewest such parts with no more than `size` members each."""
    return split_evenly(position_m, members, -(-len(members) // size))


def split_by_weight(position_m: Floats, weight: Ints, members: Ints, most: int) -> list[Ints]:
    """Compact parts that each weigh no more than `most`, or else have one member."""
    total = int(weight[members].sum())
    if total <= most or len(members) <= 1:
        return [np.sort(members)] if len(members) else []
    order, parts = _along_longer_side(position_m, members), -(-total // most)
    edge = max(int(np.searchsorted(weight[order].cumsum(), total * (parts // 2) // parts, side="right")), 1)
    return [
        part for half in np.split(order, [edge]) for part in split_by_weight(position_m, weight, half, most)
    ]

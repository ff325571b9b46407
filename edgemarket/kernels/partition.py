"""Splitting stations into groups of near neighbours."""

import numpy as np

from edgemarket.arrays import Floats, Ints


def split_evenly(position_m: Floats, members: Ints, parts: int) -> list[Ints]:
    """Cut `members` into compact parts of nearly equal size, by halving along the longer side."""
    if parts <= 1 or len(members) <= 1:
        return [np.sort(members)] if len(members) else []
    points = position_m[members]
    order = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    left = parts // 2
    edge = len(members) * left // parts
    return split_evenly(position_m, order[:edge], left) + split_evenly(position_m, order[edge:], parts - left)


def split_at_most(position_m: Floats, members: Ints, size: int) -> list[Ints]:
    """The fewest such parts with no more than `size` members each."""
    return split_evenly(position_m, members, -(-len(members) // size))

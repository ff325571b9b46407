"""Finding and sorting lots, each a pair of a station and a block."""

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.kernels.jit import kernel


@kernel
def find_lots(station: Ints, block: Ints, sought_station: Ints, sought_block: Ints) -> Ints:
    """The row of each sought lot, or -1. Answers mostly keep the lots' order, so each search starts at the last."""
    first_of = np.full(station.max() + 1 if len(station) else 0, -1)
    next_of = np.empty_like(station)  # These two chain each station's rows.
    for row in range(len(station) - 1, -1, -1):
        next_of[row], first_of[station[row]] = first_of[station[row]], row
    found, row = np.empty_like(sought_station), -1
    for place, slot in enumerate(sought_station):
        onward = next_of[row] if row >= 0 and station[row] == slot else -1
        for start in (onward, first_of[slot] if 0 <= slot < len(first_of) else -1):
            row = start
            while row >= 0 and block[row] != sought_block[place]:
                row = next_of[row]
            if row >= 0:
                break
        found[place] = row
    return found


@kernel
def ordered_by(label: Ints) -> Ints:
    """A stable argsort of small numbers that are not negative, by counting them."""
    place = np.zeros(label.max() + 2 if len(label) else 0, np.int64)
    for one in label:
        place[one + 1] += 1
    place = place.cumsum()
    order = np.empty_like(label)
    for row, one in enumerate(label):
        order[place[one]] = row
        place[one] += 1
    return order

"""Looking up lots, each a pair of a station and a block."""

import numpy as np

from edgemarket.arrays import Ints


def lot_keys(station: Ints, block: Ints) -> Ints:
    return station * 2**32 + block


def find_lots(station: Ints, block: Ints, sought_station: Ints, sought_block: Ints) -> Ints:
    """The row of each sought lot, or -1."""
    keys, sought = lot_keys(station, block), lot_keys(sought_station, sought_block)
    if not len(keys):
        return np.full(len(sought), -1)
    order = keys.argsort(kind="stable")  # Lots come nearly sorted, which this sort exploits.
    row = order.take(keys[order].searchsorted(sought), mode="clip")
    return np.where(keys[row] == sought, row, -1)

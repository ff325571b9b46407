"""Finding, sorting and bundling lots, each a pair of a station and a block.

A cache that is too large to be auctioned block by block quotes bundles. A bundle is some blocks of one provider that
are worth about the same for their size, and that are all held or all lacking. An auction would treat them alike, so it
loses little by seeing only their sum.
"""

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.jit import kernel
from edgemarket.kernels.knapsack import BANDS, band_of, top_level

MOST_SINGLE_BLOCKS = 5_000  # A cache with room for more is quoted in bundles.
BUNDLES_A_CACHE = 256  # At the least, since an auction may leave one's room empty.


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


@kernel
def bundled(
    worth: Floats, size_bytes: Ints, provider: Ints, held: Bools, providers: int, most_bytes: int
) -> tuple[Ints, Ints]:
    """Each block's bundle, and each bundle's first block. Only a bundle of one block is over `most_bytes`."""
    density = worth / size_bytes
    top, bits = top_level(density), density.view(np.int64)
    filling = np.full((providers, 2, BANDS + 1), -1)
    bundle, first, room_bytes = np.empty_like(provider), np.empty_like(provider), np.empty_like(provider)
    count = 0
    for block in range(len(bundle)):
        cell = provider[block], int(held[block]), band_of(bits[block], top)
        if filling[cell] < 0 or room_bytes[filling[cell]] < size_bytes[block]:
            filling[cell], first[count], room_bytes[count] = count, block, most_bytes
            count += 1
        bundle[block] = filling[cell]
        room_bytes[bundle[block]] -= size_bytes[block]
    return bundle, first[:count].copy()


def first_blocks(provider: Ints) -> Ints:
    """Each provider's first, rising. When stations learn, it names that provider's lot."""
    return np.sort(np.unique(provider, return_index=True)[1])

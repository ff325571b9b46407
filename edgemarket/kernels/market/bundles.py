"""Bundles: the lots of a cache that is too large to be auctioned block by block.

A bundle is some blocks of one provider that are worth about the same for their size, and that are all held or all
lacking. An auction would treat them alike, so it loses little by seeing only their sum.
"""

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.jit import kernel
from edgemarket.kernels.knapsack import BANDS, band_of, top_level

MOST_SINGLE_BLOCKS = 5_000  # A cache with room for more is quoted in bundles.
BUNDLES_A_CACHE = 256  # At the least, since an auction may leave one's room empty.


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

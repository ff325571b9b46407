"""Which of a few caches hold each item, as one bit for each pair.

Cache `c` is bit `c % 8` of row `c // 8`, and a column is an item. Items that the same caches hold are of one kind.
A request is routed by its item's kind alone, and a million items come in a few hundred kinds.
"""

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Bools, Ints
from edgemarket.kernels.jit import kernel

Holders = NDArray[np.uint8]


def nobody(caches: int, items: int) -> Holders:
    return np.zeros((-(-caches // 8), items), np.uint8)


@kernel
def mark(holders: Holders, cache: int, added: Ints, removed: Ints) -> bool:
    """Returns False, having changed nothing, if some item is unknown."""
    row, bit = holders[cache // 8], np.uint8(1 << cache % 8)
    for items in (added, removed):
        for item in items:
            if not 0 <= item < len(row):
                return False
    for item in added:
        row[item] |= bit
    for item in removed:
        row[item] &= ~bit
    return True


@kernel
def unpacked(holders: Holders, caches: int) -> Bools:
    """The first so many caches x items."""
    held = np.empty((caches, holders.shape[1]), np.bool_)
    for cache in range(caches):
        row, bit = holders[cache // 8], np.uint8(1 << cache % 8)
        for item in range(len(row)):
            held[cache, item] = row[item] & bit
    return held


@kernel
def kinds(holders: Holders, caches: int) -> tuple[NDArray[np.uint32], Bools]:
    """Each item's kind, and caches x kinds: who holds each. Each row of `holders` splits the kinds so far."""
    kind, count = np.zeros(holders.shape[1], np.uint32), 1
    example = np.empty(len(kind), np.uint32)
    for row in holders:
        finer, count = np.full(256 * count, -1, np.int32), 0
        for item in range(len(kind)):
            cell = np.uint64(256) * kind[item] + row[item]  # Unsigned, so no index is checked for a sign.
            if finer[cell] < 0:
                finer[cell], example[count] = count, item
                count += 1
            kind[item] = finer[cell]
    held = np.empty((caches, count), np.bool_)
    for cache in range(caches):
        for one in range(count):
            held[cache, one] = holders[cache // 8, example[one]] >> cache % 8 & 1
    return kind, held

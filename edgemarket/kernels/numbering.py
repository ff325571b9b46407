"""Numbering a trace's keys. Arrow and pandas can too, but then it takes as long as the rest of an LRU replay."""

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.kernels.jit import inlined, kernel

_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing: the top bits of a key times this.
_KEY, _NUMBER = range(2)


@kernel
def in_order_of_appearance(keys: Ints) -> tuple[Ints, Ints]:
    """Each key's number, and the distinct keys. The table is probed linearly, and is never over half full."""
    number, distinct, count = np.empty_like(keys), np.empty_like(keys), 0
    place, bits = 0, 8
    while place < len(keys):
        bits += 2
        table = np.full((1 << bits, 2), -1)
        for known in range(count):
            slot = _slot_of(table, bits, distinct[known])
            table[slot, _KEY], table[slot, _NUMBER] = distinct[known], known
        while place < len(keys) and 2 * count < len(table):
            slot = _slot_of(table, bits, keys[place])
            if table[slot, _NUMBER] < 0:
                table[slot, _KEY], table[slot, _NUMBER], distinct[count] = keys[place], count, keys[place]
                count += 1
            number[place] = table[slot, _NUMBER]
            place += 1
    return number, distinct[:count].copy()


@inlined
def _slot_of(table: Ints, bits: int, key: int) -> int:
    slot = np.int64(np.uint64(key) * _SCATTER >> np.uint64(64 - bits))
    while table[slot, _NUMBER] >= 0 and table[slot, _KEY] != key:
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)

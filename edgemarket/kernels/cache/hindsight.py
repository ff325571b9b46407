"""What could be done with a whole trace in hand: the best static placement, and PFOO's bound for one cache."""

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Floats, Ints, are_among, groups
from edgemarket.kernels.knapsack import best_items

_MOST_PASSES = 20
_ROUNDING = 1e-9


def static_misses(room: int, content: Ints, size: Ints) -> tuple[int, int]:
    """The fewest misses, and their bytes, of one cache that is filled beforehand and never changes."""
    largest = np.ones(content.max() + 1, np.int64)
    np.maximum.at(largest, content, size)
    is_missed = np.ones(len(largest), bool)
    is_missed[best_items(np.bincount(content).astype(np.float64), largest, room)] = False
    return int(is_missed[content].sum()), int(size[is_missed[content]].sum())


def best_static_placement(
    zone: Ints,
    content: Ints,
    asked_bytes: Ints,
    station: Ints,
    byte_s: Floats,
    size_bytes: Ints,
    cache_bytes: Ints,
) -> tuple[Ints, Ints]:
    """The station and content of each copy. The first three arguments are by request.

    `station` has each zone's candidates, padded with -1, and `byte_s` what a hit at each saves. A request is served
    by the best copy. Stations take turns to solve their knapsack given the others' copies, until none gains. That is
    the optimum if no zone has two candidates, and otherwise saves at least half as much.
    """
    shape = len(station), len(size_bytes)
    demand = csr_array((asked_bytes.astype(np.float64), (zone, content)), shape=shape)
    held = [np.empty(0, np.int64)] * len(cache_bytes)
    cells = groups(np.where(byte_s > 0, station, -1).ravel(), len(cache_bytes))
    for _ in range(_MOST_PASSES):
        is_settled = True
        for one in np.flatnonzero(cache_bytes).tolist():
            gain = np.zeros(len(size_bytes))
            for row, column in zip(*np.divmod(cells[one], station.shape[1]), strict=True):
                own = slice(demand.indptr[row], demand.indptr[row + 1])
                asked, elsewhere_s = demand.indices[own].astype(np.int64), np.zeros(own.stop - own.start)
                for other, saved_s in zip(station[row].tolist(), byte_s[row].tolist(), strict=True):
                    if other not in (-1, one):
                        elsewhere_s = np.maximum(elsewhere_s, saved_s * are_among(asked, held[other]))
                gain[asked] += demand.data[own] * np.maximum(byte_s[row, column] - elsewhere_s, 0)
            best = np.sort(best_items(gain, size_bytes, cache_bytes[one]))
            if gain[best].sum() > (1 + _ROUNDING) * gain[held[one]].sum():
                held[one], is_settled = best, False
        if is_settled:
            break
    return np.repeat(np.arange(len(held)), list(map(len, held))), np.concatenate(held)


def pfoo_misses(room: int, content: Ints, size: Ints) -> tuple[int, int]:
    """Berger, Beckmann and Harchol-Balter's PFOO-L: bounds from below on the misses, and on their bytes.

    A hit needs its object kept since its last request, which takes its size times that many turns. The cache has only
    `room` times the trace's length to give. So nothing that fetches only on a miss has more hits than the cheapest
    that fit in that; nor more bytes of hits than the shortest do.
    """
    order = np.argsort(content, kind="stable")
    earlier, later = order[:-1], order[1:]
    is_reuse = (content[earlier] == content[later]) & (size[earlier] <= room)
    earlier, later = earlier[is_reuse], later[is_reuse]
    turns, kept, budget = (later - earlier).astype(np.float64), size[earlier], float(room) * len(content)
    is_whole = kept == size[later]  # If it has grown since, the copy is only a part.
    hits = np.searchsorted(np.sort((kept * turns)[is_whole]).cumsum(), budget, side="right")
    shortest = np.argsort(turns, kind="stable")
    spent, hit_bytes = (np.append(0.0, amounts[shortest].cumsum()) for amounts in (kept * turns, kept))
    return len(content) - int(hits), int(size.sum() - np.floor(np.interp(budget, spent, hit_bytes)))

"""Giving each region of a trace's clients its own part of the map.

The zones are put in a line that winds over the map, and each region takes a stretch as long as its share of the
clients so far. A client stays where it was first put, so later requests move nobody.
"""

import numpy as np
import pandas as pd

from edgemarket.arrays import Floats, Ints

_GROWTH = 1.02  # The stretches are measured again each time the clients have grown by so much.
_BITS = 16


def zones_by_region(region: Ints, client: Ints, position_m: Floats) -> Ints:
    """Each request's zone. `region` and `client` are hashes."""
    which, regions = pd.factorize(region, sort=True)
    # In order of first request. One that travels is new to each region.
    number, _ = pd.factorize(client ^ region)
    first = np.unique(number, return_index=True)[1]
    home, within = which[first], client[first] % 2**32 / 2**32
    along, clients, start = np.empty(len(first)), np.zeros(len(regions)), 0
    while start < len(first):
        new = slice(start, int(start * _GROWTH) + 1)
        own = np.maximum(clients[home[new]], 1)
        before = (clients.cumsum() - clients)[home[new]]
        along[new] = (before + within[new] * own) / (start - clients[home[new]] + own)
        clients += np.bincount(home[new], minlength=len(regions))
        start = new.stop
    line = np.argsort(_hilbert_distance(position_m), kind="stable")
    return np.asarray(line[(along * len(line)).astype(np.int64)[number]])


def _hilbert_distance(position_m: Floats) -> Ints:
    """How far along Hilbert's curve each point is. Points that are close on the curve are close on the map."""
    offset_m = position_m - position_m.min(axis=0)
    x, y = (offset_m / (offset_m.max() or 1.0) * (2**_BITS - 1)).astype(np.int64).T
    distance = np.zeros(len(x), np.int64)
    for bit in reversed(range(_BITS)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = 4 * distance + (3 * right ^ up)
        # Each lower quarter is the whole curve, mirrored in one of the diagonals.
        x, y = np.where(up, x, np.where(right, ~y, y)), np.where(up, y, np.where(right, ~x, x))
    return distance

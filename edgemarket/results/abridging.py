"""What a long run keeps in memory of a large epoch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Ints
from edgemarket.coordinator.auction import Trades
from edgemarket.results.record import Caches, Record

_MOST_ROWS = 100_000


def abridged(record: Record, provider_of: Ints) -> Record:
    """A long table gets one row for each station and provider, whose amounts are sums.

    Every figure and account follows from those, and no list of contents or trades does.
    """
    caches, trades = record.caches, record.trades
    if len(caches.station) > _MOST_ROWS:
        caches = Caches._make(_sums(caches, provider_of[caches.content], "station content"))
    if len(trades.station) > _MOST_ROWS:
        trades = Trades._make(_sums(trades, trades.provider.copy(), "station provider block auction"))
    return replace(record, caches=caches, trades=trades)


def _sums(table: Caches | Trades, pair: Ints, labels: str) -> Iterator[NDArray[Any]]:
    """A label is that of one of the rows summed. `pair` starts as each row's provider, and is overwritten."""
    pair *= table.station.max() + 1
    pair += table.station
    occupied = np.flatnonzero(np.bincount(pair))
    for name, column in table._asdict().items():
        merged = np.zeros(occupied[-1] + 1, column.dtype)
        if name in labels.split():
            merged[pair] = column
        else:
            np.add.at(merged, pair, column)
        yield merged[occupied]

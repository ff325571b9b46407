"""What is kept of a finished epoch. Each table is a named tuple of columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.briefing.briefer import Maps, Routes
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.measurement import Measurement
from edgemarket.kernels.cache.stores import Changes

_MOST_ROWS = 100_000


class Caches(NamedTuple):
    """Sorted by station, then content, unless it is abridged."""

    station: Ints
    content: Ints
    stored_bytes: Ints
    fetch_bytes: Ints
    evict_bytes: Ints
    kept_bytes: Ints  # Of what passed through.


class Statement(NamedTuple):
    address: int
    amount: float
    value: float
    half_life_s: float = 0.0
    local_requests: float = 0.0


class Incident(NamedTuple):
    agent: str
    cause: str
    times: int


class Dropped(NamedTuple):
    address: int
    first_epoch: int
    cause: str
    return_epoch: int | None = None

    def covers(self, epoch: int) -> bool:
        return self.first_epoch <= epoch and (self.return_epoch is None or epoch < self.return_epoch)


class Effort(NamedTuple):
    rounds: int
    resends: int
    restarts: int
    setup_s: float
    control_s: float
    coordinator_s: float


@dataclass(frozen=True)
class Record:
    epoch: int

    # What was decided.
    caches: Caches
    trades: Trades
    block_bytes: int
    statements: list[Statement]
    gaps: list[float]  # Of the last association.
    maps: Maps | None
    routes: Routes | None

    # What the stations expect of it.
    measured: Measurement
    unserved_per_s: float

    # How it went.
    effort: Effort
    messages: dict[str, int]  # These two are by kind.
    message_bytes: dict[str, int]
    incidents: list[Incident]
    down: list[int]  # Addresses.
    dropped: list[Dropped]
    snapshots: dict[int, bytes]  # By address. A shard's holds those of all its stations; see parts.py.

    least_waiting: float | None = None
    changes: Changes | None = None  # If stations learn: all that their caches did in the epoch.
    timed_fetches: bool = True  # Not so in the first release, whose checkpoints are replayed as they were.
    # If shards wrote the listings: Parquet files, each with its table's name. The record may then come abridged.
    listings: Sequence[tuple[str, bytes]] = ()


class FetchLog(NamedTuple):
    """In a world of single requests: what stations took from the origin for no user of their own, by epoch."""

    epoch: Ints
    ordered_s: Floats
    station: Ints
    size_bytes: Ints
    provider: Ints


class RequestLog(NamedTuple):
    """In a world of single requests: those that some station served, in time order."""

    epoch: Ints
    time_s: Floats
    station: Ints
    delay_s: Floats
    size_bytes: Ints
    cached_bytes: Ints
    peer_bytes: Ints  # Of those.
    provider: Ints
    subscriber: Ints  # The operator whose customer asked.
    zone: Ints


class Replay(NamedTuple):
    requests: RequestLog
    fetches: FetchLog

    def since(self, time_s: float) -> "Replay":
        first = np.searchsorted(self.requests.time_s, time_s)
        return self._rows(slice(first, None), self.fetches.ordered_s >= time_s)

    def in_epoch(self, epoch: int) -> "Replay":
        return self._rows(*(slice(*np.searchsorted(log.epoch, [epoch, epoch + 1])) for log in self))

    def _rows(self, requests: slice, fetches: slice | Bools) -> "Replay":
        return Replay(
            RequestLog._make(column[requests] for column in self.requests),
            FetchLog._make(column[fetches] for column in self.fetches),
        )


def abridged(record: Record, provider_of: Ints) -> Record:
    """A long table gets one row for each station and provider, whose amounts are sums.

    Every figure and account follows from those, and no list of contents or trades does.
    """
    caches, trades = record.caches, record.trades
    if len(caches.station) > _MOST_ROWS:
        caches = summed_caches(caches, provider_of[caches.content])
    if len(trades.station) > _MOST_ROWS:
        trades = summed_trades(trades)
    return replace(record, caches=caches, trades=trades, listings=())


def summed_caches(caches: Caches, provider: Ints) -> Caches:
    """`provider` is by row, and is overwritten."""
    return Caches._make(_sums(caches, provider, "station content")) if len(provider) else caches


def summed_trades(trades: Trades) -> Trades:
    labels = "station provider block auction"
    return Trades._make(_sums(trades, trades.provider.copy(), labels)) if len(trades.station) else trades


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

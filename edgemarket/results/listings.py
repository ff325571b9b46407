"""The tables that have a row for each content or trade at each station, and so grow with every epoch."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from edgemarket.arrays import MB
from edgemarket.coordinator.market.slots import Trades
from edgemarket.readers.sites.stations import Stations
from edgemarket.results.large_tables import GrowingTable
from edgemarket.results.record import Caches, Record
from edgemarket.scenario.scenario import Scenario

LISTINGS = ("placement", "changes", "trades")
_PIECE_ROWS = 1_000_000


class Listings(ExitStack):
    """Those that grow large are written to `folder` as they do."""

    def __init__(self, scenario: Scenario, folder: Path | None, learning: bool) -> None:
        super().__init__()
        self._scenario, self._learning, form = scenario, learning, scenario.settings.large_tables
        self._tables = {
            name: self.enter_context(GrowingTable(folder and folder.absolute() / f"{name}.{form}"))
            for name in LISTINGS
        }

    @cached_property
    def _rows(self) -> "ListingRows":
        contents = self._scenario.contents
        return ListingRows(self._scenario.stations, contents.ids, contents.providers, self._learning)

    def add(self, record: Record) -> None:
        for name, piece in record.listings or self._rows.pieces(record.epoch, record.caches, record.trades):
            self._tables[name].add(piece)

    def tables(self) -> dict[str, pd.DataFrame | Path]:
        return {name: table.whole() for name, table in self._tables.items()}


class ListingRows:
    """From numbers to names, for the whole network or for a shard."""

    def __init__(
        self, stations: Stations, contents: Sequence[str], providers: Sequence[str], learning: bool = False
    ) -> None:
        self._station, self._content, self._provider, operators = (
            pa.array(names, pa.large_string())
            for names in (stations.ids, contents, providers, stations.operators)
        )
        self._operator = operators.take(stations.operator)
        self._changes = ["fetch", "evict", *["kept"] * learning]

    def pieces(self, epoch: int, caches: Caches, trades: Trades) -> Iterator[tuple[str, pa.Table]]:
        """Each with the name of its table."""
        for some in map(Caches._make, _in_pieces(caches)):
            yield "placement", self._amounts(epoch, some, ["stored"])
            yield "changes", self._amounts(epoch, some, self._changes)
        for sold in map(Trades._make, _in_pieces(trades)):
            yield "trades", self._trades(epoch, sold)

    def _amounts(self, epoch: int, caches: Caches, names: list[str]) -> pa.Table:
        """The rows that have some of these."""
        columns = {f"{name}_mb": getattr(caches, f"{name}_bytes") for name in names}
        rows = np.flatnonzero(np.logical_or.reduce(list(columns.values())))
        return pa.table(
            {
                "epoch": np.full(len(rows), epoch),
                "station": self._station.take(caches.station[rows]),
                "content": self._content.take(caches.content[rows]),
                **{name: column[rows] / MB for name, column in columns.items()},
            }
        )

    def _trades(self, epoch: int, trades: Trades) -> pa.Table:
        return pa.table(
            {
                "epoch": np.full(len(trades.station), epoch),
                "auction": trades.auction.astype(np.int64),
                "station": self._station.take(trades.station),
                "operator": self._operator.take(trades.station),
                "provider": self._provider.take(trades.provider),
                "block": trades.block.astype(np.int64),
                **{name: getattr(trades, name).astype(np.float64) for name in ("bid", "price", "fee")},
            }
        )


def _in_pieces(table: Caches | Trades) -> Iterator[list[Any]]:
    """An empty table is one piece, so that its columns are known."""
    for start in range(0, len(table.station) or 1, _PIECE_ROWS):
        yield [column[start : start + _PIECE_ROWS] for column in table]

"""The tables that have a row for each content or trade at each station, and so grow with every epoch."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import MB
from edgemarket.coordinator.market.slots import Trades
from edgemarket.results.large_tables import GrowingTable
from edgemarket.results.record import Caches, Record
from edgemarket.scenario.scenario import Scenario

LISTINGS = ("placement", "changes", "trades")
_PIECE_ROWS = 1_000_000


class Listings(ExitStack):
    """Those that grow large are written to `folder` as they do."""

    def __init__(self, scenario: Scenario, folder: Path | None, learning: bool) -> None:
        super().__init__()
        stations, contents, form = scenario.stations, scenario.contents, scenario.settings.large_tables
        self._station, self._content, self._provider, operators = (
            pd.Index(names, dtype=str)
            for names in (stations.ids, contents.ids, contents.providers, stations.operators)
        )
        self._operator = operators.take(stations.operator)
        self._changes = ["fetch", "evict", *["kept"] * learning]
        self._tables = {
            name: self.enter_context(GrowingTable(folder and folder.absolute() / f"{name}.{form}"))
            for name in LISTINGS
        }

    def add(self, record: Record) -> None:
        for caches in map(Caches._make, _in_pieces(record.caches)):
            self._tables["placement"].add(self._amounts(record.epoch, caches, ["stored"]))
            self._tables["changes"].add(self._amounts(record.epoch, caches, self._changes))
        for trades in map(Trades._make, _in_pieces(record.trades)):
            self._tables["trades"].add(self._trades(record.epoch, trades))

    def tables(self) -> dict[str, pd.DataFrame | Path]:
        return {name: table.whole() for name, table in self._tables.items()}

    def _amounts(self, epoch: int, caches: Caches, names: list[str]) -> pd.DataFrame:
        """The rows that have some of these."""
        columns = {f"{name}_mb": getattr(caches, f"{name}_bytes") for name in names}
        rows = np.flatnonzero(np.logical_or.reduce(list(columns.values())))
        return pd.DataFrame(
            {
                "epoch": np.full(len(rows), epoch),
                "station": self._station.take(caches.station[rows]),
                "content": self._content.take(caches.content[rows]),
                **{name: column[rows] / MB for name, column in columns.items()},
            }
        )

    def _trades(self, epoch: int, trades: Trades) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "epoch": np.full(len(trades.station), epoch),
                "auction": trades.auction,
                "station": self._station.take(trades.station),
                "operator": self._operator.take(trades.station),
                "provider": self._provider.take(trades.provider),
                **{name: getattr(trades, name) for name in ("block", "bid", "price", "fee")},
            }
        )


def _in_pieces(table: Caches | Trades) -> Iterator[list[Any]]:
    """An empty table is one piece, so that its columns are known."""
    for start in range(0, len(table.station) or 1, _PIECE_ROWS):
        yield [column[start : start + _PIECE_ROWS] for column in table]

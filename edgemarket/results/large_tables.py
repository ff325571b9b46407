"""Tables too long for a spreadsheet or for memory: written piece by piece, and read only when asked for."""

from collections import UserDict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from edgemarket.errors import InputError
from edgemarket.results.parquet_parts import JoinedParquet, decoded, encoded, row_count
from edgemarket.results.spreadsheets import append_csv, read_csv, read_csv_in_pieces, write_csv
from edgemarket.system.storage import blamed_on, drafted

MOST_CSV_ROWS = 1_000_000  # About all that a spreadsheet opens.
Piece: TypeAlias = pa.Table | bytes  # Some rows, or the same as a finished part of a Parquet file.


class GrowingTable(ExitStack):
    """In memory until it is large, and then in its file, which takes its name on a clean exit."""

    def __init__(self, path: Path | None) -> None:
        """With no path it stays in memory."""
        super().__init__()
        self._path = path
        self._pieces: list[Piece] = []
        self._rows = 0
        self._scratch: Path | None = None
        self._parquet: JoinedParquet | None = None

    def add(self, piece: Piece) -> None:
        rows = row_count(piece) if isinstance(piece, bytes) else len(piece)
        if not self._rows:  # An empty piece is kept only to name the columns.
            self._pieces = [piece]
        elif rows:
            self._pieces.append(piece)
        self._rows += rows
        if self._path and self._pieces and self._rows > MOST_CSV_ROWS:
            with blamed_on(self._path):
                (self._write_csv if self._path.suffix == ".csv" else self._write_parquet)(self._path)
            self._pieces.clear()

    def _joined(self) -> pd.DataFrame:
        pieces = [decoded(piece) if isinstance(piece, bytes) else piece for piece in self._pieces]
        table: pd.DataFrame = pa.concat_tables(pieces).to_pandas(use_threads=False)
        return table

    def _write_csv(self, path: Path) -> None:
        if self._scratch:
            append_csv(self._scratch, self._joined())
        else:
            self._scratch = self.enter_context(drafted(path))
            write_csv(self._scratch, self._joined())

    def _write_parquet(self, path: Path) -> None:
        self._parquet = self._parquet or self.enter_context(self._opened_parquet(path))
        for is_encoded, pieces in groupby(self._pieces, lambda piece: isinstance(piece, bytes)):
            for part in pieces if is_encoded else [encoded(pa.concat_tables(pieces))]:
                self._parquet.add(part)

    @contextmanager
    def _opened_parquet(self, path: Path) -> Iterator[JoinedParquet]:
        with drafted(path) as self._scratch:
            parquet = JoinedParquet(self._scratch)
            yield parquet
            with blamed_on(path):
                parquet.finish()

    def whole(self) -> pd.DataFrame | Path:
        return self._path if self._path and self._scratch else self._joined()


class StoredTables(UserDict[str, Any]):
    """Each is a data frame, or the path of one that is read when it is first asked for."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        if isinstance(self.data[name], Path):
            self.data[name] = read_table(self.data[name])
        table: pd.DataFrame = self.data[name]
        return table


def read_table(path: Path) -> pd.DataFrame:
    with _named_if_damaged(path):
        return pd.read_parquet(path) if path.suffix == ".parquet" else read_csv(path)


def in_pieces(table: pd.DataFrame | Path, columns: list[str]) -> Iterator[pd.DataFrame]:
    if isinstance(table, pd.DataFrame):
        yield table[columns]
        return
    with _named_if_damaged(table):
        if table.suffix == ".csv":
            yield from read_csv_in_pieces(table, columns, MOST_CSV_ROWS)
        else:
            with pq.ParquetFile(table) as file:
                yield from (batch.to_pandas() for batch in file.iter_batches(MOST_CSV_ROWS, columns=columns))


@contextmanager
def _named_if_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None

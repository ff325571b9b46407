"""Tables too long for a spreadsheet or for memory: written piece by piece, and read only when asked for."""

from collections import UserDict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from edgemarket.errors import InputError
from edgemarket.results.spreadsheets import append_csv, read_csv, read_csv_in_pieces, write_csv
from edgemarket.system.storage import blamed_on, drafted

MOST_CSV_ROWS = 1_000_000  # About all that a spreadsheet opens.


class GrowingTable(ExitStack):
    """In memory until it is large, and then in its file, which takes its name on a clean exit."""

    def __init__(self, path: Path | None) -> None:
        """With no path it stays in memory."""
        super().__init__()
        self._path = path
        self._pieces: list[pd.DataFrame] = []
        self._rows = 0
        self._scratch: Path | None = None
        self._parquet: Any = None

    def add(self, piece: pd.DataFrame) -> None:
        self._pieces.append(piece)
        self._rows += len(piece)
        if self._path and self._rows > MOST_CSV_ROWS:
            self._write(self._path, self._joined())
            self._pieces.clear()

    def _joined(self) -> pd.DataFrame:
        return pd.concat(self._pieces, ignore_index=True)

    def _write(self, path: Path, piece: pd.DataFrame) -> None:
        is_first = self._scratch is None
        scratch = self._scratch = self._scratch or self.enter_context(drafted(path))
        with blamed_on(path):
            if path.suffix == ".csv":
                (write_csv if is_first else append_csv)(scratch, piece)
            elif len(piece):
                columns = pa.Table.from_pandas(piece, preserve_index=False)
                if is_first:  # Contents repeat too little within a piece to be worth a dictionary.
                    repeating = ["epoch", "station"]
                    writer = pq.ParquetWriter(
                        scratch, columns.schema, use_dictionary=repeating, compression="zstd"
                    )
                    self._parquet = self.enter_context(writer)
                self._parquet.write_table(columns)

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

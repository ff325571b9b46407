"""Data frames and Parquet, whose columns are already typed."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet

from edgemarket.readers.fields import fields_of
from edgemarket.readers.files import File, open_seekable, refusing_damage
from edgemarket.readers.reading import Reading
from edgemarket.readers.roles import assign_by_names
from edgemarket.readers.table import Column, Table


def read_frame(frame: pd.DataFrame, reading: Reading) -> Iterator[Table]:
    reading.form = "a data frame"
    has_labels = frame.index.names != [None] or isinstance(frame.index, pd.DatetimeIndex)
    return _tables([frame.reset_index() if has_labels else frame], reading)


def read_parquet(file: File, reading: Reading, chunk_rows: int) -> Iterator[Table]:
    reading.form = "Parquet"
    return _tables(_parquet_frames(file, reading, chunk_rows), reading)


def _parquet_frames(file: File, reading: Reading, chunk_rows: int) -> Iterator[pd.DataFrame]:
    with open_seekable(file) as stream, refusing_damage(file, "Parquet"):
        parquet = pyarrow.parquet.ParquetFile(stream)
        reading.check_size(parquet.metadata.num_rows)
        reading.expected_rows = parquet.metadata.num_rows
        if geography := json.loads((parquet.metadata.metadata or {}).get(b"geo", "{}")):
            crs = geography["columns"][geography["primary_column"]].get("crs")
            reading.crs = crs and json.dumps(crs)
        for batch in parquet.iter_batches(chunk_rows):
            yield batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)


def _tables(frames: Iterable[pd.DataFrame], reading: Reading) -> Iterator[Table]:
    reading.unit, reading.likely_decimal, before = "row", ".", 0
    for frame in frames:
        if not before:
            names = [str(name) for name in frame.columns]
            sample = [[str(cell) for cell in row] for row in frame.head(100).itertuples(index=False)]
            reading.fields = fields_of(sample, len(names), names)
            # A frame's own labels may be numbers.
            chosen = reading.options.columns.items()
            assign_by_names(
                reading, {role: str(one) if str(one) in names else one for role, one in chosen}, {}
            )
        cells = {role: _column(frame.iloc[:, place]) for role, place in reading.roles.items()}
        if len(frame):
            yield Table(reading, before + 1 + np.arange(len(frame)), cells)
        before += len(frame)


def _column(series: "pd.Series[Any]") -> Column:
    if pd.api.types.is_datetime64_any_dtype(series):
        since = pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
        return since.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    if pd.api.types.is_float_dtype(series):
        return series.to_numpy(np.float64, na_value=np.nan)
    # As text, so that long ids keep every digit.
    return [_text(cell) for cell in series.astype(object).where(series.notna(), "")]


def _text(cell: object) -> str:
    is_geometry = isinstance(cell, bytes) and len(cell) > 20 and cell[0] <= 1
    return cell.hex() if isinstance(cell, bytes) and is_geometry else str(cell)

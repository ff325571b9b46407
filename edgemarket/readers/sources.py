"""Any source of rows as a stream of tables: delimited text, GeoJSON, Parquet or a data frame."""

import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers import text
from edgemarket.readers.columns import PLACE_NAMES
from edgemarket.readers.delimited import read_delimited, tables
from edgemarket.readers.table import Column, Reading, Table

Source = Path | pd.DataFrame

CHUNK_ROWS = 200_000


def describe(source: Source) -> str:
    return str(source) if isinstance(source, Path) else "the data frame"


def read_tables(source: Source, reading: Reading, chunk_rows: int = CHUNK_ROWS) -> Iterator[Table]:
    return within_limits(_tables(source, reading, chunk_rows), reading)


def read_whole(source: Source, reading: Reading) -> Table:
    (table,) = read_tables(source, reading, reading.schema.most_rows + 1)
    return table


def within_limits(chunks: Iterable[Table], reading: Reading) -> Iterator[Table]:
    rows = 0
    for table in chunks:
        rows += len(table)
        check_size(rows, reading)
        yield table
    if not rows:
        raise InputError(f"{reading.place} is empty: it has no rows.")


def check_size(rows: int, reading: Reading) -> None:
    if rows > reading.schema.most_rows:
        raise InputError(
            f"{reading.place} has more than {reading.schema.most_rows:,} rows, which is the limit."
        )


def encoding_of(path: Path, reading: Reading) -> str:
    encoding = reading.options.encoding or text.guess_encoding(path)
    if not reading.options.encoding and not encoding.startswith("utf"):
        reading.note(
            f"the file is not Unicode and was read as {encoding}; "
            f"if names look wrong, set {reading.schema.kind}.encoding"
        )
    return encoding


def _tables(source: Source, reading: Reading, chunk_rows: int) -> Iterator[Table]:
    if isinstance(source, pd.DataFrame):
        reading.form = "a data frame"
        yield from _from_frames([source if source.index.names == [None] else source.reset_index()], reading)
    elif text.first_bytes(source, 4) == b"PAR1":
        reading.form = "Parquet"
        yield from _from_frames(_parquet_frames(source, reading, chunk_rows), reading)
    else:
        encoding = encoding_of(source, reading)
        if text.first_bytes(source).decode("latin-1").lstrip("\0\xef\xbb\xbf\xff\xfe \t\r\n").startswith("{"):
            yield from _from_geojson(
                text.read_text(source, limits.GEOJSON_BYTES, encoding), reading, chunk_rows
            )
        else:
            reading.form = "text"
            yield from read_delimited(text.read_lines(source, encoding), reading, chunk_rows)


def _parquet_frames(path: Path, reading: Reading, chunk_rows: int) -> Iterator[pd.DataFrame]:
    with text.open_bytes(path) as stream:
        try:
            # Parquet is read from its end, so a compressed one must be unpacked first.
            plain = isinstance(getattr(stream, "raw", None), io.FileIO)
            file = pyarrow.parquet.ParquetFile(
                stream if plain else io.BytesIO(stream.read(limits.GEOJSON_BYTES))
            )
            check_size(file.metadata.num_rows, reading)
            for batch in file.iter_batches(chunk_rows):
                yield batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
        except pyarrow.ArrowException as error:
            raise InputError(f"{path} is damaged Parquet: {error}") from None


def _from_frames(frames: Iterable[pd.DataFrame], reading: Reading) -> Iterator[Table]:
    reading.unit, reading.likely_decimal, before = "row", ".", 0
    for frame in frames:
        header = [str(name) for name in frame.columns]
        roles = reading.schema.check(reading.place, header, reading.options.columns)
        reading.columns = {role: header[position] for role, position in roles.items()}
        cells = {role: _column(frame.iloc[:, position]) for role, position in roles.items()}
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
    return [str(cell) for cell in series.astype(object).where(series.notna(), "")]


def _from_geojson(document: str, reading: Reading, chunk_rows: int) -> Iterator[Table]:
    reading.form, reading.unit, reading.likely_decimal = "GeoJSON", "feature", "."
    try:
        root = json.loads(document)
        features = [root] if root.get("type") == "Feature" else root["features"]
        reading.crs = ((root.get("crs") or {}).get("properties") or {}).get("name")
        records = [
            (number, record) for number, feature in enumerate(features, 1) for record in _records(feature)
        ]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{reading.place} is not valid JSON: {error}.") from None
    except (KeyError, AttributeError, TypeError):
        raise InputError(f"{reading.place} is not a GeoJSON feature collection.") from None
    if not records:
        return
    header = list(dict.fromkeys(name for _, record in records for name in record))
    roles = reading.schema.check(reading.place, header, {**reading.options.columns, "point": "(geometry)"})
    roles = {role: position for role, position in roles.items() if role == "point" or role not in PLACE_NAMES}
    reading.columns = {role: header[position] for role, position in roles.items()}
    rows = (
        (number, ["" if record.get(name) is None else str(record[name]) for name in header])
        for number, record in records
    )
    yield from tables(rows, reading, roles, len(header), chunk_rows)


def _records(feature: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A record for each point. Those of a multipoint carry their place in it."""
    properties = {
        name: value for name, value in (feature.get("properties") or {}).items() if name != "geometry"
    }
    if "id" in feature and not any(name.strip().lower() == "id" for name in properties):
        properties["(feature id)"] = feature["id"]
    geometry = feature.get("geometry") or {}
    points = geometry["coordinates"] if geometry.get("type") == "MultiPoint" else []
    for part, point in enumerate(points, 1):
        shape = json.dumps({"type": "Point", "coordinates": point})
        yield {**properties, "(geometry)": shape, "(part)": part if len(points) > 1 else None}
    if not points:
        yield {**properties, "(geometry)": json.dumps(geometry)}

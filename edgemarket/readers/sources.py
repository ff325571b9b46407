"""Any source of rows as a stream of tables."""

import hashlib
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import pandas as pd

from edgemarket.errors import InputError, roughly, warn
from edgemarket.readers import text
from edgemarket.readers.files import File, estimated_lines, first_bytes, sha256
from edgemarket.readers.formats import json_forms
from edgemarket.readers.formats.delimited import SAMPLE_LINES, read_delimited
from edgemarket.readers.formats.frames import read_frame, read_parquet
from edgemarket.readers.formats.geopackages import read_geopackage
from edgemarket.readers.formats.kml import read_kml
from edgemarket.readers.formats.logs import read_log
from edgemarket.readers.formats.recognition import Form, recognise
from edgemarket.readers.formats.shapefiles import COMPANIONS, read_shapefile
from edgemarket.readers.formats.workbooks import read_old_workbook, read_workbook
from edgemarket.readers.layout import tabulate
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Rows
from edgemarket.readers.table import Table

Source = Path | pd.DataFrame
Opened = tuple[File, Form] | pd.DataFrame

CHUNK_ROWS = 200_000
_LONG_S = 5.0


def describe(source: Source) -> str:
    return str(source) if isinstance(source, Path) else "the data frame"


def fingerprint(source: Source) -> str:
    if isinstance(source, pd.DataFrame):
        return hashlib.sha256(source.to_csv().encode(errors="replace")).hexdigest()
    parts = [File(str(source)).beside(suffix) for suffix in COMPANIONS if source.suffix.lower() == ".shp"]
    return "+".join(sha256(Path(part.name)) for part in (File(str(source)), *parts) if part)


def open_source(source: Source, reading: Reading) -> Opened:
    return recognise(File(str(source)), reading) if isinstance(source, Path) else source


def read_tables(
    source: Opened, reading: Reading, chunk_rows: int = CHUNK_ROWS
) -> Generator[Table, None, None]:
    rows = 0
    for table in _tables(source, reading, chunk_rows):
        rows += len(table)
        reading.check_size(rows)
        yield table
        if rows == len(table):  # The pace of the first chunk includes what the caller does with it.
            _tell_if_long(reading, rows, time.perf_counter() - reading.began_s)
    if not rows and not (reading.schema.may_be_empty and reading.roles):
        raise InputError(f"{reading.place} is empty: it has no rows.")


def read_whole(source: Opened, reading: Reading) -> Table:
    """For a table whose rows bear on each other."""
    return Table.joined(list(read_tables(source, reading)))


def _tell_if_long(reading: Reading, rows: int, spent_s: float) -> None:
    if (left_s := spent_s * (reading.expected_rows / rows - 1)) > _LONG_S:
        about = float(f"{reading.expected_rows:.2g}")
        warn(
            f"{reading.place} has about {about:,.0f} rows. Reading the rest will take about {roughly(left_s)}."
        )


def _tables(source: Opened, reading: Reading, chunk_rows: int) -> Iterator[Table]:
    if isinstance(source, pd.DataFrame):
        reading.check_size(len(source))
        yield from read_frame(source, reading)
    elif source[1] is Form.PARQUET:
        yield from read_parquet(source[0], reading, chunk_rows)
    else:
        with ExitStack() as opened:
            yield from tabulate(_rows(*source, reading, opened), reading, chunk_rows)


def _rows(file: File, form: Form, reading: Reading, opened: ExitStack) -> Rows:
    if form is Form.WORKBOOK:
        return read_workbook(file, reading, opened)
    if form is Form.OLD_WORKBOOK:
        return read_old_workbook(file, reading)
    if form is Form.SHAPEFILE:
        return read_shapefile(file, reading, opened)
    if form is Form.GEOPACKAGE:
        return read_geopackage(file, reading)
    if form is Form.KML:
        return read_kml(file, _encoding(file, reading, by_line=False), reading)
    if form is Form.JSON and not reading.options.separator:
        by_line = json_forms.is_json_lines(file, text.wide_or_marked_encoding(first_bytes(file)) or "latin-1")
        read = json_forms.read_json_lines if by_line else json_forms.read_json_document
        return read(file, _encoding(file, reading, by_line), reading)
    lines = text.read_lines(file, _encoding(file, reading, by_line=True), reading.schema.most_rows)
    sample = list(islice(lines, SAMPLE_LINES))
    log = None if reading.options.separator else read_log(sample, lines, reading)
    return log or read_delimited(sample, lines, reading)


def _encoding(file: File, reading: Reading, by_line: bool) -> str:
    reading.keys_used.add("encoding")
    if by_line:
        reading.expected_rows = estimated_lines(file)
    if reading.options.encoding:
        return reading.options.encoding
    encoding = text.guess_encoding(file, reading.schema.most_rows if by_line else None)
    reading.began_s = time.perf_counter()
    if encoding.startswith("utf"):
        return encoding
    return text.declared_encoding(file) or reading.guessed_code_page(encoding)

"""Excel workbooks, as .xlsx and as the older .xls."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import Any

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.files import (
    File,
    all_bytes,
    check_members,
    check_xml,
    open_seekable,
    open_zip,
    refusing_damage,
    too_large,
)
from edgemarket.readers.formats.records import as_cell
from edgemarket.readers.header import ROWS_ABOVE_HEADER, named_header
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Row, Rows, sound, take_sample

Sheet = Callable[[], Iterable[Iterable[object]]]  # It gives the values of each row.

_MOST_ROWS = 1 << 20  # Excel's own limit.
_ROW_ENDS = (b"</v></c></row>", b"</is></c></row>")  # With a value: rows that are only styled do not count.
_CELL_BYTES = 8  # What a cell counts for besides its text, so that a few cells far apart cannot cost hours.


def read_workbook(file: File, reading: Reading, opened: ExitStack) -> Rows:
    import openpyxl  # Slow to load.

    _check_size(file, reading)
    stream = opened.enter_context(open_seekable(file))
    # It warns of each style and extension that it does not keep.
    opened.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")
    with refusing_damage(file, "a workbook"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    return _chosen_sheet({sheet.title: partial(_values, sheet) for sheet in book.worksheets}, file, reading)


def read_old_workbook(file: File, reading: Reading) -> Rows:
    import xlrd

    content = all_bytes(file)
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{file} is protected by a password. Save it without one.")
    with refusing_damage(file, "an Excel workbook (.xls)"):
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )

    def value(cell: Any) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        moment = xlrd.xldate.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment

    def values(name: str) -> Iterator[Iterable[object]]:
        return (map(value, row) for row in book.sheet_by_name(name).get_rows())

    return _chosen_sheet({name: partial(values, name) for name in book.sheet_names()}, file, reading)


def _values(sheet: Any) -> Iterable[Iterable[object]]:
    sheet.reset_dimensions()  # Some programs declare them wrongly.
    rows: Iterable[Iterable[object]] = sheet.iter_rows(values_only=True)
    return rows


def _chosen_sheet(sheets: dict[str, Sheet], file: File, reading: Reading) -> Rows:
    names = list(sheets)
    if len(names) > 1 and not reading.options.table:
        starts = {name: sound(list(islice(_rows(sheets[name], file), ROWS_ABOVE_HEADER))) for name in names}
        names = [name for name in names if starts[name]]
        names = [name for name in names if named_header([row for _, row in starts[name]], reading)] or names
    name = reading.choose_table(names, "sheets")
    reading.form, reading.unit = f"the workbook's sheet '{name}'", "row"
    reading.note_unread(sheets, name, "sheets")
    return Rows(_equally_wide(_rows(sheets[name], file)))


def _check_size(file: File, reading: Reading) -> None:
    with open_zip(file) as archive, refusing_damage(file, "a workbook"):
        check_members(file, archive.infolist(), limits.DOCUMENT_BYTES)
        rows = check_xml(
            file, (archive.open(name) for name in archive.namelist() if name.endswith(".xml")), _ROW_ENDS
        )
    # Which sheet is wanted is not yet known, so the shortest that has rows must be within the limit.
    reading.check_size(min(filter(None, rows), default=0) - ROWS_ABOVE_HEADER)


def _equally_wide(rows: Iterator[Row]) -> Iterator[Row]:
    """A sheet does not store the empty cells at a row's end, and a remark far down beside the table is no column."""
    start = take_sample(rows)
    width = max((len(cells) for _, cells in start), default=0)
    return ((number, [*cells, *[""] * width][:width]) for number, cells in chain(start, rows))


def _rows(sheet: Sheet, file: File) -> Iterator[Row]:
    size_bytes = width = 0
    with refusing_damage(file, "a workbook"):
        for number, values in enumerate(sheet(), 1):
            cells = [
                as_cell(int(value) if isinstance(value, float) and value.is_integer() else value)
                for value in values
            ]
            size_bytes += _CELL_BYTES * max(len(cells), width) + sum(map(len, cells))
            if number > _MOST_ROWS:
                raise InputError(f"{file} has rows past the last that a sheet can have.")
            if size_bytes > limits.DOCUMENT_BYTES:
                raise too_large(file, limits.DOCUMENT_BYTES)
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                width = max(width, len(cells))
                yield number, cells

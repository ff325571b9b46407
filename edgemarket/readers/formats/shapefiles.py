"""Esri shapefiles: the shapes in one file, and their attributes, CRS and encoding in others beside it."""

import codecs
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise, repeat
from typing import Any

import shapefile

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.cells.polygons import RINGS
from edgemarket.readers.files import File, all_bytes, refusing_damage
from edgemarket.readers.formats.records import Record, feature_rows
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Rows
from edgemarket.readers.text import code_page, read_text

COMPANIONS = (".dbf", ".prj", ".cpg")
_SHAPES = {"POINT": "MultiPoint", "MULTIPOINT": "MultiPoint", "POLYGON": RINGS, "POLYLINE": "LineString"}


def read_shapefile(file: File, reading: Reading, opened: ExitStack) -> Rows:
    reading.form = "a shapefile"
    if projection := file.beside(".prj"):
        reading.crs = read_text(projection, limits.SETTINGS_BYTES).strip()
    opened.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="shapefile")
    return feature_rows(_features(file, reading), reading)


def _features(file: File, reading: Reading) -> Iterator[Record]:
    # The library is given bytes and never a name, which it might take for an address to download.
    content = all_bytes(file)
    if 2 * int.from_bytes(content[24:28]) > len(content):
        raise InputError(f"{file} cannot be read: it ends early.")
    with refusing_damage(file, "a shapefile"):
        shapes = shapefile.ShpReader(io.BytesIO(content)).iterShapes()
        attributes = file.beside(".dbf")
        if attributes is None:
            reading.warn("no .dbf file lies beside the shapefile, so it has only places")
        records = _records(attributes, reading) if attributes else repeat({})
        for shape, record in zip(shapes, records, strict=bool(attributes)):
            if shape is not None and record is not None:
                kind = _SHAPES.get(shape.shapeTypeName.rstrip("ZM"))
                points: list[Any] = shape.points
                if kind == RINGS:
                    points = [points[start:end] for start, end in pairwise([*shape.parts, len(points)])]
                yield {"properties": record, "geometry": {"type": kind, "coordinates": points}}


def _records(file: File, reading: Reading) -> Iterator[dict[str, Any] | None]:
    """None for one that was deleted."""
    content = all_bytes(file)
    table = shapefile.DbfReader(io.BytesIO(content), encoding=_encoding(file, content, reading))
    reading.check_size(len(table))
    return (record and record.as_dict() for record in table.iterRecords(deleted_as_None=True))


def _encoding(file: File, content: bytes, reading: Reading) -> str:
    reading.keys_used.add("encoding")
    declaration = file.beside(".cpg")
    declared = read_text(declaration, limits.SETTINGS_BYTES).strip() if declaration else ""
    named = re.sub(r"^8859-?", "iso8859-", declared)
    try:
        return reading.options.encoding or codecs.lookup(re.sub(r"^(ANSI |OEM )?(?=\d+$)", "cp", named)).name
    except LookupError:
        pass
    records = content[int.from_bytes(content[8:10], "little") :]
    try:
        records.decode()
    except UnicodeDecodeError:
        return reading.guessed_code_page(code_page(records))
    return "utf-8"

"""GeoPackages, which are SQLite databases with a table for each layer."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from edgemarket.errors import InputError
from edgemarket.readers.cells.points import geometry_in
from edgemarket.readers.files import File, all_bytes, refusing_damage
from edgemarket.readers.formats.records import Record, feature_rows
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Rows

_LAYERS = """
    SELECT table_name, column_name, geometry_type_name, organization, organization_coordsys_id, definition
    FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
"""
_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)  # By bits 1 to 3 of a geometry's flags.


def read_geopackage(file: File, reading: Reading) -> Rows:
    return feature_rows(_features(file, reading), reading)


def _features(file: File, reading: Reading) -> Iterator[Record]:
    journal = Path(f"{file.name}-wal")
    if file.archive is None and journal.is_file() and journal.stat().st_size:
        raise InputError(
            f"{file} has changes that are still in {journal}. Close it in the program that made it."
        )
    content = bytearray(all_bytes(file))
    content[18:20] = b"\1\1"  # A copy in memory cannot be opened in the mode that keeps a journal beside it.
    with closing(sqlite3.connect(":memory:")) as database, refusing_damage(file, "a GeoPackage"):
        database.deserialize(content)
        name, geometry = _choose_layer(database, reading)
        rows = database.execute('SELECT * FROM "{}"'.format(name.replace('"', '""')))
        names = [column[0] for column in rows.description]
        for row in rows:
            properties = dict(zip(names, row, strict=True))
            yield {"geometry": _shape(properties.pop(geometry)), "properties": properties}


def _choose_layer(database: sqlite3.Connection, reading: Reading) -> tuple[str, str]:
    """Its name and its column of geometry. Only true tables are read, since a view is a program that may never end."""
    listing = "SELECT name FROM sqlite_master WHERE type = 'table' AND sql NOT LIKE 'CREATE VIRTUAL%'"
    tables = {name for (name,) in database.execute(listing)}
    if not {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"} <= tables:
        raise InputError(
            f"{reading.place} is an SQLite database but no GeoPackage with a map. Save the table as CSV."
        )
    layers = {name: facts for name, *facts in database.execute(_LAYERS) if name in tables}
    points, polygons = (
        [name for name, facts in layers.items() if shape in facts[1].upper() and not reading.options.table]
        for shape in ("POINT", "POLYGON")
    )
    name = reading.choose_table(points or polygons or list(layers), "layers")
    geometry, _, authority, code, definition = layers[name]
    reading.form = f"the GeoPackage's layer '{name}'"
    reading.note_unread(layers, name, "layers")
    if str(authority).upper() == "EPSG":
        reading.crs = f"EPSG:{code}"
    elif code not in (None, 0, -1, 99999):  # These stand for none.
        reading.crs = str(definition)
    return name, geometry


def _shape(stored: bytes | None) -> Record:
    """After a header of its own comes well-known binary."""
    return geometry_in(stored[8 + _ENVELOPE_BYTES[stored[3] >> 1 & 7] :]) if stored else {}

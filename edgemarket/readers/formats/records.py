"""Rows from records that name their own fields, and from map features, which also have a geometry."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from typing import Any

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.cells.numbers import Numeral
from edgemarket.readers.cells.points import CENTROID
from edgemarket.readers.cells.polygons import RINGS, centre_of
from edgemarket.readers.columns import LEFT_OUT, PLACE_NAMES
from edgemarket.readers.fields import Field
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Row, Rows

Record = Mapping[str, Any]
Numbered = tuple[int, Record | str]  # As a row: or else why there is none.

GEOMETRY, PART = "(geometry)", "(part)"
_NAMING_RECORDS = 50_000  # A field that first appears after so many is listed, but not read.


def as_cell(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Numeral(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return Numeral(value.total_seconds())
    return json.dumps(value, default=str) if isinstance(value, dict | list) else str(value)


class _Cells(Sequence[str]):
    """Only the few fields that are read become text."""

    def __init__(self, record: Record, names: list[str]) -> None:
        self._record, self._names = record, names

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, place: Any) -> Any:
        return as_cell(self._record.get(self._names[place]))


def record_rows(records: Iterator[Numbered], reading: Reading) -> Rows:
    reading.likely_decimal = "."
    first = list(islice(records, _NAMING_RECORDS))
    known = dict.fromkeys(name for _, record in first if not isinstance(record, str) for name in record)
    names = list(known)
    if first and not names:
        line, cause = first[0]
        raise InputError(f"{reading.place}, {reading.unit} {line}: {cause or 'it has no fields'}.")

    def rows() -> Iterator[Row]:
        for number, record in chain(first, records):
            if isinstance(record, str):
                yield number, record
                continue
            if not record.keys() <= known.keys() and len(known) < limits.COLUMNS:
                for name in (name for name in record if name not in known):
                    reading.fields.append(Field(len(known), name, []))
                    known[name] = None
            yield number, _Cells(record, names)

    return Rows(rows(), names)


def feature_rows(features: Iterable[Record], reading: Reading) -> Rows:
    """Features are as in GeoJSON. Their points win over any places among their properties, and polygons do not."""
    reading.unit = "feature"
    records = ((number, one) for number, feature in enumerate(features, 1) for one in _records(feature))
    first = list(islice(records, _NAMING_RECORDS))
    rows = record_rows(chain(first, records), reading)
    if rows.names and any(record[GEOMETRY].startswith("POINT") for _, record in first):
        rows.roles = dict.fromkeys(PLACE_NAMES, LEFT_OUT) | {"point": rows.names.index(GEOMETRY)}
    return rows


def _records(feature: Record) -> Iterator[dict[str, Any]]:
    """A record for each point. Those of a multipoint carry their place in it."""
    properties = {
        name: value for name, value in (feature.get("properties") or {}).items() if name != "geometry"
    }
    if "id" in feature and not any(name.strip().lower() == "id" for name in properties):
        properties["(feature id)"] = feature["id"]
    geometry = feature.get("geometry") or {}
    shape, coordinates = geometry.get("type"), geometry.get("coordinates")
    points = (coordinates if shape == "MultiPoint" else [coordinates] if shape == "Point" else None) or []
    for part, point in enumerate(points, 1):
        written = f"POINT ({' '.join(map(str, (point or ())[:2]))})"
        yield {**properties, GEOMETRY: written} | ({PART: part} if len(points) > 1 else {})
    if not points:
        centre = centre_of(geometry)
        unread = "Polygon" if shape == RINGS else str(shape or "")
        yield {**properties, GEOMETRY: "{} ({!r} {!r})".format(CENTROID, *centre) if centre else unread}

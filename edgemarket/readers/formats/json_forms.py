"""JSON as servers, portals and pandas write it: one record a line, lists of records, columns, and map features."""

import json
import re
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import Any

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.cells.polygons import RINGS
from edgemarket.readers.files import File, refusing_damage
from edgemarket.readers.formats.records import Record, as_cell, feature_rows, record_rows
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Row, Rows
from edgemarket.readers.text import open_text, read_lines, read_text

Values = Iterator[tuple[int, Any]]

_LINE_END = re.compile(r"[\r\n]+")
_COMMENTS = re.compile(r"^((//|#|```)[^\r\n]*\s+)+")
_START = re.compile(r"""\{\s*(["'}]|$)|\[\s*(["\[{\]]|[\d.]+\s*,|$)""")
_CADDY_CONSOLE = re.compile(r"([\d/]{10} [\d:.]+)\s+\S+\s+http\.log\.access\S*\s+[\w ]+\s+\{")
_USUAL_LISTS = ("features", "records", "results", "data", "elements", "items", "rows", "hits", "value")
_WRAPPERS = ("properties", "attributes", "fields", "tags", "_source")  # What they hold keeps its own name.
_DEEPEST = 3
_ESRI_WEB_MERCATOR = 102100


class _NotJson(str):
    """Why a line could not be read."""


def looks_like_json(start: str) -> bool:
    """Also after a comment, a program's greeting or a line that was cut."""
    start = _COMMENTS.sub("", start, count=1)
    lines = [_bare(line) for line in _LINE_END.split(start.rstrip())]
    return (
        bool(_START.match(start)) or sum(line.startswith(('{"', '[{"')) for line in lines) >= len(lines) / 2
    )


def is_json_lines(file: File, encoding: str) -> bool:
    with open_text(file, encoding) as text:
        lines = [
            line for line in map(_bare, _LINE_END.split(text.read(limits.LINE_CHARACTERS))[:100]) if line
        ]
    whole = [isinstance(_parsed(line), dict | list) for line in lines]
    return len(lines) > 1 and (
        whole[0] or (sum(whole) >= len(lines) / 2 and not lines[0].endswith(tuple("[{,")))
    )


def read_json_lines(file: File, encoding: str, reading: Reading) -> Rows:
    lines = map(_bare, read_lines(file, encoding, reading.schema.most_rows))
    reading.form = "JSON lines"
    values = ((number, _parsed(line)) for number, line in enumerate(lines, 1) if line[:1] not in "#")
    return _rows(_without_chatter(values, reading), file, reading)


def _without_chatter(values: Values, reading: Reading) -> Values:
    """Caddy writes its own news and errors among its requests."""
    for number, value in values:
        is_caddys = isinstance(value, dict) and value.keys() >= {"level", "ts", "msg"}
        if is_caddys and (
            value.keys().isdisjoint(("request", "uri", "url", "path"))
            or "log.error" in str(value.get("logger"))
        ):
            reading.note("the lines that are no request were passed over")
        else:
            yield number, value


def _bare(line: str) -> str:
    line = line.strip("\ufeff\x1e \t\r\n")
    found = None if line.startswith("{") else _CADDY_CONSOLE.match(line)
    return f'{{"ts": "{found[1]}", {line[found.end() :]}' if found else line


def _parsed(line: str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError) as error:
        return _NotJson(f"it is not valid JSON: {str(error).partition(':')[0]}")


def read_json_document(file: File, encoding: str, reading: Reading) -> Rows:
    text = read_text(file, limits.DOCUMENT_BYTES, encoding)
    try:
        root = json.loads(_bare(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON: {error}.") from None
    reading.form, reading.unit = "JSON", "record"
    with refusing_damage(file, "JSON records or GeoJSON"):
        if isinstance(root, dict):
            reading.crs = _declared_crs(root)
            root = _list_in(root, reading)
    return _rows(enumerate(root, 1), file, reading)


def _declared_crs(root: Record) -> str | None:
    """As GeoJSON or ArcGIS gives it."""
    crs, reference = root.get("crs") or {}, root.get("spatialReference") or {}
    name = crs if isinstance(crs, str) else (crs.get("properties") or {}).get("name")
    name = name or reference.get("latestWkid") or reference.get("wkid")
    return "EPSG:3857" if name == _ESRI_WEB_MERCATOR else str(name) if name else None


def _list_in(root: dict[str, Any], reading: Reading) -> list[Any]:
    if root.get("type") == "Topology":
        raise InputError(f"{reading.place} is TopoJSON, which is not supported. Save it as GeoJSON.")
    if _is_feature(root) or _is_geometry(root):
        return [root if _is_feature(root) else {"type": "Feature", "geometry": root}]
    if isinstance(root.get("columns"), list) and all(isinstance(row, list) for row in root.get("data", [0])):
        return [dict(zip(map(str, root["columns"]), row, strict=False)) for row in root["data"]]
    names_columns = reading.schema.is_met_by(reading.schema.match(list(root), {}))
    parts = list(root.values())
    if parts and all(isinstance(part, list) for part in parts) and not _lists(root):
        return [dict(zip(root, row, strict=True)) for row in zip_longest(*parts)]
    if lists := _lists(root):
        usual = [
            name for name in lists if name.rpartition(".")[2] in _USUAL_LISTS and not reading.options.table
        ]
        return lists[reading.choose_table(usual or list(lists), "lists of records")]
    if not parts or not all(isinstance(part, dict) for part in parts):
        return [root] if root else []
    if names_columns:
        return [{name: part.get(key) for name, part in root.items()} for key in parts[0]]
    has_id = reading.schema.match(list(parts[0]), {}).keys() & {"id", "content"}
    return parts if has_id else [{"id": key} | part for key, part in root.items()]


def _lists(root: Record, prefix: str = "") -> dict[str, list[Any]]:
    """The lists of records at any depth that is likely, by their paths."""
    found = {}
    for name, value in root.items():
        if isinstance(value, list) and (isinstance(value[0], dict | list) if value else name in _USUAL_LISTS):
            found[prefix + name] = value
        elif isinstance(value, dict) and prefix.count(".") < _DEEPEST and not _is_geometry(value):
            found |= _lists(value, f"{prefix}{name}.")
    return found


def _is_geometry(value: Record) -> bool:
    return "type" in value and "coordinates" in value and len(value) <= 4


def _is_feature(value: object) -> bool:
    if not isinstance(value, dict):
        return False
    is_bare = "geometry" in value and value.keys() <= {"id", "geometry", "properties", "attributes"}
    return value.get("type") == "Feature" or is_bare


def _rows(values: Values, file: File, reading: Reading) -> Rows:
    start = []
    for number, value in values:
        start.append((number, value))
        if not isinstance(value, _NotJson):
            break
    first, values = start[-1][1] if start else {}, chain(start, values)
    if _is_feature(first):
        reading.form = "GeoJSON"
        return feature_rows((_feature(value, number, file) for number, value in values), reading)
    if not isinstance(first, dict):
        return Rows(_listed_rows(values))
    records = (
        (number, _flat(value) if isinstance(value, dict) else _why_not(value)) for number, value in values
    )
    rows = record_rows(records, reading)
    rows.nested = True
    return rows


def _why_not(value: object) -> str:
    return value if isinstance(value, _NotJson) else "it is not a record like the first"


def _listed_rows(values: Values) -> Iterator[Row]:
    for number, value in values:
        if isinstance(value, _NotJson | dict):
            yield number, _why_not(value)
        elif value != []:
            yield number, [as_cell(cell) for cell in (value if isinstance(value, list) else [value])]


def _feature(value: Any, number: int, file: File) -> Record:
    """As GeoJSON, which ArcGIS's features are not quite."""
    geometry = properties = None
    if isinstance(value, dict):
        geometry = value.get("geometry") or {}
        properties = value.get("properties") or value.get("attributes") or {}
    if not isinstance(geometry, dict) or not isinstance(properties, dict):
        raise InputError(f"{file}, feature {number}: it is not a GeoJSON feature.")
    if "x" in geometry:
        geometry = {"type": "Point", "coordinates": [geometry["x"], geometry.get("y")]}
    elif geometry.keys() & {"rings", "paths"}:
        geometry = {
            "type": RINGS if "rings" in geometry else "LineString",
            "coordinates": geometry.get("rings", []),
        }
    points = (
        geometry.get("coordinates")
        if geometry.get("type") == "MultiPoint"
        else [geometry.get("coordinates", [])]
    )
    if not isinstance(points, list) or not all(isinstance(point, list) for point in points):
        geometry = {}
    return {**value, "geometry": geometry, "properties": properties}


def _flat(record: Record, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST and not _is_geometry(value):
            flat |= _flat(value, prefix if name in _WRAPPERS else f"{prefix}{name}.", depth + 1)
        elif name == "coordinates" and isinstance(value, list):  # The name is GeoJSON's, and so is the order.
            flat[prefix + name] = {"type": "Point", "coordinates": value}
        else:
            flat[prefix + name] = value
    return flat

"""KML placemarks."""

import re
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from edgemarket.readers.files import File, check_xml, open_bytes, refusing_damage
from edgemarket.readers.formats.records import Record, feature_rows
from edgemarket.readers.reading import Reading
from edgemarket.readers.rows import Rows
from edgemarket.readers.text import open_text

_OTHER_SHAPES = ("Polygon", "LineString", "LinearRing")


def read_kml(file: File, encoding: str, reading: Reading) -> Rows:
    reading.form = "KML"
    with open_bytes(file) as stream:
        check_xml(file, [stream])
    return feature_rows(_placemarks(file, encoding), reading)


class _Trimmed:
    """A text stream that starts with the first tag, as the parser demands."""

    def __init__(self, text: IO[str]) -> None:
        self._text, self._has_begun = text, False

    def read(self, count: int = -1, /) -> str:
        block = self._text.read(count).rstrip("\x1a")
        had_begun, self._has_begun = self._has_begun, True
        return block if had_begun else block.lstrip("\ufeff \t\r\n")


def _placemarks(file: File, encoding: str) -> Iterator[Record]:
    with open_text(file, encoding) as text, refusing_damage(file, "KML"):
        above: list[Element] = []
        for event, element in iterparse(_Trimmed(text), ("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                above.append(element)
            elif above.pop().tag == "Placemark" and above:
                yield _feature(element, above[-1].findtext("name") if above[-1].tag == "Folder" else None)
                above[-1].remove(element)


def _feature(placemark: Element, folder: str | None) -> Record:
    given = {
        "name": placemark.findtext("name"),
        "description": placemark.findtext("description"),
        "folder": folder,
    }
    properties = {name: text for name, text in given.items() if text}
    properties |= {data.get("name", ""): data.findtext("value", "") for data in placemark.iter("Data")}
    properties |= {data.get("name", ""): data.text or "" for data in placemark.iter("SimpleData")}
    points = [
        re.split(r"\s*,\s*", point.findtext("coordinates", "").strip()) for point in placemark.iter("Point")
    ]
    shape = next((shape for shape in _OTHER_SHAPES if placemark.find(f".//{shape}") is not None), None)
    geometry: Record = {"type": "MultiPoint", "coordinates": points} if points else {"type": shape}
    if not points and shape == "Polygon":
        geometry = {"type": "MultiPolygon", "coordinates": list(map(_rings, placemark.iter("Polygon")))}
    return {"properties": properties, "geometry": geometry}


def _rings(polygon: Element) -> list[list[list[str]]]:
    rings = [
        *polygon.iterfind("outerBoundaryIs//coordinates"),
        *polygon.iterfind("innerBoundaryIs//coordinates"),
    ]
    return [
        [corner.split(",") for corner in re.sub(r"\s*,\s*", ",", ring.text or "").split()] for ring in rings
    ]

"""Which form a file has, by its first bytes. One that we know but cannot read is refused by name."""

import re
from enum import Enum, auto
from pathlib import PurePosixPath
from zipfile import ZipInfo

from edgemarket.errors import InputError
from edgemarket.readers.files import File, first_bytes, open_zip
from edgemarket.readers.formats import json_forms
from edgemarket.readers.reading import Reading
from edgemarket.readers.text import opening_text, wide_or_marked_encoding


class Form(Enum):
    TEXT = auto()
    JSON = auto()
    KML = auto()
    PARQUET = auto()
    WORKBOOK = auto()
    OLD_WORKBOOK = auto()
    SHAPEFILE = auto()
    GEOPACKAGE = auto()
    BINARY = auto()


_SIGNATURES = {
    b"PAR1": Form.PARQUET,
    b"\xd0\xcf\x11\xe0\xa1\xb1": Form.OLD_WORKBOOK,
    b"\0\0\x27\x0a\0\0\0\0": Form.SHAPEFILE,
    b"SQLite format 3\0": Form.GEOPACKAGE,
}
_AS_CSV, _UNPACK = "Save the table as CSV.", "Unpack it first."
_UNSUPPORTED_BYTES = {
    rb"%PDF-": ("a PDF", _AS_CSV),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"\x89PNG\r\n|\xff\xd8\xff.{3}(JFIF|Exif)|GIF8[79]a": ("a picture", ""),
    rb"ARROW1\0": ("an Arrow or Feather file", "Save it as Parquet."),
    rb"\x89HDF\r\n": ("an HDF5 file", _AS_CSV),
    rb"\x93NUMPY": ("a NumPy array", _AS_CSV),
    rb"\xd4\xc3\xb2\xa1\x02\0|\xa1\xb2\xc3\xd4\0\x02|\n\r\r\n.{4}M<\+": (
        "a packet capture",
        "Export its requests as CSV.",
    ),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _AS_CSV),
    rb".{4}.{28}OSMHeader|.{4}\n\tOSMHeader": ("OpenStreetMap's PBF", "Export its points as GeoJSON."),
    rb"version https?://git-lfs": ("a Git LFS pointer and not the file itself", "Download the real file."),
}
_UNSUPPORTED_MEMBERS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "content.xml": "an OpenDocument file (.ods)",
}
_XML_START = re.compile(r"<(\?xml|!--|!DOCTYPE|[A-Za-z][\w:.-]*(\s+[\w:.-]+=|>\s*<))", re.IGNORECASE)
_XML_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)")
_XML_KINDS = {"gpx": "GPX", "osm": "OpenStreetMap", "featurecollection": "GML", "workbook": "Excel 2003"}

# What a download has beside its table.
_NOTES = re.compile(
    r"(read_?me|lisez_?moi|licen[cs]e|copying|citation|notes?|meta_?data)(\W.*)?", re.IGNORECASE
)
_NOT_TABLES = frozenset(
    ".pdf .md .rst .rtf .doc .docx .htm .html .png .jpg .jpeg .gif .svg .xml .xsd .qml .qmd .qpj .qix .lyr .csvt .url "  # noqa: SIM905
    ".shx .dbf .prj .cpg .cst .sbn .sbx".split()
)
_SHORT_NOTE_BYTES = 20_000
_MOST_NESTED = 2


def recognise(file: File, reading: Reading) -> tuple[File, Form]:
    """The file to read, which for a zip is its one table."""
    for _ in range(_MOST_NESTED + 1):
        start = first_bytes(file)
        if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return file, _form_of(file, start)
        with open_zip(file) as archive:
            members = [member for member in archive.infolist() if member.filename[-1:] not in ("", "/")]
        names = {member.filename for member in members}
        if "xl/workbook.xml" in names:
            return file, Form.WORKBOOK
        for name in sorted(names & _UNSUPPORTED_MEMBERS.keys()):
            raise _unsupported(file, _UNSUPPORTED_MEMBERS[name], "Save it as .xlsx or CSV.")
        if len(members) > 1 and "doc.kml" in names and _only_links(File("doc.kml", file)):
            members = [member for member in members if member.filename != "doc.kml"]
        file = File(_table_among(members, reading), file)
        reading.place = str(file)
    raise InputError(f"{file} lies within too many archives. {_UNPACK}")


def _only_links(kml: File) -> bool:
    start = first_bytes(kml)
    return b"</kml>" in start and b"Placemark" not in start


def _unsupported(file: File, form: str, remedy: str) -> InputError:
    return InputError(f"{file} is {form}, which is not supported. {remedy}".rstrip())


def _form_of(file: File, start: bytes) -> Form:
    for signature, form in _SIGNATURES.items():
        if start.startswith(signature) and not file.name.lower().endswith(".shx"):
            return form
    for pattern, (name, remedy) in _UNSUPPORTED_BYTES.items():
        if re.match(pattern, start, re.DOTALL):
            raise _unsupported(file, name, remedy)
    if file.name.lower().endswith((".dbf", ".shx", ".prj")):
        raise _unsupported(file, "one part of a shapefile", "Give the .shp file, or a zip of them all.")
    if b"\0" in start and not wide_or_marked_encoding(start):
        return Form.BINARY
    text = opening_text(start)
    if not _XML_START.match(text):
        return Form.JSON if json_forms.looks_like_json(text) else Form.TEXT
    root = _XML_ROOT.search(re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL))
    name = root[1].lower() if root else ""
    if name == "kml" or "<Placemark" in text:
        return Form.KML
    if name in ("html", "head", "body", "table"):
        raise _unsupported(file, "an HTML page", f"Did the download fail? {_AS_CSV}")
    kind = f"XML ({_XML_KINDS[name]})" if name in _XML_KINDS else "XML"
    raise _unsupported(file, kind, "Of XML only KML is read. Save it as CSV or GeoJSON.")


def _table_among(members: list[ZipInfo], reading: Reading) -> str:
    paths = {member.filename: PurePosixPath(member.filename) for member in members}
    shown = [
        name for name, path in paths.items() if "__MACOSX" not in path.parts and not path.name.startswith(".")
    ]
    tables = [
        name
        for name in shown
        if paths[name].suffix.lower() not in _NOT_TABLES and not _NOTES.fullmatch(paths[name].name)
    ]
    short = {
        one.filename
        for one in members
        if one.filename.lower().endswith(".txt") and one.file_size < _SHORT_NOTE_BYTES
    }
    likely = [name for name in tables if name not in short] or tables or shown
    wanted = (reading.options.table or "").casefold()
    if len(likely) == 1 and not any(
        wanted in (name.casefold(), paths[name].name.casefold()) for name in shown
    ):
        name = likely[0]  # The user's choice, if any, may be of a sheet within it.
    else:
        name = reading.choose_table(shown if wanted else likely, "files")
    reading.note(f"the zip's {name!r} was read")
    reading.note_unread(tables, name, "files")
    return name

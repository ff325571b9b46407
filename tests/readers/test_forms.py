import gzip
import io
import json
import tarfile
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from edgemarket import InputError, limits
from edgemarket.readers.options import SiteOptions, TraceOptions
from edgemarket.readers.sites.site_list import read_sites
from edgemarket.readers.sources import fingerprint
from edgemarket.readers.workload.traces import read_trace
from tests.helpers import saved
from tests.readers import samples
from tests.readers.samples import HEADER, LAMBERT, PLACES, RECORDS, SITES, check_sites, workbook, zipped

FRAME = pd.DataFrame(RECORDS)
SHEET = [HEADER, *PLACES]
JSON_FORMS = [
    *(
        FRAME.to_json(orient=orient, force_ascii=False)
        for orient in ("records", "columns", "index", "split", "table")
    ),
    FRAME.to_json(orient="records", lines=True, force_ascii=False),
    "# Made in May\r" + "\r".join(map(json.dumps, RECORDS)),
    json.dumps(FRAME.to_dict("list")),
    json.dumps({"result": {"fields": [{"id": "lat"}], "records": RECORDS}}, indent=2),
    json.dumps(
        [
            {"id": i, "tags": {"operator": o, "cache_mb": c}, "at": {"lat": y, "lon": x}}
            for i, o, y, x, c in PLACES
        ]
    ),
    json.dumps(samples.features(), indent=1),
    "".join(f"\x1e{json.dumps(feature)}\n" for feature in samples.features()),
    json.dumps(
        {
            "spatialReference": {"wkid": 2154},
            "features": [
                {"attributes": one, "geometry": dict(zip("xy", LAMBERT(one["lon"], one["lat"]), strict=True))}
                for one in RECORDS
            ],
        }
    ),
]


def geoparquet():
    points = shapely.to_wkb(shapely.points(FRAME["lon"], FRAME["lat"]))
    return FRAME.drop(columns=["lat", "lon"]).assign(geometry=points).to_parquet()


def tarred():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("sites.csv"))
    return packed.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(text.encode(encoding) for text in JSON_FORMS for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(samples.kml(encoding=encoding) for encoding in ("UTF-8", "UTF-16", "ISO-8859-15")),
        workbook(Sites=SHEET),
        workbook(
            About=[["Sites, as of May"]], Empty=[], Sites=[["Paris"], [], *([None, *row] for row in SHEET)]
        ),
        workbook(Sites=[HEADER, PLACES[0], ("Pont", "Télé", "48,86", "2,35", "30"), PLACES[2]]),
        workbook(Sites=[HEADER, *((*row, number) for number, row in enumerate(PLACES))]),
        gzip.compress(workbook(Sites=SHEET)),
        zipped(
            {
                "data/sites.csv": SITES.encode("cp1252"),
                "README.md": "",
                "info.txt": "",
                "__MACOSX/._a.csv": "",
            }
        ),
        zipped({"sites.txt": SITES, "LICENSE": ""}, zipfile.ZIP_STORED),
        zipped({"sites.csv.gz": gzip.compress(SITES.encode())}),
        zipped({"sites.xlsx": workbook(Sites=SHEET)}),
        zipped({"doc.kml": samples.kml(), "files/icon.png": ""}),
        zipped(samples.shapefile_parts()),
        zipped(samples.shapefile_parts("cp1252")),
        zipped(samples.shapefile_parts("cp850") | {"sites.cpg": "850"}),
        samples.geopackage("sites", encoding="UTF-16"),
        samples.geopackage('a "layer"'),
        zipped({"sites.gpkg": samples.geopackage("sites")}),
        geoparquet(),
    ],
    ids=lambda _: "",
)
def test_sites_in_every_form(content):
    check_sites(read_sites(saved(content), SiteOptions())[0])


def test_a_shapefile_is_all_of_its_files():
    for name, content in samples.shapefile_parts().items():
        saved(content, name)
    check_sites(read_sites(Path("sites.shp"), SiteOptions())[0])
    before = fingerprint(Path("sites.shp"))
    Path("sites.prj").unlink()
    assert fingerprint(Path("sites.shp")) != before
    with pytest.raises(InputError, match="metres with no CRS"):
        read_sites(Path("sites.shp"), SiteOptions())
    with pytest.raises(InputError, match=r"Give the \.shp file"):
        read_sites(Path("sites.dbf"), SiteOptions())


def test_a_bare_list_of_features_needs_its_crs():
    path = samples.CASES / "feature-list.json"
    with pytest.raises(InputError, match="no CRS"):
        read_sites(path, SiteOptions())
    stations, _ = read_sites(path, SiteOptions(crs="EPSG:2056"))
    assert np.ptp(stations.position_m, axis=0) == pytest.approx([1200, 400], abs=1)


@pytest.mark.parametrize(
    "content",
    [
        workbook(old=SHEET[:2], new=SHEET),
        zipped({"old.csv": SITES[:60], "in/new": SITES}),
        zipped({"book.xlsx": workbook(old=SHEET[:2], new=SHEET)}),
        samples.geopackage("old", "new"),
        json.dumps({"old": RECORDS[:1], "new": RECORDS}),
    ],
    ids=lambda _: "",
)
def test_one_of_several_tables_must_be_chosen(content):
    with pytest.raises(InputError, match=r"several .*'old.*new'. Choose one with --set stations.table"):
        read_sites(saved(content), SiteOptions())
    check_sites(read_sites(saved(content), SiteOptions(table="NEW"))[0])
    with pytest.raises(InputError, match="has no 'nwe'"):
        read_sites(saved(content), SiteOptions(table="nwe"))


def test_a_workbooks_own_dates_and_numbers():
    lines = [(datetime(2024, 5, 20), 7.0, 1.234), (datetime(2024, 5, 20, 0, 0, 30), 7, "1,5")]
    trace, _ = read_trace(saved(workbook(log=[("time", "id", "size_mb"), *lines])), TraceOptions())
    assert (trace.names.tolist(), trace.time_s.tolist()) == (["7"], [0, 30])
    assert trace.logged_bytes.tolist() == [1_234_000, 1_500_000]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<sites><site lat="1,5" lon="2"/></sites>', "is XML"),
        ('<!-- made, by -->\n<gpx version="1.1"></gpx>'.encode("utf-16"), r"is XML \(GPX\)"),
        ("<!DOCTYPE html><html><body>Not found, sorry</body></html>", "is an HTML page"),
        (b"%PDF-1.7\n", "is a PDF"),
        (zipped({"content.xml": "", "mimetype": ""}), "is an OpenDocument file"),
        (zipped({"sites.xml": "<?xml version='1.0'?><a/>"}), r"\(sites.xml\) is XML"),
        (tarred(), "is a tar archive"),
        ('{"type": "Topology", "objects": {}}', "is TopoJSON"),
    ],
    ids=lambda _: "",
)
def test_a_form_that_is_not_supported_is_named(content, name):
    for read, options in ((read_sites, SiteOptions()), (read_trace, TraceOptions())):
        with pytest.raises(InputError, match=f"{name}.* not supported"):
            read(saved(content), options)


def square(x, y, side=0.002):
    return [
        [x + east * side, y + north * side] for east, north in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))
    ]


def as_polygon(lat, lon):
    return shapely.Polygon(square(lon, lat))


RING = "<Polygon><outerBoundaryIs><LinearRing><coordinates>{0},{1},0 {0},{1},0</coordinates></LinearRing>"


@pytest.mark.parametrize(
    "content",
    [
        samples.geojson(lambda *at: {"type": "Polygon", "coordinates": [square(*at)]}),
        samples.geojson(
            lambda *at: {"type": "MultiPolygon", "coordinates": [[square(*at), square(*at, 1e-3)]]}
        ),
        samples.geojson(lambda *at: {"rings": [square(*at)]}),
        samples.rows("wkt", lambda *at: f'"{as_polygon(*at).wkt}"'),
        samples.rows("geom", lambda *at: as_polygon(*at).wkb_hex),
        samples.rows(
            "geo_shape", lambda *at: '"{}"'.format(shapely.to_geojson(as_polygon(*at)).replace('"', '""'))
        ),
        samples.kml(RING + "</outerBoundaryIs></Polygon>"),
        zipped(samples.shapefile_parts(polygons=True)),
    ],
    ids=lambda _: "",
)
def test_polygons_are_read_by_their_centres(content):
    stations, reading = read_sites(saved(content), SiteOptions())
    samples.check_sites(stations)
    assert "each polygon is read as its centre" in reading.notes


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ("LINESTRING (0 0, 1 1)", "it is a LineString, not a point"),
        ("POLYGON ((0 x))", "Polygon is empty or damaged"),
    ],
)
def test_other_shapes_are_named(shape, cause):
    with pytest.raises(InputError, match=cause):
        read_sites(saved(samples.rows("wkt", lambda *_: f'"{shape}"')), SiteOptions())


def test_an_old_workbook_is_read_with_its_dates():
    check_sites(read_sites(saved(samples.old_workbook(notes=[["Source"]], sites=SHEET)), SiteOptions())[0])
    rows = [("time", "id"), (datetime(2025, 3, 14, 9), 7), (datetime(2025, 3, 14, 9, 1, 30), 7)]
    trace, _ = read_trace(saved(samples.old_workbook(log=rows)), TraceOptions())
    assert (trace.names.tolist(), trace.time_s.tolist()) == (["7"], [0, 90])
    with pytest.raises(InputError, match=r"cannot be read as an Excel workbook \(.xls\)"):
        read_sites(saved(samples.old_workbook(sites=SHEET)[:600]), SiteOptions())


def with_sheet(xml):
    sheet = f'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>{xml}'
    return zipped(
        samples.unzipped(workbook(a=SHEET)) | {"xl/worksheets/sheet1.xml": f"{sheet}</sheetData></worksheet>"}
    )


LARGE = " " * 200_000
LAUGHS = '<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><kml>&b;</kml>'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"sites.csv": SITES + LARGE * 2}), "more than 300,000 bytes"),
        (gzip.compress((SITES + "\n" * 10**7).encode()), "more than 300,000 bytes"),
        (gzip.compress(f'{{"a": 1{LARGE}}}'.encode()), "more than 100,000 bytes"),
        (gzip.compress(samples.kml(LARGE)), "more than 100,000 bytes"),
        (zipped({"sites.gpkg": samples.geopackage("a") + LARGE.encode()}), "more than 100,000 bytes"),
        (with_sheet(LARGE), "more than 100,000 bytes"),
        (
            with_sheet("".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in (1, 2))),
            "100,000 bytes",
        ),
        (with_sheet('<row r="999999999999"><c><v>1</v></c></row>'), "past the last"),
        (zipped({"sites.csv": SITES}, zipfile.ZIP_BZIP2), "another method"),
        (zipped({"a": zipped({"b": zipped({"c": zipped({"d": SITES})})})}), "too many archives"),
        (LAUGHS, "cannot be read as KML: EntitiesForbidden"),
    ],
    ids=lambda _: "",
)
def test_limits_hold_while_unpacking(content, cause, monkeypatch):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 100_000)
    monkeypatch.setattr(limits, "STREAM_BYTES", 300_000)
    with pytest.raises(InputError, match=cause):
        read_sites(saved(content), SiteOptions())


@pytest.mark.parametrize(
    "content",
    [with_sheet("<c/>" * 5000), zipped({"doc.kml": "<kml>" + "<a/>" * 5000})],
    ids=["workbook", "kml"],
)
def test_xml_is_measured_before_it_is_parsed(content, monkeypatch):
    monkeypatch.setattr(limits, "XML_TAGS", 4000)
    with pytest.raises(InputError, match="more than 4,000 XML tags"):
        read_sites(saved(content), SiteOptions())


def test_a_sheets_rows_are_counted_before_it_is_parsed():
    """The sheet is not well formed, so a parser would give another refusal."""
    with pytest.raises(InputError, match="more than 500,000 rows"):
        read_sites(saved(with_sheet("<" + "<row><c><v>1</v></c></row>" * 501_000)), SiteOptions())


def test_blank_lines_count_toward_the_limit_of_rows():
    with pytest.raises(InputError, match="more than 500,000 rows"):
        read_sites(saved(zipped({"sites.csv": SITES + "\n" * 10**7})), SiteOptions())


def test_a_zip_that_understates_a_size_gives_no_more():
    content = zipped({"sites.csv": SITES * 1000})
    size = len(SITES.encode()) * 1000
    with pytest.raises(InputError, match="Bad CRC"):
        read_sites(
            saved(content.replace(size.to_bytes(4, "little"), (99).to_bytes(4, "little"))), SiteOptions()
        )

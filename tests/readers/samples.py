"""One list of three sites and one trace of eight requests, written in the forms that people download."""

import io
import json
import sqlite3
import struct
import zipfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pyproj
import pytest
import shapefile
import xlwt

CASES = Path(__file__).with_name("cases")
HEADER = ("id", "operator", "lat", "lon", "cache_mb")
PLACES = [
    ("Gare", "Télé", 48.85, 2.35, 1200.5),
    ("Pont", "Télé", 48.86, 2.35, 30),
    ("Été", "Ouest", 48.85, 2.37, 0),
]
RECORDS = [dict(zip(HEADER, place, strict=True)) for place in PLACES]
SITES = "".join(",".join(map(str, row)) + "\n" for row in (HEADER, *PLACES))
LAMBERT = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform


def check_sites(stations):
    assert stations.ids == ["Gare", "Pont", "Été"]
    assert stations.cache_bytes.tolist() == [1_200_500_000, 30_000_000, 0]
    assert [stations.operators[number] for number in stations.operator] == ["Télé", "Télé", "Ouest"]
    assert stations.frame.centre == pytest.approx((2.35, 48.85))
    assert stations.position_m == pytest.approx(np.array([[0, 0], [0, 1112], [1468, 0]]), abs=1)


def rows(header, line):
    return "\n".join(
        [f"id,operator,cache_mb,{header}", *(f"{i},{o},{c},{line(lat, lon)}" for i, o, lat, lon, c in PLACES)]
    )


def features(shape=lambda *point: {"type": "Point", "coordinates": point}):
    return [
        {
            "type": "Feature",
            "properties": {"ID": i, "Operator": o, "cache_mb": c},
            "geometry": shape(lon, lat),
        }
        for i, o, lat, lon, c in PLACES
    ]


def geojson(shape, **more):
    return json.dumps({"type": "FeatureCollection", "features": features(shape), **more})


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def workbook(**sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(packed)
    return packed.getvalue()


def old_workbook(**sheets):
    book, packed, as_date = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for name, lines in sheets.items():
        sheet = book.add_sheet(name)
        for row, line in enumerate(lines):
            for column, value in enumerate(line):
                sheet.write(row, column, value, *[as_date] * isinstance(value, datetime))
    book.save(packed)
    return packed.getvalue()


def kml(shape="<Point><coordinates>\n {},{},0 </coordinates></Point>", encoding="UTF-8"):
    marks = "".join(
        f"<Placemark><name>{i}</name><description>{chr(10) * 30}</description>"
        f'<ExtendedData><Data name="operator"><value>{o}</value></Data>'
        f'<SchemaData><SimpleData name="cache_mb">{c}</SimpleData></SchemaData></ExtendedData>'
        f"{shape.format(lon, lat)}</Placemark>"
        for i, o, lat, lon, c in PLACES
    )
    start = f'<?xml version="1.0" encoding="{encoding}"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
    return f"{start}<Document><Folder><name>Paris</name>{marks}</Folder></Document></kml>".encode(encoding)


def shapefile_parts(encoding="utf-8", polygons=False):
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding=encoding) as writer:
        writer.field("id", "C")
        writer.field("operator", "C")
        writer.field("cache_mb", "N", decimal=1)
        for i, o, lat, lon, c in PLACES:
            x, y = LAMBERT(lon, lat)
            ring = [(x - 9, y - 9), (x - 9, y + 18), (x + 18, y - 9), (x - 9, y - 9)]
            writer.poly([ring]) if polygons else writer.point(x, y)
            writer.record(i, o, c)
    files = {f"sites.{suffix}": part.getvalue() for suffix, part in parts.items()}
    return files | {"sites.prj": pyproj.CRS(2154).to_wkt("WKT1_ESRI").encode()}


def geopackage(*layers, encoding="UTF-8"):
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"PRAGMA encoding = '{encoding}'")
        database.executescript("""
            CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);
            INSERT INTO gpkg_spatial_ref_sys VALUES (7, 'EPSG', 2154, '');
            CREATE TABLE gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id);
        """)
        for layer in layers:
            database.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', 'POINT', 7)", [layer])
            database.execute(f"CREATE TABLE [{layer}] (geom, id, operator, cache_mb)")
            for i, o, lat, lon, c in PLACES:
                with_envelope = struct.pack(
                    "<2sBBi4dBI2d", b"GP", 0, 3, 7, 0, 0, 0, 0, 1, 1, *LAMBERT(lon, lat)
                )
                database.execute(f"INSERT INTO [{layer}] VALUES (?, ?, ?, ?)", (with_envelope, i, o, c))
        database.commit()
        return database.serialize()


KEYS = "abacabda"
SIZES = {"a": 52000, "b": 7300, "c": 910000, "d": 1200}


def log(line, header="", step_s=5):
    """The line may have: time, date, since; key, number, size; user, ip; rating and took."""
    lines = []
    for place, key in enumerate(KEYS):
        time = 1_700_000_000 + step_s * place
        facts = {"time": time, "date": datetime.fromtimestamp(time, UTC), "since": step_s * place}
        facts |= {"key": key, "number": ord(key) - 86, "size": SIZES[key], "rating": place % 5 + 1}
        facts |= {"user": (7, 3, 9)[place % 3], "ip": f"192.0.2.{place % 3 + 1}", "took": 400 + place * 7 % 5}
        lines.append(line.format(**facts) + "\n")
    return header + "".join(lines)


def check_trace(trace, step_s=5, sized=True, clients=None):
    assert trace.content.tolist() == [0, 1, 0, 2, 0, 1, 3, 0]
    assert trace.time_s.tolist() == pytest.approx([step_s * place for place in range(8)])
    assert trace.size_bytes().tolist() == [SIZES[key] if sized else 100_000 for key in KEYS]
    assert clients is None or len(set(trace.client)) == clients

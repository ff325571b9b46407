import gzip
import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import zstandard

from edgemarket import InputError
from edgemarket.readers import sites
from edgemarket.readers.options import SiteOptions
from tests.helpers import load, saved

SITES = "id,operator,lat,lon,cache_mb\nGare,Télé,48.85,2.35,1200.5\nPont,Télé,48.86,2.35,30\nÉté,Ouest,48.85,2.37,0\n"
SEMICOLONS = SITES.replace(",", ";").replace(".", ",")
PLACES = [
    ("Gare", "Télé", 48.85, 2.35, 1200.5),
    ("Pont", "Télé", 48.86, 2.35, 30),
    ("Été", "Ouest", 48.85, 2.37, 0),
]
LAMBERT = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform


def rows(header, line):
    return "\n".join(
        [f"id,operator,cache_mb,{header}", *(f"{i},{o},{c},{line(lat, lon)}" for i, o, lat, lon, c in PLACES)]
    )


def geojson(shape, **more):
    features = [
        {
            "type": "Feature",
            "properties": {"ID": i, "Operator": o, "cache_mb": c},
            "geometry": shape(lon, lat),
        }
        for i, o, lat, lon, c in PLACES
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


@pytest.mark.parametrize(
    "content",
    [
        *(SITES.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        SITES.replace("\n", "\r\n"),
        SITES.replace("\n", "\r"),
        SITES.replace(",", "\t"),
        SITES.replace(",", " , "),
        SITES.replace("é", "e\u0301"),
        SITES.replace("Pont,Télé", "Pont,TÉLÉ."),
        SITES.replace("id,operator,lat,lon", "Code site,OPÉRATEUR, Latitude ,LNG"),
        SITES.replace("1200.5", '"1,200.5"'),
        "Sites, as of May\n\n" + SITES.replace("\nPont", "\n,,,,\n\nPont"),
        "".join(f"{number or ''},{line}\n" for number, line in enumerate(SITES.splitlines())),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1200", "1\u00a0200"),
        rows("geo_point_2d", lambda lat, lon: f'"{lat}, {lon}"'),
        rows("WKT", lambda lat, lon: f"POINT ({lon} {lat})"),
        geojson(lambda *point: {"type": "Point", "coordinates": [*point, 35]}),
        geojson(lambda *point: {"type": "MultiPoint", "coordinates": [point]}),
        geojson(
            lambda *point: {"type": "Point", "coordinates": LAMBERT(*point)},
            crs={"properties": {"name": "EPSG:2154"}},
        ),
        gzip.compress(SITES.encode()),
    ],
    ids=lambda _: "",
)
def test_sites_as_people_save_them(content):
    stations, _ = sites.read_sites(saved(content), SiteOptions())
    assert stations.ids == ["Gare", "Pont", "Été"]
    assert stations.cache_bytes.tolist() == [
        1_200_500_000,
        30_000_000,
        0,
    ]
    assert [stations.operators[number] for number in stations.operator] == ["Télé", "Télé", "Ouest"]
    assert stations.position_m == pytest.approx(np.array([[0, 0], [0, 1112], [1468, 0]]), abs=1)


def test_metres_need_a_crs_and_columns_can_be_mapped():
    path = saved(rows("E,N", lambda lat, lon: "{},{}".format(*LAMBERT(lon, lat))))
    mapped = SiteOptions(columns={"x": "e", "y": "n"})
    with pytest.raises(InputError, match="metres with no CRS"):
        sites.read_sites(path, mapped)
    stations, _ = sites.read_sites(path, mapped.model_copy(update={"crs": "2154"}))
    assert stations.position_m[1] == pytest.approx([0, 1112], abs=1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SITES.replace("30", "-30"), r"table.csv, line 3: cache_mb is negative"),
        (SITES.replace("Pont", "Gare"), r"line 3: duplicate id 'Gare', first on line 2"),
        (SITES.replace("48.86", "north"), r"line 3: lat 'north' is not a number"),
        (SITES.replace("48.86,2.35", "2.35,48.86"), r"line 3: .*swapped"),
        ("lat,lon\n144.9,-37.8\n", r"line 2: .*swapped"),
        (SITES.replace(",30", ",30,5"), r"line 3: 6 fields where 5"),
        ("x_m;y_m\n1,234;5\n", r"line 2: .*set stations.decimal"),
        ("x_m;y_m\n9.000;5\n", r"line 2: .*set stations.decimal"),
        (SITES.encode().replace(b"Pont", b"P\xf4nt"), "line 3: a stray byte"),
        ("name,height\na,3\n", r"needs columns for lat and lon.*'name', 'height'"),
        ("lat,lon,lat\n1,2,3\n", "two columns named 'lat'"),
        ("id,lat,lon\n", "is empty"),
        ("", "is empty"),
        (b"\x00\x01\x02\x00\x00\x00", "not a text file"),
        (gzip.compress(SITES.encode())[:-12], "cannot be read"),
        (zstandard.compress(SITES.encode())[:-5], "ends early"),
        ('{"type": "FeatureCollection", "features": [{"geometry": null}]}', "feature 1: .* is not a point"),
        ("lat,lon\n" + "1" * 1_000_001, "line 2: longer than the limit"),
    ],
    ids=lambda _: "",
)
def test_bad_sites_are_refused_by_place_and_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        sites.read_sites(saved(content), SiteOptions())


def test_bad_rows_are_skipped_only_on_request_and_then_reported():
    stations, reading = sites.read_sites(saved(SITES.replace("48.86", "")), SiteOptions(skip_bad_rows=True))
    assert stations.ids == ["Gare", "Été"]
    assert "skipped 1 bad rows (line 3: lat is empty)" in reading.assumptions()[-1]


def test_a_table_past_its_limit_is_refused(monkeypatch):
    monkeypatch.setattr(sites, "SCHEMA", replace(sites.SCHEMA, most_rows=2))
    with pytest.raises(InputError, match="more than 2 rows"):
        sites.read_sites(saved(SITES), SiteOptions())


def test_a_crop_keeps_what_is_near():
    crop = {"stations.crop": {"lat": 48.855, "lon": 2.35, "radius_m": 600}}
    stations = load(crop, sites=saved(SITES)).stations
    assert (stations.ids, stations.operators) == (["Gare", "Pont"], ["Télé"])

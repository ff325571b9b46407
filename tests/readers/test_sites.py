import gzip
from dataclasses import replace

import numpy as np
import pytest
import shapely
import zstandard

from edgemarket import InputError
from edgemarket.readers.options import SiteOptions
from edgemarket.readers.sites import site_list, site_rows
from tests.helpers import saved
from tests.readers.samples import CASES, LAMBERT, SITES, check_sites, geojson, rows

SEMICOLONS = SITES.replace(",", ";").replace(".", ",")


def sixtieths(degrees):
    seconds = round(degrees * 3600)
    return seconds // 3600, seconds // 60 % 60, seconds % 60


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
        rows("geo_point_2d", lambda lat, lon: f'"{ {"lon": lon, "lat": lat} }"'),
        rows("location", lambda lat, lon: f'"{{""latitude"": ""{lat}"", ""lng"": {lon}}}"'),
        rows("geom", lambda lat, lon: shapely.Point(lon, lat).wkb_hex),
        rows("lat,lon", lambda lat, lon: "{}°{}'{}\"N,{}E{}'{}''".format(*sixtieths(lat), *sixtieths(lon))),
        rows(
            "coordinates", lambda lat, lon: "E {} {} {} N {} {} {}".format(*sixtieths(lon), *sixtieths(lat))
        ),
        rows(
            "LAT_DEGREES,LAT_MINUTES,LAT_SECONDS,LAT_DIRECTION,Long (deg),Long (min),Long (sec)",
            lambda lat, lon: "{},{},{},North,{},{},{}".format(*sixtieths(lat), *sixtieths(lon)),
        ),
        SITES.replace("1200.5", "1.2005 GB").replace(",30", ",30mb"),
        SITES.replace(",", "::"),
        SITES.replace(",", " "),
        SITES.replace("operator", "Licence holder"),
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
    stations, _ = site_list.read_sites(saved(content), SiteOptions())
    check_sites(stations)


def test_metres_need_a_crs_and_columns_can_be_mapped():
    path = saved(rows("E,N", lambda lat, lon: "{},{}".format(*LAMBERT(lon, lat))))
    mapped = SiteOptions(columns={"x": "e", "y": "n"})
    with pytest.raises(InputError, match="metres with no CRS"):
        site_list.read_sites(path, mapped)
    stations, _ = site_list.read_sites(path, mapped.model_copy(update={"crs": "2154"}))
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
        ("lat;lon\n51°15'E;19°30'N\n", "try --set stations.columns.lat=lon --set stations.columns.lon=lat"),
        ("lat;lon\n51°75'N;19°30'E\n", "not a number or an angle"),
        ("lat,m,lon,m\n51,15,1,30\n", "minutes. If so, use --set stations.columns.lat_minutes=2 "),
        ("a,46.2,7.1\nb,46.3,7.2\n", "the latitude could be field 2 or field 3"),
        ("id,lat,lon\na,46.2,7\na,46.2002,7\nb,46.3,7\n", r"22 m away\n.*stations.merge_m=30"),
        ('// Made in May\n[\n {\n  "lat": 1,\n  "lon": 2\n }\n]', "is not valid JSON"),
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
        site_list.read_sites(saved(content), SiteOptions())


def test_bad_rows_are_skipped_only_on_request_and_then_reported():
    stations, reading = site_list.read_sites(
        saved(SITES.replace("48.86", "")), SiteOptions(skip_bad_rows=True)
    )
    assert stations.ids == ["Gare", "Été"]
    assert "skipped 1 bad rows (line 3: lat is empty)" in reading.assumptions()[-1]


def test_a_table_past_its_limit_is_refused(monkeypatch):
    monkeypatch.setattr(site_rows, "SCHEMA", replace(site_rows.SCHEMA, most_rows=2))
    with pytest.raises(InputError, match="more than 2 rows"):
        site_list.read_sites(saved(SITES), SiteOptions())


@pytest.mark.parametrize(
    ("name", "operators", "centre"),
    [
        ("cells-no-header.csv", {"1": 3, "2": 3}, (7.104, 46.203)),
        ("company.csv", {"Alpha": 3, "Beta": 3}, (7.103, 46.204)),
        ("dict-point.csv", {"ALPHA": 3, "Beta": 2}, (7.104, 46.203)),
        ("dms.csv", {"operator-1": 5}, (19.5 + 20 / 3600, 51.25 + 14 / 3600)),
    ],
)
def test_registers_of_each_kind(name, operators, centre):
    stations, _ = site_list.read_sites(CASES / name, SiteOptions())
    assert dict(zip(stations.operators, np.bincount(stations.operator), strict=True)) == operators
    assert stations.frame.centre == pytest.approx(centre)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("a,-37.5,144.5\nb,-37.5,144.6\n", {}),
        ("a;144,5;-37,5\nb;144,6;-37,5\n", {}),
        ("a|37|30|0|S|144|30|0|E\nb|37|30|0|S|144|36|0|E\n", {}),
        ("a,144.5,-37.5,12.5\nb,144.6,-37.5,30.5\n", {"lat": 3, "lon": 2}),
    ],
)
def test_sites_with_no_header(content, columns):
    stations, _ = site_list.read_sites(saved(content), SiteOptions(columns=columns))
    assert (stations.ids, stations.frame.centre) == (["a", "b"], (144.5, -37.5))


def test_a_western_hemisphere_counts_even_at_zero_degrees():
    for header, row in (("", "-0,30"), (",lon_dir", "0,30,W")):
        path = saved(f"lat_deg,lat_min,lon_deg,lon_min{header}\n51,30,{row}\n")
        assert site_list.read_sites(path, SiteOptions())[0].frame.centre == (-0.5, 51.5)


def test_a_networks_code_holds_within_its_country():
    path = saved("mcc,net,lat,lon\n228,1,46.2,6.1\n208,1,46.2,6.1\n")
    assert site_list.read_sites(path, SiteOptions())[0].operators == ["208-1", "228-1"]


def test_every_unused_column_is_listed():
    path = saved("id,name,Holder,lat,lon,geometry,\na,Gare,Alpha,46.2,7.1,POINT (7.1 46.2),x\n")
    notes = site_list.read_sites(path, SiteOptions())[1].assumptions()
    assert notes[1] == "stations: ignored as unused: 'name', 'Holder', 'geometry', field 7 (x)."


def register(column, values):
    rows = (f"s{row},46.{row},7.1,{value},{['LTE', '5G'][row % 2]}" for row, value in enumerate(values * 2))
    return site_list.read_sites(saved("\n".join([f"id,lat,lon,{column},mode", *rows])), SiteOptions())


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("Konzession", ["Alpha AG", "Beta", "Gamma SA"]),
        ("op_nr", ["1", "2", "3"]),
        ("Holder", ["A", "B", "A"]),
    ],
)
def test_a_column_that_may_name_the_operators_is_warned_of(column, values):
    (warning,) = [one for one in register(column, values)[1].warnings if "may be" in one]
    assert f"'{column}'" in warning
    assert f"--set stations.columns.operator={column}" in warning
    assert "mode" not in warning


@pytest.mark.parametrize(("column", "values"), [("status", ["built", "planned"]), ("floors", ["1", "2"])])
def test_other_columns_of_few_values_are_not(column, values):
    assert not [one for one in register(column, values)[1].warnings if "may be" in one]


@pytest.mark.parametrize("nothing", ["", "n/a", "NA", "-", "?", "null", "Unknown"])
def test_a_cell_with_nothing_in_it_takes_the_default(nothing):
    text = "id,lat,lon,operator,tier,cache_gb,backhaul_mbps,hub\na,46.2,7.1,x,macro,5,70,h\nb,46.21,7.1"
    stations, reading = site_list.read_sites(saved(text + f",{nothing}" * 5), SiteOptions())
    assert (stations.cache_bytes.tolist(), stations.backhaul_bps.tolist()) == ([5e9, 1e9], [70e6, 10e6])
    assert (stations.operators, stations.hub_names, stations.macro.sum()) == (["unnamed", "x"], ["h", ""], 1)
    assert sum("empty cells of" in note for note in reading.notes) == 5

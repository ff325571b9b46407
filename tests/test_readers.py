import bz2
import gzip
import json
import lzma
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import zstandard

import edgemarket
from edgemarket import InputError
from edgemarket.readers import contents, sites, traces
from edgemarket.readers.options import ContentOptions, SiteOptions, TraceOptions
from edgemarket.scenario.inspection import inspect
from tests.helpers import data, load, run

SITES = "id,operator,lat,lon,cache_mb\nGare,Télé,48.85,2.35,1200.5\nPont,Télé,48.86,2.35,30\nÉté,Ouest,48.85,2.37,0\n"
SEMICOLONS = SITES.replace(",", ";").replace(".", ",")
PLACES = [
    ("Gare", "Télé", 48.85, 2.35, 1200.5),
    ("Pont", "Télé", 48.86, 2.35, 30),
    ("Été", "Ouest", 48.85, 2.37, 0),
]
LAMBERT = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform


def saved(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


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


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("size_mb", (2, 30)),
        ("Size (GB)", (0.002, 0.03)),
        ("bytes", (2_000_000, 30_000_000)),
        ("length_s", (16, 240)),
    ],
)
def test_sizes_in_any_unit(header, cells):
    text = f"video_id;category;{header};views\na; UNA ;{cells[0]};1.500.000\nb;Music;{cells[1]};500.000\n".replace(
        "0.0", "0,0"
    )
    catalogue, _ = contents.read_contents(saved(text.replace("500,000", "500.000")), ContentOptions())
    assert catalogue.size_bytes.tolist() == [2_000_000, 30_000_000]
    assert catalogue.popularity.tolist() == [
        0.75,
        0.25,
    ]
    assert catalogue.providers == ["Music", "UNA"]


REQUESTS = [
    (1_700_000_000, "007", 50),
    (1_700_000_060, "7", 20),
    (1_700_003_600, "007", 0),
    (1_700_003_601, "7", 30),
]


def dated(form):
    return [(pd.Timestamp(time, unit="s").strftime(form), key, size) for time, key, size in REQUESTS]


def lines(template, requests=REQUESTS, header=""):
    return header + "".join(template.format(*request) + "\n" for request in requests)


def parquet():
    frame = pd.DataFrame(REQUESTS, columns=["time", "key", "size"])
    return frame.assign(time=pd.to_datetime(frame["time"], unit="s")).to_parquet()


CSV = lines("{},{},{}", header="timestamp,url,bytes\n")
LOG = 'h - - [{} +0100] "GET {} HTTP/1.0" 200 {}'


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        *(pack(CSV.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress, zstandard.compress)),
        zstandard.compress(CSV[:30].encode()) + zstandard.compress(CSV[30:].encode()),
        lines("{} {} {}"),
        lines("{},{},{}", REQUESTS[::-1]),
        lines("{}000\t{}\t{}", header="Time\tObject ID\tSize\tunused\n"),
        *(
            lines("{};{};{}", dated(form), "time;id;size\n")
            for form in ("%FT%TZ", "%d/%m/%Y %T", "%m/%d/%Y %I:%M:%S %p")
        ),
        lines("{};{};{}", dated("%d.%m.%Y;%T"), "date;time;id;size\n"),
        lines(LOG, dated("%d/%b/%Y:%T")).replace(" 200 0", " 304 -"),
        lines(LOG + ' "http://a/" "Agent \\"1\\""', dated("%d/%b/%Y:%T")),
        parquet(),
    ],
    ids=lambda _: "",
)
def test_traces_in_every_form(content):
    trace, _ = traces.read_trace(saved(content), TraceOptions())
    assert trace.names[trace.content].tolist() == ["007", "7", "007", "7"]
    assert trace.time_s.tolist() == [0, 60, 3600, 3601]
    assert trace.size_bytes().tolist() == [50, 20, 50, 30]


def test_oracle_general_and_lists_of_keys():
    records = np.array(
        [(5, 2**63 + 1, 9, 3), (6, 2**63 + 2, 8, -1), (8, 2**63 + 1, 9, -1)], "<u4,<u8,<u4,<i8"
    ).tobytes()
    trace, _ = traces.read_trace(saved(zstandard.compress(records)), TraceOptions())
    assert (trace.content.tolist(), trace.time_s.tolist(), trace.logged_bytes.tolist()) == (
        [0, 1, 0],
        [0, 1, 3],
        [9, 8, 9],
    )
    with pytest.raises(InputError, match="whole oracleGeneral records"):
        traces.read_trace(saved(records[:-1]), TraceOptions())
    keys = traces.read_trace(saved("a b\nid\n\n#1\na b\n"), TraceOptions())[0]
    assert keys.names[keys.content].tolist() == ["a b", "id", "#1", "a b"]


def test_day_and_month_must_be_told_apart():
    path = saved("time,id\n01/02/2024 10:00,a\n02/02/2024 10:00,b\n")
    with pytest.raises(InputError, match="day and month"):
        traces.read_trace(path, TraceOptions())
    for day_first, days in ((True, 1), (False, 31)):
        trace, _ = traces.read_trace(path, TraceOptions(day_first=day_first))
        assert trace.time_s[1] == days * 86400


def test_a_spreadsheets_days_must_be_told_from_seconds():
    path = saved("time,id\n45365.25,a\n45365.75,b\n")
    with pytest.raises(InputError, match="time_unit"):
        traces.read_trace(path, TraceOptions())
    assert traces.read_trace(path, TraceOptions(time_unit="days"))[0].time_s[1] == pytest.approx(43_200)


def test_demand_by_epoch_and_station():
    demand = saved("Station;Content;Rate per s;Epoch\ns1;c1;0,01;\nS1;c1;0,02;1\ns2;c2;0,04;1\n")
    scenario = load({"stations.count": 2}, demand=demand)
    assert scenario.epochs == 2
    assert [sorted(scenario.demand.at(epoch).rate_per_s) for epoch in (0, 1)] == [[0, 0.01], [0.03, 0.04]]
    with pytest.raises(InputError, match="line 4: unknown content 'c2'"):
        load({"contents.count": 1}, demand=demand)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "[market]\nreserve_prize = 1",
            r"s.toml: unknown key 'market.reserve_prize'. Did you mean 'reserve_price'",
        ),
        ("cache_mb = 1", "Did you mean 'stations.cache_mb'"),
        ("[stations]\ncache_mb = -1", "stations.cache_mb = -1"),
        ("[stations]\ncount = 1_000_000_000", "stations.count"),
        ("[demand]\nload = nan", "demand.load"),
        ('model = "flwo"', "Did you mean 'flow'"),
        ("[providers.nobody]", "'nobody' is not one of provider-1"),
        ("format = 2", "format 2"),
        ("epochs = ", "not valid TOML"),
        ('[stations]\nfile = "gone.csv"', "gone.csv cannot be read"),
    ],
)
def test_a_bad_scenario_is_refused_by_key(text, cause):
    with pytest.raises(InputError, match=cause):
        edgemarket.load_scenario(saved(text, "s.toml"))


def test_an_empty_scenario_file_is_refused():
    Path("empty.toml").write_text("# nothing\n")
    with pytest.raises(edgemarket.InputError, match="is empty"):
        edgemarket.load_scenario("empty.toml")


def test_demand_may_type_a_name_otherwise_than_the_sites():
    sites = {"operator": ["Free Mobile", "SFR"], "x_m": [0, 100], "y_m": [0, 0]}
    demand = {"operator": ["ｓｆｒ", "free  mobile."], "station": "S1", "content": "c1", "rate_per_s": [1, 2]}
    scenario = edgemarket.load_scenario(sites=sites, demand=demand)
    assert scenario.demand.zones.operator.tolist() == [0, 1]
    assert scenario.demand.at(0).rate_per_s.tolist() == [2, 1]


def test_a_scenario_saved_on_windows():
    Path("tables").mkdir()
    saved(SITES, "tables/sites.csv")
    text = "Model = 'Queue'\r\n[Stations]\r\nFile = 'tables\\sites.csv'\r\n[operators.'Télé']\r\nlease_share = 0.5\r\n"
    scenario = edgemarket.load_scenario(saved(text.encode("utf-16"), "s.toml"))
    assert scenario.settings.model == "queue"
    assert scenario.operator_settings(1).lease_share == 0.5


def test_generated_demand_has_the_stated_load_and_taste():
    result = run({"policy": "mpc-msa", "stations.cache_mb": 0, "stations.count": 60, "demand.load": 0.4})
    loads = result["loads"]["load"]
    assert 0.2 <= loads.min() < 0.25
    assert 0.55 < loads.max() <= 0.6
    same, varied = (load({"demand.taste": taste}).demand.at(0).share.toarray() for taste in (0, 1))
    assert len(same) == 1
    assert len(np.unique(varied, axis=0)) == 9
    assert np.allclose(np.sort(varied), np.sort(same))


@pytest.mark.parametrize(
    ("kind", "name", "facts"),
    [
        (
            "sites",
            "paris-sites.csv",
            {"rows": 2014, "operators": {"BOUYGUES": 566, "FREE MOBILE": 549, "SFR": 450, "Orange": 449}},
        ),
        ("sites", "tartu-cells.geojson", {"rows": 1996, "operators": {"1": 705, "2": 606, "3": 685}}),
        ("sites", "melbourne-sites.csv", {"rows": 125}),
        ("contents", "youtube-2007.tsv", {"rows": 4066}),
        ("trace", "nasa-1995.tsv.gz", {"rows": 30_969, "contents": 2088}),
        ("trace", "wiki-cdn.txt", {"rows": 10_000}),
        ("trace", "web07-keys.txt", {"rows": 76_118}),
    ],
)
def test_the_public_files_are_understood_and_run(kind, name, facts):
    assert inspect(kind, data(name), {}).items() >= facts.items()
    result = run({"policy": "popular", "epochs": 2 if kind == "trace" else 1}, **{kind: data(name)})
    assert result.summary["mean_delay_s"] > 0

"""Kinds of file that are easy to misread in silence, each in several shapes, with the right values."""

import gzip
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket import InputError, limits
from edgemarket.readers import sources
from edgemarket.readers.documents import parse_assignments
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.workload.traces import read_trace
from edgemarket.scenario.inspection import inspect
from tests.helpers import data, load, run, saved
from tests.readers.samples import CASES, check_trace, log

TOWN = CASES / "town.csv"


def facts(source, kind="trace", **changes):
    return inspect(kind, saved(source) if isinstance(source, str) else source, changes)


def read(text):
    return read_trace(saved(text), TraceOptions())


def warnings(found):
    return [note for note in found["assumptions"] if note.startswith("warning")]


def advised(message):
    return parse_assignments(
        [shlex.split(one)[0].rstrip(".") for one in re.findall(r"--set (\S+=\S+)", message)]
    )


def test_requests_from_another_town_are_refused():
    with pytest.raises(InputError, match=r"120 of 120 requests lie far from every site, about 122 km"):
        load({}, sites=TOWN, trace=CASES / "far_requests.csv")
    with pytest.raises(InputError, match=r"all 120 requests lie outside the crop, about 122 km"):
        load({"stations.crop.radius_m": 1000}, sites=TOWN, trace=CASES / "far_requests.csv")
    assert (
        len(load({"trace.max_distance_m": 2e5}, sites=TOWN, trace=CASES / "far_requests.csv").requests) == 120
    )


@pytest.mark.parametrize("table", ["trace", "demand", "movement"])
def test_a_few_far_rows_are_counted_and_left_out(table):
    rows = pd.DataFrame({"time": range(10), "user": "u", "lat": [46.501] * 7 + [46.683] * 3, "lon": 9.8})
    scenario = load({}, sites=TOWN, **{table: rows.assign(content="a") if table == "trace" else rows})
    assert re.search(r"3 of 10 \w+ lie far from every site, about 19.7 km", scenario.warnings[0])
    assert table != "trace" or len(scenario.requests) == 7


def test_sites_that_are_far_apart_reach_further():
    sites, trace = {"x_m": [0, 20_000], "y_m": [0, 0]}, {"id": ["a", "a"], "x_m": [9000, 0], "y_m": [0, 9000]}
    assert not load({}, sites=sites, trace=trace).warnings


def test_requests_with_no_user_are_spread():
    assert facts(CASES / "no_user.csv")["clients"] == 10
    zone = load({}, sites=TOWN, trace=CASES / "no_user.csv").demand.zone
    assert np.bincount(zone).max() < 20


@pytest.mark.parametrize("nobody", ["", "NA", "-", "null", "anonymous", "\\N"])
def test_a_row_with_no_user_is_its_addresss(nobody):
    rows = [f"{nobody},10.0.0.1", f"{nobody},10.0.0.2", f"{nobody},10.0.0.1", "u,10.0.0.3", "u,10.0.0.4"]
    client = read("url,user,ip\n" + "".join(f"/a,{row}\n" for row in rows))[0].client
    assert pd.factorize(client)[0].tolist() == [0, 1, 0, 2, 2]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("host,path\n", "{},/a"),
        ("ip,Host,uri\n", "10.0.0.1,{},/a"),
        ("server_name,request\n", "{},GET /a HTTP/1.1"),
        ("#Fields: c-ip cs-host cs-uri-stem\n", "10.0.0.1 {} /a"),
        ("", '{}:443 10.0.0.1 - - [14/Mar/2025:09:00:00 +0000] "GET /a HTTP/1.1" 200 5'),
        ("", '{{"ClientRequestHost": "{}", "ClientRequestURI": "/a"}}'),
    ],
)
def test_one_path_on_two_hosts_is_two_contents(header, line):
    def names(*hosts):
        trace, _ = read(header + "".join(line.format(f"{host}.example") + "\n" for host in hosts))
        return trace.names[trace.content].tolist()

    assert names("x", "y", "X") == ["x.example/a", "y.example/a", "x.example/a"]
    assert names("x", "x") == ["/a", "/a"]


def test_a_host_may_be_the_client():
    found = facts("host,url\n" + "".join(f"pc{n}.some.edu,/a\n" for n in range(9)))
    assert (found["clients"], found["contents"]) == (9, 1)


def test_counts_and_times_under_other_names():
    found = facts(CASES / "counted.csv")
    assert (found["rows"], found["duration_s"], warnings(found)) == (150, 490, [])


@pytest.mark.parametrize("count", ["count", "Requests", "num_requests", "requestCount"])
@pytest.mark.parametrize(("time", "step"), [("logged_at", 1), ("Event Time", 1), ("start_ts_ms", 1000)])
def test_a_counted_row_is_so_many_rows(count, time, step):
    rows = zip(range(0, 40 * step, 10 * step), "abca", (2, 0, 1, 3), strict=True)
    trace, _ = read(f"{time},key,{count}\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    assert "".join(trace.names[trace.content]) == "aacaaa"
    assert trace.time_s.tolist() == [0, 0, 20, 30, 30, 30]


def test_counts_past_the_limit_are_refused_before_they_are_made():
    with pytest.raises(InputError, match=f"counts more than {limits.REQUESTS:,} requests"):
        read("key,count\na,1e15\n")


@pytest.mark.parametrize(
    ("column", "cells", "role"),
    [
        ("views", "5 9 5", "count"),
        ("seen", "2025-01-01 2025-01-02 2025-01-03", "time"),
        ("resp_kb", "5 9 5", "size_bytes"),
        ("subscriber_hash", "x y x", "client"),
        ("serving_cell", "t1 t2 t1", "station"),
    ],
)
def test_an_unread_column_that_may_matter_is_named_with_the_way_to_read_it(column, cells, role):
    text = f"key,{column}\n" + "".join(
        f"{key},{cell}\n" for key, cell in zip("aba", cells.split(), strict=True)
    )
    (warning,) = warnings(facts(text))
    assert facts(text, **advised(warning))["columns"][role] == column
    assert not warnings(facts(text, **{f"trace.columns.{role}": False}))


def walks(line, header=""):
    """Three vehicles that move a little at a time."""
    random = np.random.default_rng(0)
    place = random.uniform(0, 0.1, (3, 2)) + random.normal(0, 2e-4, (40, 3, 2)).cumsum(axis=0) + (46.5, 9.8)
    rows = (
        line.format(
            car=car + 1, lat=f"{lat:.5f}", lon=f"{lon:.5f}", time=1741942800 + 60 * step, up=400 + step % 7
        )
        for step, cars in enumerate(place)
        for car, (lat, lon) in enumerate(cars)
    )
    return header + "\n".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "gps_track.txt").read_text(),
        walks("{car},{time},{lon},{lat}"),
        walks("taxi{car};{time};{lat};{lon}"),
        walks("{time} {lat} {lon}"),
        walks("{lat},{lon},0,{up},{time}"),
        walks("{car},{time},{lat},{lon}", "id,time,lat,lon\n"),
        walks("{time},{lat},{lon}", "timestamp,latitude,longitude\n"),
    ],
    ids=lambda _: "",
)
def test_a_gps_track_is_refused(text):
    with pytest.raises(InputError, match="GPS track"):
        read(text)


def test_requests_with_places_are_no_track():
    text = (CASES / "located.csv").read_text()
    contents = facts(text)["contents"]
    assert facts(text.replace("content", "id"))["contents"] == contents
    headless = facts(text.partition("\n")[2])
    assert (headless["contents"], len(warnings(headless))) == (contents, 2)


def test_haproxys_log():
    found = facts(CASES / "haproxy.log")
    assert [found[key] for key in ("rows", "contents", "clients", "duration_s")] == [60, 6, 8, 177]
    assert found["requested_mb"] == pytest.approx(0.21)


HAPROXY = "{ip}:4{took} [{date:%d/%b/%Y:%T}.120] in web/a 0/0/-1/4/+9 200 {size} - - ---- 2/1/0/0/0 0/0 "
GET, ISO = '"GET /{key} HTTP/1.1"', "{date:%Y-%m-%dT%T}.186641Z"
BALANCER = (
    ISO
    + ' app/lb/50dc {ip}:2{took} 10.0.0.1:80 0.000 0.001 -1 200 - 34 {size} "GET https://a.example:443/{key} h"'
)
CADDY = '"request": {{"remote_ip": "{ip}", "remote_port": "4{took}", "host": "a.example", "uri": "/{key}"}}, '
CADDY += '"bytes_read": 0, "user_id": "", "duration": 0.{took}, "size": {size}, "status": 200}}'


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", HAPROXY + GET),
        (
            "Mar  4 09:00:00 lb haproxy[9]: Proxy in started.\n",
            "Mar  4 09:00:00 lb haproxy[9]: " + HAPROXY + GET,
        ),
        (
            "",
            "2025-03-14T09:00:00.1+01:00 lb haproxy[9]: "
            + HAPROXY
            + "{{a.example|Some One/2 (x; y)}} "
            + GET,
        ),
        ("", "<134>1 2025-03-14T09:00:00Z lb haproxy 9 - - " + HAPROXY + "{{}} {{text/html}} " + GET),
        ("", BALANCER + ' "Some One/2 (x)" - -'),
        ("", "h2 " + BALANCER + ' "curl/8" ECDHE TLSv1.2 arn:x "Root=1-5" "a.example" "-" 0 ' + ISO),
        (
            "",
            "f" * 64
            + " b [{date:%d/%b/%Y:%T} +0000] {ip} - 3E57 REST.GET.OBJECT {key} "
            + GET
            + " 200 - {size} 9",
        ),
        ("", "Mar 14 09:00:00 web nginx: {ip} - - [{date:%d/%b/%Y:%T} +0000] " + GET + " 200 {size}"),
        (
            '{"level": "info", "ts": 1.5, "logger": "tls", "msg": "cleaning"}\n',
            '{{"level": "info", "ts": {time}.5, "logger": "http.log.access", "msg": "handled request", '
            + CADDY,
        ),
        ("", "{date:%Y/%m/%d %T}.520\tINFO\thttp.log.access.log0\thandled request\t{{" + CADDY),
        (
            "",
            '{{"CacheResponseBytes": 7, "ClientIP": "{ip}", "ClientRequestBytes": 9, "ClientRequestHost": "a.example", '
            '"ClientRequestURI": "/{key}", "EdgeEndTimestamp": 1, "EdgeResponseBytes": {size}, '
            '"EdgeStartTimestamp": {time}000000000, "RayID": "8{time}"}}',
        ),
    ],
    ids=lambda _: "",
)
def test_the_logs_of_proxies_and_cdns(header, line):
    trace, reading = read(log(line, header))
    check_trace(trace, clients=3)
    assert (trace.names.tolist(), reading.warnings) == (["/a", "/b", "/c", "/d"], [])


def test_no_position_is_advised_or_taken_where_free_text_shifts_the_fields():
    lines = [
        f"{1741942800 + n} 10.0.0.1 {'Some One ' * (n % 3)}agent 200 /{n % 4} 5{n % 4}00" for n in range(30)
    ]
    for columns in ({}, {"trace.columns.content": 5}):
        with pytest.raises(InputError, match=r"is not the .* in all of them") as refusal:
            facts("\n".join(lines), **columns)
        assert "--set" not in str(refusal.value)


def test_traffic_that_is_given_as_a_trace_is_sent_to_the_right_flag():
    with pytest.raises(InputError, match="goes in --demand") as refusal:
        facts(CASES / "cell_hours.csv")
    assert "content=traffic_mb" not in str(refusal.value)


def test_lengths_in_ms_give_sizes():
    size_mb = load({}, contents=CASES / "lengths_ms.csv").contents.size_bytes / 1e6
    assert (len(size_mb), set(size_mb), (size_mb == 30).sum()) == (20, {2, 4, 6, 8, 30}, 2)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("duration_ms", (120_000, 240_000)),
        ("length", (120_000, 240_000)),
        ("Runtime (min)", (2, 4)),
        ("videoLengthSeconds", (120, 240)),
        ("clip_duration", ("2:00", "PT4M")),
        ("duration_us", (120e6, 240e6)),
    ],
)
def test_a_length_in_any_unit_in_a_catalogue_or_a_trace(column, cells):
    table = {"video_id": ["a", "b"], "play_time_ms": [5, 6], column: cells}
    for role in ("contents", "trace"):
        assert load({}, **{role: table}).contents.size_bytes.tolist() == [15e6, 30e6]


@pytest.mark.parametrize("footer", ["Total,,704000", "```"])
def test_a_catalogues_footer_is_no_content(footer):
    assert facts((CASES / "lengths_ms.csv").read_text() + footer, "contents")["contents"] == 20


def test_a_requests_duration_is_no_length():
    assert load({}, trace={"url": list("aaa"), "duration": [1, 2, 3]}).contents.size_bytes.tolist() == [1e5]


def test_places_with_no_sites_say_what_to_do():
    with pytest.raises(InputError, match=r"located.csv has latitudes .* no site list.*--sites") as refusal:
        load({}, trace=CASES / "located.csv")
    assert load(advised(str(refusal.value)), trace=CASES / "located.csv").requests.places is None
    with pytest.raises(InputError, match="unknown station 't1', and there is no site list"):
        load({}, demand=CASES / "cell_hours.csv")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_long_read_says_how_long_after_its_first_rows(pack, monkeypatch, caplog):
    random = np.random.default_rng(0)
    path = saved(
        pack("".join(json.dumps({"id": n}) + "\n" for n in random.integers(10, 99, 5000).tolist()).encode())
    )
    monkeypatch.setattr(sources, "_LONG_S", 0.0)
    monkeypatch.setattr(sources.read_tables, "__defaults__", (500,))
    facts(path)
    assert re.fullmatch(r".* has about 5,000 rows. Reading the rest will take about \d+ s.", *caplog.messages)


@pytest.mark.slow
def test_public_files_run_as_they_are():
    milan = load(sites=data("milan-squares.geojson"), demand=data("milan-traffic.csv"))
    assert (len(milan.stations), milan.epochs, milan.warnings) == (100, 1344, [])
    table = pd.read_csv(data("milan-traffic.csv"), index_col=0)
    asked = milan.demand.at(5)
    zone_bytes = asked.rate_per_s * (asked.share @ asked.size_bytes)[asked.taste]
    assert np.sort(zone_bytes / zone_bytes.sum()) == pytest.approx(
        np.sort(table.iloc[5] / table.iloc[5].sum())
    )
    assert edgemarket.run(milan.changed({"epochs": 1}), runtime="local").summary["hit_ratio"] > 0

    melbourne = load(
        "demo", {"epochs": 1}, sites=data("melbourne-sites.csv"), demand=data("melbourne-users.csv")
    )
    assert (len(melbourne.demand.zones), melbourne.warnings) == (816, [])

    videos = run("demo", {"policy": "lru"}, trace=data("kuairand-2022.parquet")).summary
    assert (videos["requests"], [note for note in videos["assumptions"] if "warning" in note]) == (94_784, [])
    length_ms = pd.read_parquet(data("kuairand-2022.parquet"))["duration_ms"]
    expected_mb = (length_ms / 8000).where(length_ms > 0, 0.1).sum()
    assert facts(data("kuairand-2022.parquet"))["requested_mb"] == pytest.approx(expected_mb)

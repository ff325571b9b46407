import re
import shlex

import pandas as pd
import pytest

from edgemarket import InputError
from edgemarket.readers.documents import parse_assignments
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.workload.traces import read_trace
from edgemarket.scenario.inspection import inspect
from edgemarket.scenario.loading import checked_settings
from tests.helpers import saved
from tests.readers.samples import CASES, check_trace, log, zipped

WEB = '[{date:%d/%b/%Y:%T} +0000] "GET /{key} HTTP/1.1" 200 {size}'
CLOUDFRONT = "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-uri-stem cs(User-Agent) cs-uri-query\n"
WITH_CLIENTS = [
    log("{date:%F}\t{date:%T}\tFRA\t{size}\t{ip}\t/{key}\tAn agent\t-", CLOUDFRONT),
    log(
        '{date:%T} {ip} /{key} "An agent" {size}',
        "#Date: 2023-11-14 00:00:00\n#Fields: time c-ip cs-uri x sc-bytes\n",
    ),
    log("{time}.250 {took:6} {ip} TCP_HIT/200 {size} GET http://site.example/{key} - HIER_NONE/- text/html"),
    log("site.example:443 {ip} - - " + WEB),
    log("{ip} " + WEB + " 0.{took} HIT"),
    log("{date:%F %T},123 INFO served /{key} {size} to {ip}"),
    log(
        '{{"ts": {time}.5, "request": {{"remote_ip": "{ip}", "host": "h", "uri": "/{key}"}}, "size": {size}}}'
    ),
    log(
        '{{"time_local": "{date:%d/%b/%Y:%T} +0000", "host": "h", "remote_addr": "{ip}", "request_time": 0.{took}, '
        '"request": "GET /{key} HTTP/1.1", "body_bytes_sent": "{size}"}}'
    ),
]


def read(content, **options):
    return read_trace(saved(content), TraceOptions(**options))[0]


@pytest.mark.parametrize("text", WITH_CLIENTS, ids=lambda _: "")
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: zipped({"a.log": text}),
    ],
    ids=["plain", "windows", "zip"],
)
def test_logs_of_every_kind(text, save):
    check_trace(read(save(text)), clients=3)


@pytest.mark.parametrize(
    ("name", "duration_s", "clients", "requested_mb"),
    [
        ("w3c.log", 35, 3, 1.1338),
        ("squid.log", 14, 3, 1.1338),
        ("colons.dat", 420, 3, 0.8),
        ("ratings.data", 25_200, 3, 0.8),
        ("compact-dates.csv", 35, None, 1.1338),
    ],
)
def test_downloads_of_each_kind(name, duration_s, clients, requested_mb):
    facts = inspect("trace", CASES / name, {})
    keys = ("rows", "contents", "duration_s", "clients", "requested_mb")
    assert [facts[key] for key in keys] == [8, 4, duration_s, clients, requested_mb]


def test_a_w3c_log_may_change_its_fields_and_a_query_is_part_of_a_content():
    text = "#Fields: cs-uri-stem cs-uri-query sc-bytes\n/v id=1 5\n#Fields: sc-bytes x cs-uri-stem\n7 - /v\n"
    trace = read(text)
    assert (trace.names.tolist(), trace.logged_bytes.tolist()) == (["/v?id=1", "/v"], [5, 7])
    assert read(text, columns={"query": False}).names.tolist() == ["/v"]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";", "|", " | ", "::"])
@pytest.mark.parametrize(
    "fields",
    [
        "{time} {key} {size}",
        "{since} {number} {size} {took} 3",
        "{since} 15000000{number} {size}",
        "{date:%FT%TZ} {number} {size}",
        "{date:%F} {date:%T} {key} {size}",
        "{date:%Y%m%d%H%M%S} {key} {size}",
        "{number} {size} {time}",
        "{time} {size} {key}",
        "{time} {user} {number} {size}",
        "{time} {key} 44 {size} {user} get 0",
        "{time} GET /{key} 200 {size}",
    ],
)
def test_fields_with_no_header_are_told_by_their_values(fields, separator):
    check_trace(read(log(fields.replace(" ", separator), "# Made by a script\n")))


@pytest.mark.parametrize(
    ("header", "time", "step_s"),
    [
        ("time", "{date:%Y%m%d%H%M}", 60),
        ("time", "{date:%Y%m%d%H}", 3600),
        ("date", "{date:%Y%m%d}", 86400),
        ("time", "{date:%y%m%d%H%M%S}", 5),
        ("time", "{date:%Y%m%d%H%M%S}250", 5),
        ("time", "2.{date:0%y%m%d%H%M%S}e13", 5),
        ("time", "{date:%Y%m%d_%H%M%S}", 5),
        ("time", "{date:%Y%m%dT%H%M%SZ}", 5),
        ("time", "{date:%FT%T}.123456789+02:00", 5),
        ("date,time", "{date:%Y%m%d},{date.hour}{date:%M%S}", 3600),
        ("date,time", "{date:%Y%m%d},{time}", 5),
        ("time", "1281663{since:04}0000000", 5),
    ],
)
def test_compact_and_iso_times(header, time, step_s):
    check_trace(read(log(time + ",{key},{size}", f"{header},id,size\n", step_s)), step_s)


@pytest.mark.parametrize(
    "key", ["/img/{key}.jpg?w=1&h=2", "user::{number}", "{{3F25-{number}}}", "Film {key}"]
)
def test_what_looks_like_a_key_is_one(key):
    assert read(log(key)).names.tolist() == log(key).splitlines()[:2] + log(key).splitlines()[3::3]


@pytest.mark.parametrize(
    ("line", "doubt"),
    [
        ("{user},{number},{time}", "the content could be field 2 or field 1"),
        ("{user},{number}", "field 1 is not in order"),
        ("{time},{user},{number}", "field 3 is no size"),
        ("{time},{number},{rating}", "field 3 is no size"),
        ("{time},{ip},{size}", "the content could be field 2 or field 3"),
        ("{ip} /{key} {size} {size}0 {time}", "the size could be field 3 or field 4"),
        ("{date:%b %d %T} host app[12]: served /{key}", "field 3 is a time of day with no date"),
        ("{ip} [30:00:00:{since:02}] /{key}", "field 2 seems to be a time"),
        ("ts={time} path=/{key} size={size}", "the content could be"),
        ("user {user} watched {key} today", "the content could be"),
        ("{time}#{key}#{size}", "with a time in it"),
        ("{key}^{time}^{size}", "with a time in it"),
        ("{key}|{user}|x", "the content could be"),
    ],
)
def test_what_is_in_doubt_is_refused(line, doubt):
    with pytest.raises(InputError, match=doubt):
        read(log(line))


@pytest.mark.parametrize("time", ["{time:,}", "{date:%d %b %Y %T}"])
def test_spaces_within_fields_do_not_part_them(time):
    check_trace(read(log(time + "\t{key}\t{size}", "sep=\t\n").replace(",", " ")))


def test_a_first_row_with_a_spreadsheets_error_is_no_comment():
    with pytest.raises(InputError, match="line 1: field 1 '#REF!'"):
        read(log("{time}\t{key}\t{size}", "#REF!\ta\t5\n"))


@pytest.mark.parametrize(
    "text", ["10 a 70\n0 b 70\n5 a 70\n", "10 /a\n0 /b\n5 /c\n", "0 7 900 1 0\n5 8 40 2 0\n10 9 300 3 1\n"]
)
def test_time_id_size_may_be_out_of_order_or_have_no_repeats(text):
    trace, reading = read_trace(saved(text), TraceOptions())
    assert (trace.time_s.tolist(), reading.columns["content"]) == ([0, 5, 10], "field 2")


@pytest.mark.parametrize("separator", ["\t", ",", "|"])
def test_a_separator_at_the_end_of_each_line_makes_no_field(separator):
    check_trace(read(log("{user} {number} {rating} {time} ".replace(" ", separator))), sized=False, clients=3)


def test_a_word_in_every_line_makes_no_header():
    assert len(read(log("{since} asked for object {key}"))) == 8


def test_a_trace_with_no_repeats_is_warned_of():
    _, reading = read_trace(saved(log("obj={key}&t={since}")), TraceOptions())
    assert "no content is asked for twice" in reading.warnings[0]


def test_a_record_among_keys_is_a_bad_row():
    text = "a\n" * 300 + "10.0.0.1 asked for /a\n"
    with pytest.raises(InputError, match="line 301: it does not look like a key"):
        read(text)
    assert len(read(text, separator="none").names) == 2


def test_fields_are_named_by_position():
    trace, reading = read_trace(CASES / "ratings.data", TraceOptions(columns={"content": 2}))
    check_trace(trace, 3600, sized=False)
    assert "trace: ignored as unused: field 3 (1, 2, 3)." in reading.assumptions()
    check_trace(
        read(log("{user},{number},{time}"), columns={"content": 2, "client": 1}), sized=False, clients=3
    )
    check_trace(read(log("{time}#{key}#{size}"), separator="#"))
    # A number is a position even where a column has that name, and text is a name.
    named = log("{time},{key},{user},{size}", "time,3,2,size\n")
    check_trace(read(named, columns={"content": 2}))
    check_trace(read(named, columns={"content": "3"}))
    with pytest.raises(InputError, match="no field 5"):
        read(named, columns={"content": 5})


def test_a_data_frames_own_numbers_are_its_labels():
    trace, _ = read_trace(pd.DataFrame([["a", "b"]]), TraceOptions(columns={"content": 1}))
    assert trace.names.tolist() == ["b"]


def test_the_user_may_say_whether_there_is_a_header():
    assert read("id,x\nb,y\n", header=False, columns={"content": 1}).names.tolist() == ["id", "b"]
    assert read("thing\nb\n", header=True).names.tolist() == ["b"]
    assert read("1700000000,file,5\n1700000001,id,5\n").names.tolist() == ["file", "id"]


@pytest.mark.parametrize(
    ("text", "advised"),
    [
        (log("1,{time},28,{size},{number}", "version,time,op,size,lbn\n"), "trace.columns.content=lbn"),
        (
            log("{time};{key};{size}", "Made in May\n\nWhen;What it is;$(how big)\n"),
            "trace.columns.size_bytes=3",
        ),
        (log("{time} {key} {size}", "when what much\n"), "trace.columns.time=when"),
        (log("{time},{key},big,{size}", "time,id,size,sent\n"), "trace.columns.size_bytes=sent"),
        (log('{{"when": {time}, "what": "{key}", "bytes": {size}}}'), "trace.columns.content=what"),
    ],
    ids=lambda _: "",
)
def test_the_mapping_that_is_advised_works_and_skipping_is_not_advised(text, advised):
    with pytest.raises(InputError, match=re.escape(advised)) as refusal:
        read(text)
    assert "skip" not in str(refusal.value)
    flags = shlex.split(str(refusal.value).partition("try ")[2])
    check_trace(read_trace(saved(text), checked_settings(parse_assignments(flags[1::2])).trace)[0])


def test_an_unknown_header_is_never_skipped_as_a_bad_row():
    with pytest.raises(InputError, match="It has 'version', 'time', 'op', 'size', 'lbn'"):
        read_trace(CASES / "unknown-header.csv", TraceOptions(skip_bad_rows=True))
    check_trace(read_trace(CASES / "unknown-header.csv", TraceOptions(columns={"content": "lbn"}))[0], 1)


def test_skipping_most_rows_or_missing_the_times_is_warned_of():
    _, reading = read_trace(
        saved("seen,id,size\n2024-05-20,a,5\n2024-05-21,b,x\n2024-05-22,c,x\n"),
        TraceOptions(skip_bad_rows=True),
    )
    assert ["most rows are bad" in reading.warnings[1], "trace.columns.time=seen" in reading.warnings[0]] == [
        True,
        True,
    ]

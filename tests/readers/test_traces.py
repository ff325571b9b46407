import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
import zstandard

from edgemarket import InputError
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.workload import traces
from tests.helpers import saved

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


def test_oracle_records_of_size_0_are_skipped():
    records = np.array([(4, 7, 0, 3), (5, 1, 9, -1), (6, 7, 0, -1), (8, 2, 8, -1)], "<u4,<u8,<u4,<i8")
    trace, reading = traces.read_trace(saved(records.tobytes()), TraceOptions())
    assert (trace.names.tolist(), trace.time_s.tolist()) == ([1, 2], [0, 3])
    assert sum("size 0 are skipped" in note for note in reading.assumptions()) == 1
    with pytest.raises(InputError, match="no usable requests"):
        traces.read_trace(saved(records[:1].tobytes()), TraceOptions())


def test_day_and_month_must_be_told_apart():
    path = saved("time,id\n01/02/2024 10:00,a\n02/02/2024 10:00,b\n")
    with pytest.raises(InputError, match="day and month"):
        traces.read_trace(path, TraceOptions())
    for day_first, days in ((True, 1), (False, 31)):
        trace, _ = traces.read_trace(path, TraceOptions(day_first=day_first))
        assert trace.time_s[1] == days * 86400


def test_a_skipped_row_does_not_hide_a_spreadsheets_days():
    with pytest.raises(InputError, match="time_unit"):
        traces.read_trace(saved("time,id\n45365.25,a\n,b\n45365.75,b\n"), TraceOptions(skip_bad_rows=True))


def test_a_spreadsheets_days_must_be_told_from_seconds():
    path = saved("time,id\n45365.25,a\n45365.75,b\n")
    with pytest.raises(InputError, match="time_unit"):
        traces.read_trace(path, TraceOptions())
    assert traces.read_trace(path, TraceOptions(time_unit="days"))[0].time_s[1] == pytest.approx(43_200)

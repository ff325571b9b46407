"""Whatever the bytes, a reader gives a sound table or an `InputError`."""

import gzip
import math
import os
import random
from contextlib import suppress

import numpy as np
import pytest
import shapely
from hypothesis import example, given
from hypothesis import strategies as st

from edgemarket import InputError
from edgemarket.readers.cells import angles, dates, points, units
from edgemarket.readers.fields import kind_of
from edgemarket.readers.options import ContentOptions, DemandOptions, SiteOptions, TraceOptions
from edgemarket.readers.sites.site_list import read_sites
from edgemarket.readers.workload.contents import read_contents
from edgemarket.readers.workload.demand import read_demand
from edgemarket.readers.workload.traces import read_trace
from tests.helpers import load, saved
from tests.readers import samples, test_forms, test_logs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRIES = int(os.environ.get("EDGEMARKET_TRIES", "25"))  # For each sample.
TOWN = load({"contents.count": 3}, sites={"lat": [46.2, 46.21], "lon": 7.1})
SAMPLES = [
    *(path.read_bytes() for path in sorted(samples.CASES.iterdir())),
    *(text.encode() for text in (*test_forms.JSON_FORMS, *test_logs.WITH_CLIENTS)),
    b"id,date,size,views,duration\na,2024-05-20,5 mb,1k,3:20\na,2024-05-21,5 mb,2k,PT4M\n",
    b"station,operator,content,rate_per_s,epoch\ns1,operator-1,c1,0.5,1\n",
    b"id,mcc,net,tier,hub,backhaul,lat_deg,lat_min,lat_dir,lon\na,1,1,macro,h,1 Gbps,46,12,N,7.1\n",
    b"date,time,id,point\n20240520,80000,a,POINT (7.1 46.2)\n",
    samples.kml(),
    samples.geopackage("sites"),
    test_forms.geoparquet(),
    samples.shapefile_parts(),
    samples.unzipped(samples.workbook(a=test_forms.SHEET)),
    samples.zipped({"sites.csv": samples.SITES}),
    gzip.compress(samples.SITES.encode(), mtime=0),
]
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|:\"'[]{}<>#-.0\0\xff"),
    *b"null [] {} nan inf 1e999 true :: \\ud800 lat id #Fields: 99999999999999999999".split(),
    "²٣°".encode(),
]
OPTIONS = [
    {},
    {},
    {"skip_bad_rows": True},
    {"header": False},
    {"header": True},
    {"separator": " "},
    {"decimal": ","},
]


def damaged(content, chance):
    if isinstance(content, dict):  # Within the archive, or its checksums would catch everything.
        name = chance.choice(sorted(content))
        return samples.zipped(content | {name: damaged(content[name], chance)})
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 1, 1, 3, 12, 10**6])
        piece = chance.choice(
            [b"", chance.choice(PIECES), chance.randbytes(end - start & 15), content[start // 2 :][:20]]
        )
        content = content[:start] + piece + content[end:]
    return content


def read_as_everything(content, options):
    path = saved(content)
    for crop in (None, {"radius_m": 1e5}):
        with suppress(InputError):
            stations, reading = read_sites(path, SiteOptions(crop=crop, **options))
            assert np.isfinite(stations.position_m).all()
            assert len(set(stations.ids)) == len(stations) > 0
            assert "".join(stations.ids + stations.operators).encode() and reading.assumptions()  # noqa: PT018
    with suppress(InputError):
        contents, _ = read_contents(path, ContentOptions(**options))
        assert contents.popularity.sum() == pytest.approx(1)
        assert contents.size_bytes.min() > 0
    with suppress(InputError):
        assert np.isfinite(
            read_demand(path, DemandOptions(**options), TOWN.stations, TOWN.contents)[0].zone_position_m
        ).all()
    with suppress(InputError):
        trace, _ = read_trace(path, TraceOptions(**options), TOWN.stations)
        assert (np.diff(trace.time_s) >= 0).all()
        assert len(trace) > 0


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(SAMPLES)))
def test_a_damaged_file(number):
    for seed in range(TRIES):
        chance = random.Random(f"{number} {seed}")
        read_as_everything(damaged(SAMPLES[number], chance), chance.choice(OPTIONS))


@example(b"#Fields:\n1\n", {})
@example(samples.zipped({"": "a"}), {})
@given(st.binary() | st.lists(st.sampled_from(PIECES)).map(b"".join), st.sampled_from(OPTIONS))
def test_any_bytes(content, options):
    read_as_everything(content, options)


@given(st.text() | st.text("0123456789 .,:-°'\"NSEWTdms(){}[]"))
def test_any_cell(cell):
    angle = angles.angle_in(cell)
    assert angle is None or abs(angle.degrees) < 182
    assert not math.isinf(dates.seconds_of(cell))
    assert not units.split_units([cell], units.SECONDS)[1][0] < 0
    assert points.pair_in(cell) is None or points.shape_in(cell) in (None, "MultiPoint")
    assert kind_of(cell)


@given(
    st.integers(0, 179),
    st.integers(0, 59),
    st.integers(0, 599),
    st.sampled_from("EW"),
    st.sampled_from(
        [
            "{d}°{m}'{s}\"{h}",
            "{h} {d} {m} {s}",
            "{d}{h}{m}'{s}''",
            "{d:03}-{m:02}-{s}{h}",
            "{d}d{m}m{s}s{h}",
            "{d:03}{m:02}{s:04}{h}",
        ]
    ),
)
def test_an_angle_is_read_back_as_written(degrees, minutes, tenths, hemisphere, form):
    cell = form.format(d=degrees, m=minutes, s=tenths / 10, h=hemisphere)
    size = degrees + minutes / 60 + tenths / 36_000
    assert angles.degrees_in(cell, angles.LONGITUDE) == pytest.approx(size if hemisphere == "E" else -size)
    assert math.isnan(angles.degrees_in(cell, angles.LATITUDE))


@given(
    st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 3), min_size=1, max_size=3),
    st.sampled_from([2, 3]),
    st.sampled_from([0, 1]),
    st.sampled_from(["iso", "extended"]),
)
def test_binary_points_are_those_that_shapely_wrote(places, axes, byte_order, flavor):
    shape = shapely.set_srid(
        shapely.MultiPoint(places) if len(places) > 1 else shapely.Point(places[0]), 2154
    )
    binary = shapely.to_wkb(
        shape, output_dimension=axes, byte_order=byte_order, include_srid=flavor != "iso", flavor=flavor
    )
    assert points.geometry_in(binary)["coordinates"] == [place[:2] for place in places]
    assert points.geometry_in(binary[:12]) == {}


@given(
    st.lists(st.tuples(st.floats(-1e5, 1e5), st.floats(-1e5, 1e5), st.floats(9, 999)), min_size=1, max_size=3)
)
def test_a_polygons_centre_is_shapelys(discs):
    rings = [shapely.Point(x, y).buffer(radius) - shapely.Point(x + 2, y).buffer(5) for x, y, radius in discs]
    shape = shapely.union_all(rings)
    for cell in (shape.wkb_hex, shape.wkt, shapely.to_geojson(shape)):
        assert [*map(float, points.pair_in(cell)[:2])] == pytest.approx(shape.centroid.coords[0], abs=1e-4)


def test_shapes_nested_without_end_are_refused():
    with pytest.raises(InputError, match="it is a GeometryCollection"):
        read_sites(saved("id,geom\na," + "010700000001000000" * 40_000), SiteOptions())

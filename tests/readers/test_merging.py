import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket import InputError
from edgemarket.readers.sites.merging import first_rows_of_sites, site_ids
from edgemarket.scenario.inspection import inspect
from tests.helpers import load, run, saved
from tests.readers.samples import CASES

MAST = """id,operator,x_m,y_m,cache_mb,tier,hub
m1,A,0,0,,small,
m1,B,0,0,70,,
m1,a,2,1,50,macro,north
k7,A,1,1,20,,
m2,A,300,0,10,,
"""


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 6), st.integers(0, 2)), min_size=1),
    st.integers(1, 7),
)
def test_sites_are_those_of_a_plain_walk_down_the_list(rows, within_m):
    first = []
    for x, y, operator in rows:
        starts = [start for start in sorted(set(first)) if rows[start][2] == operator]
        first.append(
            next((one for one in starts if math.dist(rows[one][:2], (x, y)) <= within_m), len(first))
        )
    table = np.array(rows)
    assert first_rows_of_sites(table[:, :2].astype(float), table[:, 2], within_m).tolist() == first


@given(st.lists(st.tuples(st.sampled_from(["", "a", "b", "a#1", "a#2"]), st.integers(0, 4)), min_size=1))
def test_ids_are_unique_and_every_rows_name_leads_to_its_station(rows):
    names, sites = zip(*rows, strict=True)
    station = pd.factorize(np.array(sites))[0]
    ids, other_ids = site_ids(pd.Series(names, dtype="string"), station, pd.Series([], dtype="string"))
    assert len(set(ids)) == len(ids) == len(set(sites))
    meanings = {name: [number] for number, name in enumerate(ids)} | other_ids
    assert all(number in meanings[name] for name, number in zip(names, station, strict=True) if name)


def test_sectors_give_the_result_of_their_sites():
    sectors, sites = (
        run("demo", {"epochs": 1}, sites=CASES / name) for name in ("sectors.csv", "sectors-merged.csv")
    )
    for key in ("mean_delay_s", "hit_ratio"):
        assert sectors.summary[key] == sites.summary[key] > 0
    assert any("15 rows were merged into 3 stations" in note for note in sectors.summary["assumptions"])


def test_the_map_does_not_lean_to_sites_with_many_rows():
    once = "lat,lon\n46.2,7.1\n46.21,7.11\n46.22,7.12\n"
    alone, many = (load({}, sites=saved(text)).stations for text in (once, once + "46.22,7.12\n" * 9))
    assert alone.position_m.tolist() == many.position_m.tolist()


@pytest.mark.parametrize(("merge_m", "stations"), [(8, 3), (0, 15), ("off", 15), (False, 15), (1000, 1)])
def test_inspection_counts_rows_and_stations(merge_m, stations):
    facts = inspect("sites", CASES / "sectors.csv", {"stations.merge_m": merge_m})
    assert (facts["rows"], facts["operators"], facts["stations"]) == (15, {"operator-1": 15}, stations)


def test_operators_on_one_mast_stay_apart_and_a_site_takes_the_most_of_its_rows():
    stations = load({}, sites=saved(MAST)).stations
    assert (stations.ids, stations.operator.tolist()) == (["m1#1", "m1#2", "m2"], [0, 1, 0])
    assert stations.cache_bytes.tolist() == [50e6, 70e6, 10e6]
    assert (stations.macro.tolist(), stations.hub_names) == ([True, False, False], ["north", "", ""])


def test_demand_and_traces_find_a_merged_row():
    named = {"station": ["k7", "m1", "m1", "m1#3", "M2"], "operator": list("AABAA"), "content": "c1"}
    scenario = load({}, sites=saved(MAST), demand=named | {"rate_per_s": [1, 2, 4, 8, 16]})
    assert scenario.demand.at(0).rate_per_s.tolist() == [11, 4, 16]
    trace = load({}, sites=saved(MAST), trace=named).requests
    assert trace.places.tolist() == [[0, 0, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0], [300, 0, 0]]
    with pytest.raises(
        InputError, match="several stations are 'm1'; give the operator, or an id such as 'm1#1'"
    ):
        load({}, sites=saved(MAST), trace={"station": ["m1"], "content": "c1"})


def test_a_site_on_the_edge_of_a_crop_is_kept_or_left_whole():
    sites = {"id": list("aabbc"), "x_m": [99, 102, -102, -99, 0], "y_m": 0}
    stations = load({"stations.crop": {"x_m": 0, "y_m": 0, "radius_m": 100}}, sites=sites).stations
    assert (stations.ids, stations.rows.tolist()) == (["a", "c"], [2, 1])

from dataclasses import replace

import pytest

import edgemarket
from edgemarket import InputError, limits
from edgemarket.readers.documents import parse_assignments
from edgemarket.readers.sites import site_rows
from tests.helpers import load, saved
from tests.readers.samples import CASES, SITES

WEST = {"stations.crop": {"lat": 47.6, "lon": -122.3, "radius_m": 2000}}


def test_a_crop_keeps_what_is_near():
    crop = {"stations.crop": {"lat": 48.855, "lon": 2.35, "radius_m": 600}}
    stations = load(crop, sites=saved(SITES)).stations
    assert (stations.ids, stations.operators) == (["Gare", "Pont"], ["Télé"])


def test_a_crop_moves_no_site_on_the_map():
    whole = load({}, sites=saved(SITES)).stations
    part = load({"stations.crop": {"lat": 48.85, "lon": 2.37, "radius_m": 50}}, sites=saved(SITES)).stations
    assert part.position_m.tolist() == whole.position_m[2:].tolist()


def test_a_crop_comes_before_the_distance_check_and_gets_a_true_map():
    stations = load(WEST, sites=CASES / "two-cities.csv").stations
    assert stations.ids == ["w1", "w2", "w3"]
    assert stations.position_m[1] == pytest.approx([-301, 334], abs=1)


def test_the_crop_that_is_advised_works():
    with pytest.raises(InputError, match="too wide for one map") as refusal:
        load({}, sites=CASES / "two-cities.csv")
    assert "swapped" not in str(refusal.value)
    advised = parse_assignments([str(refusal.value).split("'")[1]])
    assert len(load(advised, sites=CASES / "two-cities.csv").stations) == 6


def test_a_crop_comes_before_the_limits_and_the_faults_of_other_rows(monkeypatch):
    monkeypatch.setattr(site_rows, "SCHEMA", replace(site_rows.SCHEMA, most_rows=5))
    monkeypatch.setattr(limits, "STATIONS", 5)
    monkeypatch.setattr(limits, "OPERATORS", 2)
    far = "".join(f"same,owner{number},45,{number},-1\n" for number in range(30))
    path = saved(f"id,operator,lat,lon,cache_mb\n{far}w,A,47.6,-122.3,7\n")
    with pytest.raises(InputError, match=r"more than 5 rows.*stations.crop="):
        load({}, sites=path)
    assert load(WEST, sites=path).stations.ids == ["w"]
    with pytest.raises(InputError, match="keeps 30 rows"):
        load({"stations.crop": {"lat": 45, "lon": 15, "radius_m": 1.4e6}}, sites=path)


def test_a_row_with_no_place_is_a_fault_under_any_crop():
    with pytest.raises(InputError, match="line 3: lat is empty"):
        load(WEST, sites=saved("lat,lon\n47.6,-122.3\n,7\n47.601,-122.3\n"))


@pytest.mark.parametrize(
    "where", [{"station": ["w2", "e0"]}, {"lat": [47.603, 40.7], "lon": [-122.304, -74]}]
)
def test_demand_outside_the_crop_is_left_out(where):
    demand = where | {"content": "c1", "rate_per_s": [1, 2]}
    scenario = edgemarket.load_scenario(WEST, sites=CASES / "two-cities.csv", demand=demand)
    assert scenario.demand.at(0).rate_per_s.tolist() == [1]

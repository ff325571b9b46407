"""No result follows the order of a table's rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket.engine.deployment import Launch
from edgemarket.studies.sweep import read_sweep, sweep
from tests.helpers import LINKS, data, load, news_trace, run, saved

CLOCKED = ["control_s", "startup_s", "coordinator_s", "work_s", "span_s", "elapsed_s", "driver_cpu_s"]
SORTED = {"keep_row_order": False}
TOWN = SORTED | {"epochs": 2, "stations.cache_mb": 90, "contents.count": 30}
# Two operators on the same masts of a lattice, and contents of few kinds, so that ties abound.
SITES = pd.DataFrame(
    {
        "id": [f"m{number}" for number in range(5, 13)],
        "operator": list("ABABABAB"),
        "x_m": [0, 0, 200, 200, 0, 0, 200, 200],
        "y_m": [0, 0, 0, 0, 200, 200, 200, 200],
    }
)
CONTENTS = pd.DataFrame(
    {
        "id": list("abcdefghijkl"),
        "provider": list("PQR") * 4,
        "size_mb": 30,
        "views": [0.7, 0.1, 0.3, 0.1] * 3,
    }
)
_RANDOM = np.random.default_rng(0)
DEMAND = pd.DataFrame(
    {
        "station": _RANDOM.choice(SITES["id"], 300),
        "content": _RANDOM.choice(CONTENTS["id"], 300),
        "rate_per_s": _RANDOM.uniform(0, 0.001, 300),
    }
)
PLACED_DEMAND = DEMAND.merge(SITES, left_on="station", right_on="id")[["x_m", "y_m", "content", "rate_per_s"]]
SECTORS = pd.concat([SITES, SITES.assign(id=[f"x{number}" for number in range(8, 0, -1)])], ignore_index=True)
TRACED = {"epoch_s": 900, "stations.cache_mb": 5}
TRACE = news_trace(requests=600, duration_s=1800)
CASES = {
    "plain": ({}, {"sites": SITES}),
    "peers": (LINKS, {"sites": SITES}),
    "hubs": (LINKS, {"sites": SITES.assign(hub=["n", "n", "", "s", "s", "n", "", "s"])}),
    "sharing": ({"sharing.groups": [["A", "B"]]}, {"sites": SITES}),
    "maps": ({"flow.maps": True, "demand.pixels": 4, "policy": "gcc-csa"}, {"sites": SITES}),
    "no ids": (LINKS, {"sites": SITES.drop(columns="id")}),
    "shared ids": (LINKS, {"sites": SITES.assign(id=list("aabbccdd"))}),
    "sectors": (LINKS, {"sites": SECTORS}),
    "contents": (LINKS, {"contents": CONTENTS}),
    "demand": (LINKS, {"sites": SITES, "contents": CONTENTS, "demand": DEMAND}),
    "placed demand": ({}, {"sites": SITES, "contents": CONTENTS, "demand": PLACED_DEMAND}),
    "trace": (TRACED | LINKS, {"sites": SITES, "trace": TRACE}),
    "placed trace": (TRACED, {"sites": SITES, "trace": TRACE.assign(x_m=TRACE["client"] % 200, y_m=100)}),
    **{model: ({"model": model}, {"sites": SITES}) for model in ("overlap", "queue", "cluster", "coded")},
}


def shuffled(table, seed=1):
    return table.sample(frac=1, random_state=seed, ignore_index=True)


def outcome(result, by_place=False):
    """All but the clock's figures, and the notes on reading."""
    left_out = *CLOCKED, "assumptions", *["driver_bytes"] * by_place  # Those count the stations' names.
    summary = {key: value for key, value in result.summary.items() if key not in left_out}
    names = {}
    if by_place:
        names = {
            one.station: f"{one.operator} {one.x_m} {one.y_m}" for one in result["stations"].itertuples()
        }
    tables = {}
    for name, table in result.tables.items():
        table = table.drop(columns=CLOCKED, errors="ignore").replace({"station": names})
        if name in ("stations", "loads"):
            table = table.sort_values("station", kind="stable")
        tables[name] = table.to_csv(index=False)
    return summary, tables


@pytest.mark.parametrize("case", CASES)
def test_shuffled_tables_give_the_same_result(case):
    settings, tables = CASES[case]
    mixed = {name: table if name == "trace" else shuffled(table) for name, table in tables.items()}
    one, other = (run(TOWN | settings, **given) for given in (tables, mixed))
    assert len(one["placement"])
    named_by_row = case in ("no ids", "shared ids", "sectors")
    assert outcome(one, named_by_row) == outcome(other, named_by_row)


@pytest.mark.parametrize("demand", [DEMAND, PLACED_DEMAND])
def test_with_a_demand_table_that_needs_no_key(demand):
    one, other = (
        run(LINKS | {"stations.cache_mb": 90}, sites=sites, contents=CONTENTS, demand=demand)
        for sites in (SITES, shuffled(SITES))
    )
    assert one["trades"]["price"].sum() > 0
    assert outcome(one) == outcome(other)


def test_users_that_are_drawn_follow_the_list_unless_it_is_to_be_sorted_and_the_run_says_so():
    scenario = load({}, sites=shuffled(SITES))
    assert scenario.stations.ids == shuffled(SITES)["id"].tolist()
    assert any("keep_row_order = false" in note for note in scenario.notes)
    assert not any("keep_row_order" in note for note in load(SORTED, sites=SITES).notes)


@pytest.mark.slow
def test_a_shuffled_crop_of_paris_pays_the_same():
    sites = pd.read_csv(data("paris-sites.csv"), sep=";", dtype=str)
    settings = SORTED | {"epochs": 1, "stations.crop.radius_m": 450}
    one, other = (run("metro", settings, sites=table) for table in (sites, shuffled(sites)))
    assert one["trades"]["price"].sum() > 0
    assert outcome(one) == outcome(other)


def test_stations_are_numbered_by_id_and_keep_all_that_they_have():
    sites = {"id": ["s10", "s9", "t1"], "operator": list("ABA"), "x_m": [0, 100, 200], "y_m": 0}
    sites |= {
        "cache_mb": [1, 2, 3],
        "backhaul_mbps": [4, 5, 6],
        "tier": ["macro", "", ""],
        "hub": list("xyz"),
    }
    stations = load(SORTED, sites=sites).stations
    assert (stations.ids, stations.hub_names) == (["s9", "t1", "s10"], ["y", "z", "x"])
    assert (stations.operator.tolist(), stations.position_m[:, 0].tolist()) == ([1, 0, 0], [100, 200, 0])
    assert (stations.cache_bytes.tolist(), stations.macro.tolist()) == ([2e6, 3e6, 1e6], [False, False, True])
    assert stations.backhaul_bps.tolist() == [5e6, 6e6, 4e6]


def test_tables_of_every_station_follow_the_site_list():
    result = run(TOWN, sites={"x_m": [300, 0, 150], "y_m": 0})
    assert result["stations"][["station", "x_m"]].to_numpy().tolist() == [["s1", 300], ["s2", 0], ["s3", 150]]
    assert result["loads"]["station"].tolist() == ["s1", "s2", "s3"] * 2
    assert result["loads"]["epoch"].tolist() == [0, 0, 0, 1, 1, 1]


def test_a_list_of_rates_is_dealt_down_the_site_list():
    scenario = load(
        SORTED | {"model": "queue", "demand.rate_per_s": [1, 2, 3]}, sites={"x_m": [300, 0, 150], "y_m": 0}
    )
    rates = dict(zip(scenario.stations.ids, scenario.demand.at(0).rate_per_s, strict=True))
    assert rates == {"s1": 1, "s2": 2, "s3": 3}


def test_contents_with_no_views_are_as_popular_as_they_are_listed():
    contents = load(SORTED | {"contents.skew": 1}, contents={"id": ["b", "a"]}).contents
    assert (contents.ids, contents.popularity.tolist()) == (["b", "a"], [2 / 3, 1 / 3])


def test_contents_with_no_ids_are_told_apart_by_what_they_are():
    table = CONTENTS.drop(columns="id").assign(size_mb=[10, 20, 30, 40, 50, 60] * 2)
    one, other = (load(SORTED, contents=given).contents for given in (table, shuffled(table)))
    for field in ("provider", "size_bytes", "popularity"):
        assert getattr(one, field).tolist() == getattr(other, field).tolist()


def test_the_views_of_repeated_contents_add_up_alike():
    table = DEMAND.rename(columns={"content": "id", "rate_per_s": "views"})[["id", "views"]]
    one, other = (
        load(SORTED | {"contents.repeats": "sum"}, contents=given).contents
        for given in (table, shuffled(table))
    )
    assert (one.ids, one.popularity.tolist()) == (other.ids, other.popularity.tolist())


def test_a_site_whose_rows_differ_in_place_is_told_of():
    for x_m, is_told in (([0, 3, 100], True), ([0, 0, 100], False)):
        notes = load({}, sites={"x_m": x_m, "y_m": 0}).notes
        assert any("the rows of 1 station differ in place" in note for note in notes) == is_told


def test_tables_that_are_in_order_give_what_they_give_as_listed():
    contents = CONTENTS.sort_values(["views", "id"], ascending=[False, True])
    one, other = (
        run(TOWN | {"keep_row_order": keep}, sites=SITES, contents=contents) for keep in (False, True)
    )
    assert outcome(one) == outcome(other)


def test_a_run_repeats_from_its_folder_and_a_sweep_tells_the_orders_apart():
    sites = saved(shuffled(SITES).to_csv(index=False))
    first = run(TOWN | {"policy": "popular"}, sites=sites, out="first")
    again = edgemarket.run("first/scenario.json", runtime="local")
    assert again.summary["mean_delay_s"] == first.summary["mean_delay_s"]
    plan = read_sweep(
        saved('scenario = "first/scenario.json"\ngrid.keep_row_order = [false, true]', "grid.toml"), {}
    )
    for ran in (2, 0):
        result = sweep(plan, Launch("local", out=Path("sweep")))
        in_order, as_listed = result["results"]["mean_delay_s"]
        assert result.summary["ran"] == ran
        assert in_order == first.summary["mean_delay_s"] != as_listed

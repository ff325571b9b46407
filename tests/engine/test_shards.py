"""A network in shards, beside the same network under one coordinator."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket import api
from edgemarket.agents.station.agent import Station
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.results import folder, large_tables
from tests.helpers import (
    LEARNING,
    LINKS,
    ROOT,
    SHARDED,
    cli,
    decisions,
    in_campaign,
    load,
    news_trace,
    run,
    same_decisions,
    sets,
)

ONE_SHARD = {"coordinator.shard_stations": 1000}
BUDGET = {"providers.provider-1": {"strategy": "budget", "options": {"budget": 5}}}
LEARNERS = LEARNING | {"stations.count": 16, "stations.operators": 2, "coordinator.shard_stations": 4}
# Balanced loads leave stations all but tied, so the last digits of a step that is searched for can change a placement.
FIXED_STEP = {"flow.fixed_step": 0.25, "flow.iterations": 12, "demand.load": 0.2}
SHARING = {"sharing.groups": [["operator-1", "operator-2"]]}


def outage(agent):
    return {"epochs": 3, "faults.outages": [{"agent": agent, "first_epoch": 1, "return_epoch": 2}]}


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr(api, "_reported", lambda result: result)


def in_order(table):
    return table.sort_values(list(table.columns[:6]), ignore_index=True)


def both(settings, **tables):
    one, many = run(settings | ONE_SHARD, **tables), run(settings, **tables)
    assert one.summary["shards"] == 1 < many.summary["shards"]
    assert not many.summary["incidents"]
    return one, many


@pytest.mark.parametrize(
    "settings",
    [
        *({"policy": policy} for policy in ("none", "popular", "mpc-msa", "gcc-csa", "greedy")),
        {"policy": "greedy", "flow.coupling": "load", "epochs": 1},
        {"policy": "greedy", "flow.maps": True},
        {"policy": "greedy"} | SHARING,
        {"policy": "greedy"} | outage("station/*/s3"),
        {"policy": "popular"} | LINKS,
        {"model": "queue", "queue.group_size": 4},
        {"model": "queue", "queue.group_size": 4} | outage("station/*/s3"),
        {"model": "cluster", "cluster.group_size": 4},
        {"model": "cluster", "cluster.group_size": 4} | outage("station/*/s3"),
    ],
    ids=str,
)
def test_without_an_auction_or_a_search_the_cut_changes_no_decision(settings):
    one, many = both(SHARDED | FIXED_STEP | settings)
    for name in ("placement", "changes", "holdings"):
        pd.testing.assert_frame_equal(in_order(many[name]), in_order(one[name]))
    for name in one.tables.keys() & {"loads", "zones", "coverage", "hubs"}:
        pd.testing.assert_frame_equal(many[name], one[name], rtol=1e-12)
    for key in ("mean_delay_s", "hit_ratio", "backhaul_mbps", "replaced_share"):
        assert many.summary[key] == pytest.approx(one.summary[key], rel=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        LINKS,
        SHARING | {"operators.*.strategy": "adaptive", "market.replacement_fee": 1, "epochs": 3},
        {"market.auction": "ascending"},
        {"policy": "auction"},
        {"policy": "refined", "epochs": 1},
        BUDGET,
        outage("operator/operator-1"),
        outage("provider/provider-1"),
        outage("station/operator-1/*"),
    ],
    ids=str,
)
def test_with_them_the_delay_is_within_a_thousandth_and_the_books_agree(settings):
    one, many = both(SHARDED | settings)
    assert many.summary["mean_delay_s"] == pytest.approx(one.summary["mean_delay_s"], rel=1e-3)
    trades = many["trades"]
    paid = (trades["price"] + trades["fee"]).groupby(trades["provider"]).sum()
    for name, account in many.summary["providers"].items():
        assert account["spending"] == pytest.approx(paid.get(name, 0))
    assert many["placement"]["stored_mb"].sum() == pytest.approx(many["holdings"]["stored_mb"].sum())


def test_a_lease_at_a_border_costs_what_it_would_with_no_border():
    one, many = both(SHARDED | {"epochs": 1})
    pd.testing.assert_frame_equal(in_order(many["trades"]), in_order(one["trades"]), rtol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [{}, LINKS, BUDGET, SHARING, {"policy": "hybrid"}, {"policy": "lru"}, {"policy": "greedy"}],
    ids=str,
)
def test_a_trace_is_served_as_under_one_coordinator(settings):
    one, many = both(LEARNERS | FIXED_STEP | settings, trace=news_trace(requests=3000, duration_s=3600))
    for key in ("mean_delay_s", "hit_ratio"):
        assert many.summary[key] == pytest.approx(one.summary[key], rel=1e-3)
    assert many["ledger"]["amount"].sum() == pytest.approx(one["ledger"]["amount"].sum(), rel=1e-2)


@pytest.mark.parametrize("tables", [{}, {"trace": news_trace()}], ids=["formula", "trace"])
def test_a_budget_holds_over_all_shards_and_the_run_says_what_it_costs(tables):
    summary = run((LEARNERS if tables else SHARDED) | BUDGET, **tables).summary
    assert 0 < summary["providers"]["provider-1"]["spending"] <= 5 + 1e-9
    assert "shards: provider/provider-1 stays one agent, since it has a budget." in summary["assumptions"]


@pytest.mark.parametrize(
    "settings", [{}, LINKS | BUDGET, {"faults": {"loss": 0.2, "delay": 0.2, "duplication": 0.2}}], ids=str
)
def test_decisions_do_not_depend_on_the_hosts(settings):
    alone = run(SHARDED | settings)
    assert all(same_decisions(alone, run(SHARDED | settings, actors=actors)) for actors in (3, "each"))


@pytest.mark.processes
@pytest.mark.parametrize("runtime", ["ray", in_campaign("grpc")])
def test_nor_on_the_runtime_even_with_a_strategy_of_ones_own(runtime):
    arguments = ["run", ROOT / "examples/patient.toml", *sets(SHARDED | {"baselines": False})]
    summaries = {}
    for name in "local", runtime:
        cli(*arguments, f"--runtime={name}", "--actors=3", f"--out={name}")
        summaries[name] = json.loads(Path(name, "summary.json").read_text())
    assert decisions(runtime) == decisions("local")
    summary = summaries[runtime]
    assert 0 < summary["driver_cpu_s"] < summary["span_s"] < summary["work_s"]
    # Ray's driver sees only the labels of the mail between hosts. That of gRPC relays it all.
    assert (summary["driver_bytes"] < 1.1 * summaries["local"]["driver_bytes"]) == (runtime == "ray")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"model": "overlap"}, "overlap"),
        ({"model": "coded"}, "coded"),
        (
            {"endpoints.own": {"address": "127.0.0.1:1", "agents": ["operator/operator-1"]}},
            "is at an endpoint",
        ),
        (BUDGET | {"market.auction": "ascending"}, "only one ascending auction"),
    ],
)
def test_a_run_that_must_stay_in_one_shard_says_why(settings, reason):
    summary = run(SHARDED | {"epochs": 1, "policy": "popular"} | settings).summary
    (note,) = (line for line in summary["assumptions"] if line.startswith("shards:"))
    assert summary["shards"] == 1
    assert "stays in one shard" in note
    assert reason in note


def test_shards_are_compact_and_keep_networks_and_hubs_whole():
    settings = {
        "stations.count": 400,
        "coordinator.shard_stations": 40,
        "policy": "none",
        "links.hub_mbps": 1000,
    }
    stations = run("city", settings | {"contents.count": 20})["stations"]
    by_shard = stations.groupby("shard")
    assert by_shard.size().max() <= 40
    assert by_shard["operator"].nunique().max() == stations.groupby("hub")["shard"].nunique().max() == 1

    def area(rows):
        return np.ptp(rows["x_m"]) * np.ptp(rows["y_m"])

    assert sum(area(rows) for _, rows in by_shard) < 1.2 * stations["operator"].nunique() * area(stations)


@pytest.mark.parametrize("form", ["parquet", "csv"])
@pytest.mark.parametrize("most_rows", [10, 200])
def test_large_tables_from_shards_have_the_rows_of_small_ones(monkeypatch, form, most_rows):
    settings = SHARDED | {"epochs": 3}
    usual = run(settings, out="usual")
    for module in (large_tables, folder):
        monkeypatch.setattr(module, "MOST_CSV_ROWS", most_rows)
    run(settings | {"large_tables": form}, out="large")
    assert Path(f"large/placement.{form}").exists()
    for name in ("placement", "changes", "trades"):
        pd.testing.assert_frame_equal(edgemarket.read_result("large")[name], usual[name])


@pytest.mark.parametrize("settings", [{}, outage("station/*/s3")], ids=str)
def test_a_resumed_run_has_the_same_bytes(monkeypatch, settings):
    settings, save = SHARDED | {"epochs": 3, "operators.*.strategy": "adaptive"} | settings, Checkpoints.save

    def stopped_in_the_third_epoch(checkpoints, record):
        if record.epoch == 2:
            raise KeyboardInterrupt
        save(checkpoints, record)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", stopped_in_the_third_epoch)
        run(settings, out="stopped")
    with pytest.raises(edgemarket.InputError, match="shard_stations was 6"):
        edgemarket.run(load(settings | ONE_SHARD), runtime="local", out="stopped", resume=True)
    edgemarket.run(load(settings), runtime="local", actors=2, out="stopped", resume=True)
    run(settings, out="whole")
    assert decisions("stopped") == decisions("whole")
    assert Path("stopped/changes.csv").read_bytes() == Path("whole/changes.csv").read_bytes()


def test_a_large_run_from_before_there_were_shards_stays_in_one(monkeypatch):
    settings, save = (
        {"stations.count": 520, "contents.count": 20, "policy": "none", "epochs": 2},
        Checkpoints.save,
    )

    def stopped_in_the_second_epoch(checkpoints, record):
        if record.epoch:
            raise KeyboardInterrupt
        save(checkpoints, record)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", stopped_in_the_second_epoch)
        run("city", settings | ONE_SHARD, out="old")
    stored = json.loads(Path("old/scenario.json").read_text())
    del stored["settings"]["coordinator"]
    Path("old/scenario.json").write_text(json.dumps(stored))
    assert run("old/scenario.json").summary["shards"] == 1
    assert (
        edgemarket.run(load("city", settings), runtime="local", out="old", resume=True).summary["shards"] == 1
    )
    assert (
        run("city", settings, out="new").summary["shards"] == run("new/scenario.json").summary["shards"] == 2
    )


def test_the_papers_auction_is_cut_only_on_request():
    settings = {"stations.count": 520, "contents.count": 8, "stations.cache_mb": 100, "policy": "auction"}
    assert run("city", settings).summary["shards"] == 1
    assert run("city", settings | {"coordinator.shard_stations": 512}).summary["shards"] == 2


def test_a_shard_may_be_one_station_and_may_have_no_cache():
    sites = {
        "id": list("abcde"),
        "x_m": [0, 150, 300, 450, 600],
        "y_m": [0] * 5,
        "cache_mb": [0, 90, 0, 90, 200],
    }
    one, many = both({"coordinator.shard_stations": 1, "epochs": 2} | FIXED_STEP, sites=sites)
    assert many.summary["shards"] == 5
    assert many.summary["mean_delay_s"] == pytest.approx(one.summary["mean_delay_s"], rel=1e-3)


def test_a_policy_of_ones_own_sees_the_same_names():
    Path("mine.py").write_text(
        "class Mine:\n    def score(self, view):\n        return view.popularity * (-1) ** int(view.station[-1])\n"
    )
    one, many = both(SHARDED | {"policy": "mine:Mine"})
    assert len(one["placement"])
    pd.testing.assert_frame_equal(in_order(many["placement"]), in_order(one["placement"]))


def test_a_station_that_gives_no_answer_is_dropped_by_its_own_name(monkeypatch):
    step = Station.step
    monkeypatch.setattr(
        Station, "step", lambda agent, inbox: [] if agent._setup.name.endswith("/s20") else step(agent, inbox)
    )
    one, many = (run(SHARDED | FIXED_STEP | {"policy": "popular"} | keys).summary for keys in (ONE_SHARD, {}))
    assert many["failed_agents"] == one["failed_agents"]
    assert [name.rpartition("/")[2] for name in many["failed_agents"]] == ["s20"]
    assert many["mean_delay_s"] == pytest.approx(one["mean_delay_s"])


def test_studies_run_in_shards_too():
    town = SHARDED | FIXED_STEP | {"stations.count": 12, "coordinator.shard_stations": 3, "epochs": 1}
    one, many = (load(town | {"placement.bound_iterations": 5} | keys) for keys in (ONE_SHARD, {}))
    deals = [edgemarket.negotiate(scenario, runtime="local").summary for scenario in (one, many)]
    assert deals[1]["surpluses"][0]["surplus"] == pytest.approx(deals[0]["surpluses"][0]["surplus"], rel=0.01)
    races = [
        edgemarket.compare(scenario, ["greedy", "auction"], runtime="local").summary
        for scenario in (one, many)
    ]
    assert races[1]["lower_bound_s"] == pytest.approx(races[0]["lower_bound_s"])
    assert races[1]["policies"]["greedy"]["mean_delay_s"] == pytest.approx(
        races[0]["policies"]["greedy"]["mean_delay_s"]
    )

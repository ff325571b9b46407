from dataclasses import replace
from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine.deployment import LOCAL, Launch
from edgemarket.engine.preflight import idle_keys
from edgemarket.scenario.inspection import inspect
from edgemarket.scenario.loading import BUILT_IN
from edgemarket.studies.one_cache import replay_file
from edgemarket.studies.sweep import read_sweep, sweep
from tests.engine.other_values import OTHER, SCENARIOS
from tests.helpers import ROOT, SMALL, cli, load, saved, sets

MACRO = {"stations.tier": "macro", "stations.cache_mb": 500}


@pytest.mark.parametrize(
    ("runtime", "command", "is_idle"),
    [("ray", "run", False), ("grpc", "negotiate", False), ("local", "run", True), ("ray", "sweep", True)],
)
def test_a_built_in_agent_plays_a_party_only_with_a_warning(runtime, command, is_idle):
    idle = idle_keys(load(ROOT / "examples/external.toml"), Launch(runtime), command)
    assert any(key.startswith("endpoints") for key in idle) == is_idle


def outcome(scenario):
    result = edgemarket.run(scenario, runtime="local")
    return [result[name].to_csv() for name in ("placement", "trades", "ledger", "loads")], result.summary[
        "mean_delay_s"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_key_that_is_called_idle_changes_nothing(name):
    settings, tables = SCENARIOS[name]
    scenario = load(settings, **tables)
    # Whether a key is idle does not hang on its own value, so each can be asked about alone.
    changes = {
        key: value
        for key, value in OTHER.items()
        if key in idle_keys(load(settings | {key: value}, **tables), LOCAL, "run")
    }
    assert len(changes) > 40
    assert outcome(load(settings | changes, **tables)) == outcome(scenario)


@pytest.mark.parametrize(
    ("settings", "tables", "warning"),
    [
        (
            MACRO,
            {},
            "stations.cache_mb has no effect: every station is macro, and takes its cache from stations.macro_cache_mb",
        ),
        (
            MACRO,
            {"sites": {"x_m": [0], "y_m": [0]}},
            "stations.cache_mb has no effect: every station is macro",
        ),
        ({"stations.macro_cache_mb": 9}, {}, "stations.macro_cache_mb has no effect: no station is macro"),
        (
            {"stations.cache_mb": 9},
            {"sites": {"x_m": [0], "y_m": [0], "cache_mb": [5]}},
            "the table gives every",
        ),
        (
            {"stations.count": 9, "stations.layout": "random"},
            {"sites": {"x_m": [0], "y_m": [0]}},
            "count, stations.layout have",
        ),
        ({"stations.crs": "2154"}, {}, "stations.crs has no effect: there is no site list"),
        (
            {"contents.skew": 1},
            {"contents": {"views": [1, 2]}},
            "contents.skew has no effect: the table gives the views",
        ),
        ({"trace.speedup": 2}, {}, "trace.speedup has no effect: there is no trace"),
        ({"trace.size_mb": 2}, {"trace": {"id": [1], "bytes": [5]}}, "trace.size_mb has no effect"),
        ({"Queue": {"Radio_Mbps": 2}}, {}, "Queue.Radio_Mbps has no effect: the flow model does not read it"),
        ({"policy": "popular", "market.reserve_price": 2}, {}, "nothing is sold under popular"),
        ({"operators.operator-1.patience": 0.5}, {}, "only negotiate and incentives hold talks"),
    ],
)
def test_an_idle_key_is_told_at_once_and_kept_with_the_result(settings, tables, warning, caplog):
    result = edgemarket.run(
        edgemarket.load_scenario({"baselines": False} | settings, **tables), runtime="local"
    )
    (told,) = caplog.messages
    assert warning in told
    assert result.summary["assumptions"][0] == f"warning: {told}"


@pytest.mark.parametrize("name", BUILT_IN)
def test_keys_that_are_not_the_users_are_never_blamed(name):
    assert not idle_keys(edgemarket.load_scenario(name, {"policy": "none"}), LOCAL, "run")


def test_keys_in_use_and_stored_keys_get_no_warning(caplog):
    settings = SMALL | {"market.reserve_price": 1, "placement.exchange_passes": 2}
    edgemarket.compare(
        edgemarket.load_scenario(settings), ["market", "refined"], runtime="local", out="first"
    )
    edgemarket.run("first/scenario.json", policy="none", runtime="local")
    assert not caplog.messages


def test_commands_that_read_one_file_warn_too():
    sites, trace = saved("x_m,y_m\n0,0\n"), saved("a\nb\n", "keys.txt")
    first, second = inspect("sites", sites, MACRO | {"epochs": 2})["assumptions"][:2]
    assert first == "warning: epochs has no effect: inspect sites reads only [stations]."
    assert second.startswith("warning: stations.cache_mb has no effect")
    changes = {"trace.speedup": 2, "reactive.small_share": 0.5, "stations.cache_mb": 5}
    notes = replay_file(trace, changes, "s3fifo", 1, None)[1]
    assert notes[0].startswith("warning: stations.cache_mb has no effect: one cache")


def test_a_sweep_warns_of_a_key_that_no_case_reads():
    text = 'scenario = "sun2016"\npolicies = ["hgc", "refined"]\n[set]\n"placement.exchange_passes" = 1\n'
    plan = read_sweep(saved(text + '[grid]\n"flow.bandwidth_mhz" = [5, 10]\n', "grid.toml"), {})
    notes = sweep(plan, replace(LOCAL, out=Path("out"))).summary["assumptions"]
    assert [note for note in notes if note.startswith("warning")] == [
        "warning: flow.bandwidth_mhz has no effect: the queue model does not read it."
    ]


@pytest.mark.processes
def test_warnings_come_before_the_run_starts():
    sites = saved("lat,lon\n46,7\n48,7\n48.003,7\n")
    lines = cli(
        "run", "--runtime=local", "--sites", sites, *sets(MACRO | {"epochs": 1}), "--json"
    ).stderr.splitlines()
    assert lines[0].startswith("warning: stations: the list spans 223 km")
    assert "'stations.crop={lat=48.0" in lines[0]
    assert lines[1].startswith("warning: stations.cache_mb has no effect")


def test_the_starter_sets_no_idle_key():
    assert not idle_keys(
        edgemarket.load_scenario(ROOT / "edgemarket/cli/starter/scenario.toml"), LOCAL, "run"
    )

"""Each workload's statistics beside its definition. A test fails by chance for under one seed in a thousand."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import edgemarket
from edgemarket.readers.workload.contents import zipf
from edgemarket.scenario.loading import load_without_requests
from edgemarket.scenario.workload.generators import GeneratedRequests, generate
from edgemarket.studies.export import write_requests
from tests.helpers import POLICIES_OF, SMALL, cli_json, load, run, saved, sets

KINDS = ["demand", "zipf", "shot-noise", "flash-crowd", "mobility"]
CHANCE = 1e-4
TOWN = {"stations.count": 4, "stations.operators": 1, "contents.count": 50, "epochs": 10}
TOWN |= {"demand.rate_per_s": 0.5, "demand.daily_curve": 1}  # 72,000 requests in all.
SITES = {"id": ["a", "b", "c"], "x_m": [0, 1000, 2000], "y_m": 0}


def generated(kind, settings=None):
    scenario, _ = load_without_requests("demo", TOWN | {"workload.kind": kind} | (settings or {}))
    spans = generate(scenario.settings, scenario.demand, None, scenario.epochs)
    every = GeneratedRequests._make(map(np.concatenate, zip(*spans, strict=True)))
    zone_at = {tuple(place): zone for zone, place in enumerate(scenario.demand.zones.position_m.tolist())}
    zone = [zone_at[tuple(place)] for place in every.place[:, :2].tolist()]
    assert (np.diff(every.time_s) >= 0).all()
    return scenario, pd.DataFrame(every._replace(place=zone)._asdict()).rename(columns={"place": "zone"})


def is_poisson(counts, expected):
    counts, expected = np.ravel(counts), np.ravel(expected)
    return CHANCE < stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts)) < 1 - CHANCE


def by_zone_and_entry(requests, shape):
    return np.bincount(requests["zone"] * shape[1] + requests["entry"], minlength=np.prod(shape)).reshape(
        shape
    )


def rates_of(demand):
    return demand.rate_per_s[:, None] * demand.share.toarray()[demand.taste]


def test_zipf_is_a_poisson_process_with_zipfs_law_at_every_time():
    _, requests = generated("zipf", {"demand.taste": 0, "contents.skew": 1.1})
    assert stats.kstest(np.diff(requests["time_s"]), "expon", (0, 1 / 2)).pvalue > CHANCE
    by_half = pd.crosstab(requests["time_s"] // 18_000, requests["entry"])
    assert is_poisson(by_half, [36_000 * zipf(50, 1.1)] * 2)


def test_demand_follows_each_epochs_rates_zone_by_zone():
    scenario, requests = generated(
        "demand", {"demand.daily_curve": [1, 3], "contents.drift": 1, "epochs": 3, "contents.count": 8}
    )
    expected = np.array([3600 * rates_of(scenario.demand.at(epoch)) for epoch in range(3)])
    found = [
        by_zone_and_entry(own, expected[0].shape) for _, own in requests.groupby(requests["time_s"] // 3600)
    ]
    assert is_poisson(found, expected)
    assert not is_poisson(found, expected[::-1])


def test_shot_noise_has_births_at_a_steady_rate_and_each_fades_exponentially():
    scenario, requests = generated("shot-noise", {"workload.life_s": 600})
    demand, born = (
        scenario.demand.at(0),
        requests.groupby("birth").agg(first=("time_s", "min"), entry=("entry", "max")),
    )
    # Their lives are within the run, and they are asked for ten times or so.
    whole = born.query("3600 < first < 28_800")
    assert stats.poisson(50 * 25_200 / 600).cdf(len(whole)) == pytest.approx(0.5, abs=0.5 - CHANCE)
    assert stats.kstest(whole["first"], "uniform", (3600, 25_200)).pvalue > CHANCE
    theirs = requests[requests["birth"].isin(whole.index)]
    assert is_poisson(theirs.groupby("birth").size(), 2 * 600 * demand.popularity[whole["entry"]])
    # An exponential has no memory of the first.
    age_s = theirs["time_s"] - theirs["birth"].map(whole["first"])
    assert stats.kstest(age_s[age_s > 0], "expon", (0, 600)).pvalue > CHANCE
    rates = rates_of(demand)[:, 0]
    zones = np.bincount(requests.query("entry == 0")["zone"], minlength=len(rates))
    assert stats.chisquare(zones, zones.sum() * rates / rates.sum()).pvalue > CHANCE


def test_shot_noise_is_at_its_full_rate_from_the_start():
    _, requests = generated(
        "shot-noise", {"contents.skew": 0, "contents.count": 5000, "epochs": 1, "demand.taste": 0}
    )
    assert len(requests) == pytest.approx(7200, rel=0.1)


def test_a_flash_crowd_is_local_starts_at_its_factor_and_leaves_the_rest_as_it_was():
    crowds = {"crowds_per_hour": 20, "crowd_s": 100, "crowd_radius_m": 0, "crowd_factor": 8}
    scenario, requests = generated("flash-crowd", {f"workload.{key}": value for key, value in crowds.items()})
    usual = requests.query("birth == 0")
    assert is_poisson(np.bincount(usual["entry"]), 72_000 * scenario.demand.at(0).popularity)
    each = (
        requests.query("birth > 0")
        .groupby("birth")
        .agg(
            first=("time_s", "min"),
            zones=("zone", "nunique"),
            requests=("zone", "size"),
            mean_s=("time_s", "mean"),
        )
        .query("1200 < first < 34_800")
    )
    assert stats.poisson(20 * 33_600 / 3600).cdf(len(each)) == pytest.approx(0.5, abs=0.5 - CHANCE)
    assert (each["zones"] == 1).all()
    assert is_poisson(each["requests"], np.full(len(each), 8 * 100 * 2 / 32))
    assert (each["mean_s"] - each["first"]).mean() == pytest.approx(100 * 49 / 50, rel=0.05)
    _, wide = generated("flash-crowd", {"workload.crowd_radius_m": 1e4, "epochs": 3})
    assert wide.query("birth > 0")["zone"].nunique() == 32


def test_commuters_are_at_work_by_day_and_keep_the_taste_of_home():
    scenario, requests = generated(
        "mobility", {"workload.users": 400, "workload.day_s": 7200, "contents.count": 8}
    )
    hour, demand = requests["time_s"] % 7200 / 300, scenario.demand.at(0)
    assert is_poisson(np.bincount(requests["user"]), np.full(400, 180))
    home = requests[(hour < 3) | (hour > 23)].groupby("user")["zone"].agg(["min", "max"])
    assert (home["min"] == home["max"]).all()
    is_away = requests["zone"] != requests["user"].map(home["min"])
    for when, share in ((7, 0.16), (8, 0.5), (13, 1), (18, 0.5), (19, 0.16)):
        assert is_away[abs(hour - when) < 0.25].mean() == pytest.approx(share * 31 / 32, abs=0.1)
    taste = demand.taste[requests["user"].map(home["min"])[is_away]]
    found = pd.crosstab(taste, requests["entry"][is_away].to_numpy())
    expected = found.sum(axis=1).to_numpy()[:, None] * demand.share.toarray()[found.index]
    assert stats.chisquare(found, expected, axis=1).pvalue.min() > CHANCE


MOVES = "user,time,place\nann,0,a\nbo,100,c\nann,1000,b\nann,5000,c\n"


@pytest.mark.parametrize(
    "text",
    [
        MOVES,
        "IMSI;Timestamp;x_m;y_m\nann;2026-03-01 09:23:20;2000;0\nbo;2026-03-01 08:01:40;2000;0\n"
        "ann;2026-03-01 08:16:40;1000;0\nann;2026-03-01 08:00:00;0;0\n",
    ],
)
def test_a_user_of_a_table_asks_from_its_last_place(text):
    pd.DataFrame(SITES).to_csv("sites.csv", index=False)
    changes = {"stations.file": "sites.csv", "movement.file": str(saved(text)), "demand.rate_per_s": 0.2}
    write_requests("demo", changes, Path("requests.csv"))
    requests = pd.read_csv("requests.csv")
    ann = np.select([requests["time"] < 1000, requests["time"] < 5000], ["a", "b"], "c")
    assert (requests["station"] == np.where(requests["client"] == 1, ann, "c")).all()
    assert 7100 < requests["time"].max() < 7200
    loads = run("demo", changes | {"policy": "none", "flow.candidates": 1}).summary
    assert loads["requests"] == len(requests)


@pytest.mark.parametrize(
    ("settings", "tables", "cause"),
    [
        ({}, {"movement": {"user": [1], "time": [0], "place": ["s99"]}}, "unknown station 's99'"),
        ({}, {"movement": {"user": [1], "place": ["s1"]}}, "time"),
        ({}, {"movement": {"user": [1, 1], "time": [0, 9e7], "place": "s1"}}, "spans 25,001 epochs"),
        (
            {"workload.kind": "zipf"},
            {"movement": {"user": [1], "time": [0], "place": "s1"}},
            "does not go with",
        ),
        ({"workload.kind": "bursts"}, {}, "workload.kind"),
        ({"workload.kind": "zipf", "demand.rate_per_s": 1e6}, {}, "requests are above the limit"),
        ({"workload.kind": "zipf", "demand.rate_per_s": 1e-12}, {}, "no request came"),
        ({"workload.kind": "shot-noise", "workload.life_s": 1, "contents.count": 10**5}, {}, "Raise life_s"),
        ({"workload.kind": "zipf", "model": "overlap"}, {}, "flow and queue models, not in overlap"),
    ],
)
def test_a_bad_workload_is_refused(settings, tables, cause):
    with pytest.raises(edgemarket.InputError, match=cause):
        run(settings, **tables)


@pytest.mark.parametrize("kind", KINDS)
def test_requests_follow_from_the_seed_and_a_longer_run_starts_alike(kind):
    short, long, other = (
        generated(kind, {"epochs": epochs, "seed": seed})[1] for epochs, seed in ((1, 0), (4, 0), (1, 1))
    )
    assert long[: len(short)].equals(short)
    assert not other["time_s"][:99].equals(short["time_s"][:99])
    if kind != "demand":
        assert generated(kind, {"epochs": 6, "epoch_s": 600})[1].equals(short)


@pytest.mark.parametrize("kind", KINDS)
def test_memory_does_not_grow_with_the_number_of_requests(kind):
    def peak_bytes(epochs):
        scenario, _ = load_without_requests("demo", TOWN | {"workload.kind": kind, "demand.rate_per_s": 2})
        tracemalloc.start()
        try:
            requests = sum(
                len(span.time_s) for span in generate(scenario.settings, scenario.demand, None, epochs)
            )
            assert requests > 20_000 * epochs
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(60) < 2 * peak_bytes(6)


@pytest.mark.parametrize("model", POLICIES_OF)
def test_every_model_has_requests_at_the_rate_of_its_formula(model):
    settings = SMALL | {"model": model, "epoch_s": 20 if model == "cluster" else 3600}
    expected = run(settings | {"policy": "none"}).summary["requests"]
    assert abs(len(load(settings | {"workload.kind": "demand"}).requests) - expected) < 4 * np.sqrt(expected)


def test_the_replay_of_a_scenarios_demand_agrees_with_its_formula():
    settings = {"stations.count": 4, "contents.size_mb": 1, "stations.cache_mb": 30, "epoch_s": 20_000}
    planned = run(settings | {"policy": "popular"})
    replayed = run(
        settings | {"workload.kind": "demand", "trace.foresight": True}, placement=planned["placement"]
    )
    for key in ("mean_delay_s", "hit_ratio", "miss_mbps"):
        assert replayed.summary[key] == pytest.approx(planned.summary[key], rel=0.04)


def test_a_demand_table_gives_the_rates_and_a_stored_scenario_gives_the_same_requests(caplog):
    saved("station,content,rate_per_s\ns1,c1,0.03\ns2,c7,0.01\n", "demand.csv")
    first = run(SMALL | {"workload.kind": "zipf", "policy": "lru"}, demand="demand.csv", out="first")
    scenario = edgemarket.load_scenario("first/scenario.json")
    assert is_poisson(np.bincount(scenario.requests.content)[np.argsort(scenario.contents.ids)], [216, 72])
    assert edgemarket.run(scenario, runtime="local").summary["mean_delay_s"] == first.summary["mean_delay_s"]
    assert not caplog.messages


@pytest.mark.processes
def test_the_command_writes_a_trace_that_can_be_replayed_and_overwrites_nothing():
    written = cli_json("generate", "--workload=flash-crowd", "--out=requests.csv", *sets(SMALL))
    direct = cli_json("replay", "--workload=flash-crowd", "--policy=lru", "--runtime=local", *sets(SMALL))
    assert cli_json("replay", "--trace=requests.csv")["requests"] == written["requests"] == direct["requests"]
    with pytest.raises(edgemarket.InputError, match="exists already"):
        write_requests("news", {}, Path("requests.csv"))
    with pytest.raises(edgemarket.InputError, match="add --workload KIND"):
        write_requests("demo", {}, Path("other.csv"))

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgemarket
from benchmarks.sizing import exhaustive_gains, small_town
from edgemarket import InputError
from edgemarket.results.display.headlines import headline
from edgemarket.studies.sizing import runs
from edgemarket.studies.sizing.economics import Prices, sizes_on_offer
from edgemarket.studies.sizing.estimate import Estimator
from tests.helpers import LINKS, POLICIES_OF, cli_json, load, news_trace, run, saved, sets
from tests.readers.samples import CASES

RATES = {
    "value_of_time": 1,
    "backhaul_cost_per_gb": 50,
    "cache_cost_per_month": 4e5,
    "storage_cost_per_gb_month": 6e5,
}
COSTS = {f"operators.*.{key}": rate for key, rate in RATES.items()}
TOWN = COSTS | {"stations.count": 6, "stations.operators": 2, "contents.count": 120, "sizing.runs": 16}
TRACED = TOWN | {"policy": "lru", "epoch_s": 1200, "stations.count": 3, "stations.operators": 1}
TRACED |= {"operators.*.cache_cost_per_month": 1e4, "operators.*.storage_cost_per_gb_month": 2e6}


def size(settings, out=None, **tables):
    return edgemarket.size(load(settings, **tables), runtime="local", out=out)


def net_gain(result):
    """From a plain run's books, and those of its baseline with no caches."""
    cached, bare = result.summary["operators"], result.summary["baselines"]["none"]["operators"]
    return sum(
        RATES["value_of_time"] * (bare[name]["waiting_s"] - own["waiting_s"])
        + RATES["backhaul_cost_per_gb"] * (bare[name]["backhaul_gb"] - own["backhaul_gb"])
        - own["cache_cost"]
        for name, own in cached.items()
    )


SECTORS = "cell,lat,lon,hub,tier\na1,46.5,9.8,h,macro\na2,46.5,9.8,h,\nb,46.502,9.801,h,\n007,46.5,9.803,i,\n"


@pytest.mark.parametrize(
    ("settings", "tables"),
    [
        (TOWN | {"epochs": 2, "operators.operator-2.storage_cost_per_gb_month": 1e5}, {}),
        (TOWN | LINKS, {}),
        (TOWN, {"sites": SECTORS, "demand": "cell,mb\n007,3000\na2,9000\nb,3500\n"}),
        (
            TRACED | {"policy": "market", "sizing.runs": 5},
            {"trace": news_trace(requests=1500).to_csv(index=False)},
        ),
        (
            TRACED | {"operators.*.cache_cost_per_month": 10, "operators.*.storage_cost_per_gb_month": 10},
            {"sites": (CASES / "town.csv").read_text(), "trace": (CASES / "located.csv").read_text()},
        ),
    ],
    ids=["generated", "links", "sectors", "trace", "located"],
)
def test_a_plain_run_of_its_site_list_has_its_net_gain(settings, tables):
    result = size(settings, "out", **{name: saved(text, f"{name}.csv") for name, text in tables.items()})
    assert result.summary["net_gain"] > 0
    again = run("out/scenario.json", {"baselines": True}, sites="out/sites.csv")
    assert net_gain(again) == pytest.approx(result.summary["net_gain"], rel=1e-6)
    assert sum(one["net_gain"] for one in result.summary["operators"].values()) == pytest.approx(
        net_gain(again)
    )
    assert edgemarket.read_result("out")["sites"]["station"].tolist() == again["stations"]["station"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 106))
def test_it_is_within_one_percent_of_exhaustive_search(seed):
    scenario = small_town(seed, stations=3, contents=4)
    if seed % 3 == 0:  # With this one, the best of 102 is far from any proposal.
        budget = Prices.of(scenario).monthly(np.array([2e8, 1e8, 0])).sum()
        scenario = scenario.changed({"sizing.budget_per_month": budget})
    best = max(exhaustive_gains(scenario).values())
    assert 0.99 * best <= edgemarket.size(scenario, runtime="local").summary["net_gain"] <= best * (1 + 1e-9)


@pytest.mark.parametrize("traced", [False, True])
def test_no_single_size_gains_more(traced):
    settings, tables = (TRACED, {"trace": news_trace()}) if traced else (TOWN, {})
    summary = size(settings, **tables).summary
    judged = {"baselines": True, "trace.report_from_s": summary["judged_from_s"] or 0}
    sizes_mb = (2, 5, 10, 20, 40) if traced else (100, 300, 500, 700, 1000, 2000)
    gains = [net_gain(run(settings | judged | {"stations.cache_mb": one}, **tables)) for one in sizes_mb]
    assert summary["net_gain"] >= max(gains) > 0


def test_later_requests_have_no_say_in_the_sizes_that_are_tried():
    trace, settings = news_trace(), TRACED | {"trace.report_from_s": 4000}
    later = trace["time"] >= 4000
    other = trace.assign(id=trace["id"].where(~later, trace["id"] % 7), size_mb=np.where(later, 3.0, 1.0))
    one, two = size(settings, trace=trace), size(settings, trace=other)
    assert one["gains"].equals(two["gains"])
    assert one.summary["net_gain"] != two.summary["net_gain"]


@pytest.mark.parametrize("links", [{}, LINKS, {"links.origin_ms": 5000}], ids=["plain", "peers", "distant"])
def test_the_estimate_agrees_with_the_agents(links):
    scenario = load(TOWN | links | {"stations.count": 12, "contents.count": 300})
    estimator, prices = Estimator(scenario), Prices.of(scenario)
    estimate = estimator.solve(estimator.empty, sizes_on_offer(scenario), prices, rounds=4)
    bare, cached = (
        runs.run_sized((scenario, one)).usage for one in (0 * estimate.cache_bytes, estimate.cache_bytes)
    )
    assert np.sum(estimate.saved, axis=1) == pytest.approx(np.sum(cached.saved_from(bare), axis=1), rel=0.03)


def test_a_larger_network_keeps_to_its_runs_and_beats_one_size():
    summary = size(TOWN | {"stations.count": 64, "sizing.runs": 6}).summary
    assert (summary["runs"], summary["choice"]) == (6, "own sizes")


def test_an_overloaded_network_is_said_to_be_so_first():
    assert "overloaded" in headline(size(TOWN | {"demand.load": 1.5, "sizing.runs": 4}).summary)[0]


def test_peers_need_fewer_caches():
    fibre = TOWN | {
        "stations.operators": 1,
        "stations.backhaul_mbps": 1000,
        "operators.*.backhaul_cost_per_gb": 500,
    }
    fibre |= {"operators.*.cache_cost_per_month": 1e5, "links.origin_ms": 30, "sizing.runs": 6}
    assert size(fibre).summary["caches"] == 6
    assert size(fibre | {"links.peer_ms": 5}).summary["caches"] == 1


def test_a_budget_is_kept_and_used():
    free = size(TOWN).summary
    budget = 0.5 * free["cache_cost"] / free["months"]
    tight = size(TOWN | {"sizing.budget_per_month": budget}).summary
    assert 0.8 * budget < tight["cache_cost"] / tight["months"] <= budget
    assert 0.5 * free["net_gain"] < tight["net_gain"] < free["net_gain"]
    assert "buys none" in headline(size(TOWN | {"sizing.budget_per_month": 1}).summary)[0]


def test_only_the_sizes_on_offer_are_chosen():
    assert set(size(TOWN | {"sizing.sizes_mb": [250, 600, 9000]})["sites"]["cache_mb"]) <= {0, 250, 600}
    assert size(TOWN | {"sizing.max_cache_mb": 200})["sites"]["cache_mb"].max() == 200


def test_if_caches_do_not_pay_it_says_so_first_and_at_what_price_they_would():
    dear = TOWN | {"operators.*.cache_cost_per_month": 2e7}
    result = size(dear, "out")
    price = result.summary["break_even_backhaul_cost_per_gb"]
    assert (result.summary["net_gain"], result["sites"]["cache_mb"].max()) == (0, 0)
    assert '<p class="lead">Caches do not pay' in Path("out/report.html").read_text()
    assert run(dear, sites="out/sites.csv").summary["hit_ratio"] == 0
    below, above = (
        size(dear | {"operators.*.backhaul_cost_per_gb": one * price}).summary for one in (0.9, 1.1)
    )
    assert below["net_gain"] == 0 < above["net_gain"]


def test_the_payback_time_and_the_price_at_which_the_advice_breaks_even():
    settings = TOWN | {"operators.*.value_of_time": 0.1, "operators.*.backhaul_cost_per_gb": 2000}
    summary = size(settings | {"sizing.life_months": 36}, "out").summary
    monthly_savings = (summary["waiting_gain"] + summary["backhaul_gain"]) / summary["months"]
    assert summary["payback_months"] * monthly_savings == pytest.approx(
        36 * summary["cache_cost"] / summary["months"]
    )
    at_that_price = summary["break_even_backhaul_cost_per_gb"] * summary["backhaul_saved_gb"]
    assert at_that_price + summary["waiting_gain"] == pytest.approx(summary["cache_cost"])
    assert {path.name for path in Path("out/plots").iterdir()} == {"sizes.svg", "gains.svg"}


@pytest.mark.parametrize("model", POLICIES_OF)
def test_every_model_can_be_sized(model):
    cheap = {"operators.*.cache_cost_per_month": 10, "operators.*.storage_cost_per_gb_month": 100}
    summary = size(TOWN | cheap | {"model": model, "contents.count": 30, "sizing.runs": 6}).summary
    assert summary["net_gain"] >= summary["options"]["one size"]["net_gain"] > 0


def test_it_resumes_with_the_runs_that_it_has(monkeypatch):
    whole, made, run_sized = size(TOWN).summary, [], runs.run_sized

    def interrupted(job):
        made.append(job)
        if len(made) == 5:
            raise KeyboardInterrupt
        return run_sized(job)

    monkeypatch.setattr(runs, "run_sized", interrupted)
    with pytest.raises(KeyboardInterrupt):
        size(TOWN, "out")
    resumed = edgemarket.size(load(TOWN), runtime="local", out="out", resume=True).summary
    assert (resumed["options"], len(made)) == (whole["options"], whole["runs"] + 1)


@pytest.mark.parametrize(
    ("settings", "tables", "cause"),
    [
        ({"policy": "none"}, {}, "needs a policy that fills caches"),
        ({"sizing.sizes_mb": [500], "sizing.max_cache_mb": 100}, {}, "leave no size"),
        ({}, {"trace": {"time": [5, 5, 5], "id": list("aba")}}, "too few different times"),
        ({"sizing.budget_per_month": -1}, {}, "sizing.budget_per_month"),
    ],
)
def test_what_cannot_be_sized_is_refused(settings, tables, cause):
    with pytest.raises(InputError, match=cause):
        size(TOWN | settings, **tables)


def test_free_storage_and_idle_keys_are_warned_of(caplog):
    summary = size(
        {"stations.count": 2, "contents.count": 5, "stations.cache_mb": 1, "sizing.runs": 4}
    ).summary
    assert "size chooses the caches" in caplog.text
    assert "storage costs nothing" in caplog.text
    assert summary["hit_ratio"] == pytest.approx(1)


@pytest.mark.processes
def test_on_ray_the_command_gives_the_same_answer():
    summary = cli_json("size", saved("format = 1", "town.toml"), *sets(TOWN), "--budget=3e6", "--out=out")
    local = size(TOWN | {"sizing.budget_per_month": 3e6})
    assert summary["options"] == json.loads(json.dumps(local.summary["options"]))
    assert pd.read_csv("out/sites.csv")["cache_mb"].tolist() == local["sites"]["cache_mb"].tolist()

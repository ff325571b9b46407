"""What fetching costs the market, and how much it may fetch."""

from itertools import pairwise

import numpy as np
import pytest

from edgemarket.results.display.grids import closing_grids
from edgemarket.results.display.headlines import headline
from tests.helpers import run, tables

RESTLESS = {"stations.count": 6, "stations.cache_mb": 6000, "contents.count": 1500, "contents.drift": 1.5}
RESTLESS |= {"epochs": 3, "epoch_s": 1200, "placement.prefetch_price": 0}


def one_slot(requests_by_epoch, **settings):
    """What a cache of one content holds in each epoch, if two contents get so many requests."""
    epoch, content = np.indices(np.shape(requests_by_epoch)).reshape(2, -1)
    network = tables([(0, 0)], 1, [1, 1], [[0, 0]], backhaul_mbps=1)
    rate_per_s = np.ravel(requests_by_epoch) / 3600
    network["demand"] = {"station": 0, "epoch": epoch, "content": content, "rate_per_s": rate_per_s}
    return run(settings, **network)["placement"]["content"].astype(int).tolist()


@pytest.mark.parametrize(("price", "expected"), [(0, [0, 1]), (1, [0, 1]), (3, [0, 1]), (4, [0, 0])])
def test_a_content_comes_only_if_its_gain_over_its_stay_pays_for_the_fetch(price, expected):
    """It gains 2 hits an epoch. Turnover is the mean of 0.1 and 1, so it stays 1.8 epochs, and gains 3.6."""
    assert one_slot([[3, 1], [1, 3]], **{"placement.prefetch_price": price}) == expected


def test_a_station_whose_favourites_have_lasted_fetches_for_less():
    calm, restless = [[2, 1]] * 7, [[2, 1], [1, 2]] * 3 + [[2, 1]]
    settings = {"placement.prefetch_price": 3}
    assert one_slot([*calm, [1, 2]], **settings)[-1] == 1
    assert one_slot([*restless, [1, 2]], **settings) == [0] * 8


@pytest.mark.parametrize("model", ["flow", "overlap"])
def test_a_higher_price_means_less_prefetch(model):
    settings = {"model": model, "policy": "market", "epochs": 5, "contents.drift": 0.4}
    used = [
        run(settings | {"placement.prefetch_price": price}).summary["prefetch_mbps"] for price in (0, 3, 1e6)
    ]
    assert all(more > less for more, less in pairwise(used))
    assert used[-1] == 0


@pytest.mark.slow
def test_over_a_day_the_market_has_less_delay_than_popular_and_no_more_backhaul():
    day = {"stations.count": 20, "epochs": 24}
    market, popular = (run(day | {"policy": policy}).summary for policy in ("market", "popular"))
    assert market["mean_delay_s"] < popular["mean_delay_s"]
    assert market["backhaul_mbps"] <= popular["backhaul_mbps"]


@pytest.mark.parametrize("lease_share", [1, 0])
def test_an_operator_that_pays_for_backhaul_caches_what_spares_more_of_it(lease_share):
    """On fibre, latency favours many small requests, and the bill few large ones."""
    network = tables([(0, 0)], 4, [1, 1, 1, 1, 4], [[0.01] * 4 + [0.02]], backhaul_mbps=1000)
    settings = {"links.origin_ms": 50, "market.lease_share": lease_share}
    free, dear = (run(settings | {"operators.*.backhaul_cost_per_gb": cost}, **network) for cost in (0, 1000))
    assert set(free["placement"]["content"]) == set("0123")
    assert set(dear["placement"]["content"]) == {"4"}


def test_the_bill_for_a_prefetch_counts_like_that_for_a_miss():
    """With free backhaul a miss would cost nothing here, so only the bill weighs on either side."""
    settings = {"flow.bandwidth_mhz": 0.01, "operators.*.backhaul_cost_per_gb": 1000}
    assert one_slot([[3, 1], [1, 3]], **settings, **{"placement.prefetch_price": 3}) == [0, 1]
    assert one_slot([[3, 1], [1, 3]], **settings, **{"placement.prefetch_price": 4}) == [0, 0]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"market.lease_share": 0.5},
        {"links": {"hub_size": 3, "hub_mbps": 14}},
        {"links": {"hub_size": 3, "hub_mbps": 14, "peer_ms": 5}},
        {"faults.outages": [{"agent": "*/s1", "first_epoch": 1, "return_epoch": 2}]},
        {"faults.outages": [{"agent": "operator/*", "first_epoch": 1}]},
    ],
)
def test_the_market_orders_no_more_than_the_links_carry_and_popular_is_flagged(settings):
    market, popular = (run(RESTLESS | settings | {"policy": policy}) for policy in ("market", "popular"))
    fetched_mb = market["changes"].query("epoch > 0").groupby(["epoch", "station"])["fetch_mb"].sum()
    assert 0.02 < fetched_mb.max() * 8 / (10 * 1200) < 0.5
    assert market.summary["overbooked"] == market.summary["overloaded"] == []
    assert popular.summary["overbooked"]
    assert ("hub-1" in popular.summary["overbooked"]) == ("links" in settings)


def test_an_overbooked_baseline_is_flagged_in_the_table_and_in_words():
    summary = run(RESTLESS | {"baselines": True}).summary
    policies = closing_grids(summary)[0]
    assert policies.header[-1] == "links overbooked"
    assert [row[-1] for row in policies.rows] == ["-", "-", "6"]
    assert "most popular prefetches more than the links of s1" in headline(summary)[-1]


def test_a_hub_that_misses_have_filled_still_gets_the_contents_that_cure_it():
    rates = np.array([[0.5, 0.01], [0.01, 0.5]])
    network = tables([(0, 0)], 1, [1, 1], [[0, 0]], backhaul_mbps=1000)
    network["demand"] = {
        "station": 0,
        "epoch": [0, 0, 1, 1],
        "content": [0, 1] * 2,
        "rate_per_s": rates.ravel(),
    }
    assert run({"links.hub_mbps": 2}, **network).summary["overloaded"] == []

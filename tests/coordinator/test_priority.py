"""What a provider buys when stations learn, and what it pays, judged by the replay."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks import incentives
from tests.helpers import LEARNING, LINKS, data, in_campaign, news_trace, run
from tests.worlds.test_learning import ALONE, policy_run, steady_trace

TOWN = LEARNING | {"stations.cache_mb": 12, "stations.backhaul_mbps": 10}
TRACE = news_trace(requests=12_000, duration_s=14_400, life_s=3000, stories=200)
VALUES = {"provider-1": 1, "provider-2": 2, "provider-3": 4}
UNEQUAL = TOWN | {f"providers.{name}.value_of_time": value for name, value in VALUES.items()}


def held_mb(result):
    return result["holdings"].query("epoch > 1").groupby("provider")["stored_mb"].sum()


@cache
def books(provider="provider-1", strategy="truthful"):
    summary = run(UNEQUAL | {f"providers.{provider}.strategy": strategy}, trace=TRACE).summary
    return pd.DataFrame(summary["providers"]).T.assign(value=pd.Series(VALUES))


def test_ten_times_the_value_of_time_gets_more_of_the_cache_and_lessens_weighted_waiting():
    keen = {"providers.provider-1.value_of_time": 10}
    equal, unequal = run(TOWN, trace=TRACE), run(TOWN | keen, trace=TRACE)
    assert held_mb(unequal)["provider-1"] > 1.5 * held_mb(equal)["provider-1"]
    waiting_s = [account["waiting_s"] for account in equal.summary["providers"].values()]
    assert unequal.summary["waiting_cost"] < 0.95 * np.dot([10, 1, 1], waiting_s)


def two_providers(settings):
    """Each has four contents and the cache has room for four. Big's are asked for 2.5 times as often."""
    ids = [f"{name} {number}" for name in ("small", "big") for number in range(4)]
    trace = pd.concat(
        [steady_trace(ids[:4], 4800, gap_s=10), steady_trace(ids[4:], 4800, gap_s=4, start_s=1)]
    )
    contents = {"id": ids, "provider": [name.split()[0] for name in ids]}
    outcome = policy_run(ALONE | {"stations.backhaul_mbps": 10} | settings, contents=contents, trace=trace)
    log, record = outcome.replay.in_epoch(3).requests, outcome.records[3]
    hits = (
        pd.Series(log.cached_bytes > 0)
        .groupby(np.array(outcome.scenario.contents.providers)[log.provider])
        .mean()
    )
    return hits.to_dict(), record.trades


@pytest.mark.parametrize(("value", "winner"), [(1, "big"), (2, "big"), (4, "small"), (40, "small")])
def test_a_content_beats_one_that_is_less_than_its_bid_times_as_popular(value, winner):
    hits, _ = two_providers({"providers.small.value_of_time": value})
    assert hits == {name: float(name == winner) for name in hits}


def test_a_winners_bill_does_not_follow_its_own_bid():
    low, high = (two_providers({"providers.small.value_of_time": value})[1] for value in (10, 40))
    assert high.bid.max() == pytest.approx(4 * low.bid.max())
    assert high.price.sum() == pytest.approx(low.price.sum(), rel=0.01)
    assert low.price.sum() > 0


def test_one_that_sits_out_gets_only_what_the_operators_credit_gives_it():
    absent = {"providers.big.strategy": "absent"}
    assert two_providers(absent)[0] == {"big": 0, "small": 1}
    assert two_providers(absent | {"operators.*.backhaul_cost_per_gb": 10_000})[0] == {"big": 1, "small": 0}
    assert two_providers(absent | {"stations.cache_mb": 8})[0] == {"big": 1, "small": 1}
    assert two_providers(absent | {"stations.cache_mb": 8, "operators.*.unsold": "empty"})[0] == {
        "big": 0,
        "small": 1,
    }


@pytest.mark.parametrize("share", [0, 0.5])
def test_the_operators_own_share_goes_by_demand_whatever_is_bid(share):
    hits, trades = two_providers({"providers.small.value_of_time": 40, "market.lease_share": share})
    assert hits["big"] >= 0.45 if share else (hits["big"], len(trades.price)) == (1, 0)


def test_a_reserve_is_paid_for_each_copy_and_a_fee_only_for_new_ones():
    keen = {"providers.small.value_of_time": 40}
    usual = two_providers(keen)[1].price.sum()
    trades = two_providers(keen | {"market.reserve_price": usual / 2, "market.replacement_fee": 1})[1]
    assert trades.price.sum() == pytest.approx(4 * usual / 2)
    assert not trades.fee.any()
    ledger = run(TOWN | {"market.replacement_fee": 0.01}, trace=TRACE)["ledger"]
    assert ledger.query("reason == 'replacement'")["amount"].sum() > 0


@pytest.mark.parametrize("provider", VALUES)
def test_a_bill_is_near_what_the_others_lose_and_less_than_what_the_bid_gained(provider):
    truthful, absent = books(), books(provider, "absent")
    lost = (truthful["waiting_s"] - absent["waiting_s"]) * truthful["value"]
    spending, surplus = truthful.loc[provider, ["spending", "surplus"]]
    assert 0 < spending < -lost[provider]
    assert 1 / 1.5 < (spending + surplus) / -lost[provider] < 1.5  # The meter's estimate of that gain.
    assert 0.5 < spending / lost.drop(provider).sum() < 2


@pytest.mark.parametrize("provider", VALUES)
@pytest.mark.parametrize("strategy", ["shading", "overbidding", "absent"])
def test_no_play_gains_one_percent_of_the_replayed_cost(provider, strategy):
    truthful, other = (
        table.eval("value * waiting_s + spending")[provider] for table in (books(), books(provider, strategy))
    )
    assert other > truthful * (1.02 if strategy == "absent" else 0.99)


@pytest.mark.slow
@pytest.mark.parametrize("case", [in_campaign("globo-14-3")])
def test_nor_does_any_on_real_clicks(case):
    data("globo-2017.csv.gz")
    truthful = sum(incentives.books((case, 0, "truthful")))
    for provider in range(3):
        for play in ("sit out", "shade 0.5", "overbid 0.5"):
            cost = sum(incentives.books((case, provider, play)))[provider]
            assert cost > truthful[provider] * (1.02 if play == "sit out" else 0.99)


@pytest.mark.parametrize(
    "settings",
    [
        {"contents.providers": 50},
        LINKS,
        {"policy": "hybrid"},
        {"market.auction": "ascending", "market.bid_levels": 20},
        {"market.reserve_price": 0.5, "market.replacement_fee": 0.1, "operators.*.strategy": "adaptive"},
    ],
)
def test_no_bill_is_above_its_bid_or_its_gain_and_all_books_agree(settings):
    result = run(LEARNING | settings, trace=news_trace())
    trades, providers = result["trades"], result.summary["providers"].values()
    assert not result.summary["incidents"]
    assert (trades["price"] + trades["fee"] <= trades["bid"]).all()
    assert not trades.duplicated(["epoch", "station", "provider"]).any()
    assert min(account["surplus"] for account in providers) >= -1e-9
    assert sum(account["spending"] for account in providers) == pytest.approx(
        trades.eval("price + fee").sum()
    )
    assert trades.query("price > 0")["provider"].nunique() > 0.5 * len(providers)

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy
from edgemarket.results.accounts import accounts
from tests.helpers import LEARNING, load, news_trace, run


def test_the_books_balance_and_no_cache_overflows():
    scenario, result = load(), run()
    trades, placement = result["trades"], result["placement"]
    assert trades["provider"].nunique() == 3
    assert (trades["fee"] > 0).any()
    assert (trades["price"] > 1).any()
    assert (trades["price"] + trades["fee"] <= trades["bid"]).all()
    assert (trades.query("operator == 'operator-1'")["price"] >= 0.5).all()
    assert placement.groupby(["epoch", "station"])["stored_mb"].sum().between(950, 1000 + 1e-9).all()
    assert result["ledger"]["amount"].sum() == pytest.approx((trades["price"] + trades["fee"]).sum())
    with deploy(scenario, LOCAL) as deployment:
        outcome = run_policy(scenario, parse_policy(scenario, "market"), deployment)
    books = accounts(outcome)
    for address, name in list(scenario.agents.items())[:5]:  # Each party's own books agree with the ledger.
        own = sum(
            one.amount for record in outcome.records for one in record.statements if one.address == address
        )
        role, party = name.split("/")
        assert own == pytest.approx(books[f"{role}s"][party]["revenue" if role == "operator" else "spending"])


def test_the_fetch_and_evict_lists_turn_each_cache_into_the_next():
    result = run()
    stored = result["placement"].pivot_table("stored_mb", ["station", "content"], "epoch", fill_value=0)
    changes = result["changes"].assign(net=lambda rows: rows["fetch_mb"] - rows["evict_mb"])
    assert (changes["evict_mb"] > 0).any()
    net = changes.pivot_table("net", ["station", "content"], "epoch", fill_value=0)
    assert np.allclose(net.reindex_like(stored).fillna(0).cumsum(axis=1), stored)


def books_of(summary, parties, key):
    return {name: account[key] for name, account in summary[parties].items()}


@pytest.mark.parametrize(
    ("model", "policy"),
    [("flow", one) for one in ("market", "hybrid", "gcc-csa", "none", "multi-lru")]
    + [("queue", one) for one in ("hgc", "lru")],
)
def test_with_a_trace_the_books_add_up_to_the_replay(model, policy):
    settings = {"model": model, "policy": policy, "stations.operators": 2, "trace.report_from_s": 1800}
    summary = run(LEARNING | settings, trace=news_trace()).summary
    for parties in ("providers", "operators"):
        waiting_s, backhaul_gb = (books_of(summary, parties, key) for key in ("waiting_s", "backhaul_gb"))
        assert sum(waiting_s.values()) == pytest.approx(summary["mean_delay_s"] * summary["requests"])
        assert sum(backhaul_gb.values()) == pytest.approx(summary["backhaul_mb"] / 1000)
        assert min(waiting_s.values()) > 0


def test_each_party_is_booked_its_own_requests():
    sites = {"id": ["a", "b"], "x_m": [0, 9000], "y_m": 0, "operator": ["A", "B"], "cache_mb": 5}
    contents = {"id": ["film", "song"], "provider": ["films", "songs"]}
    rows = [(0, "film", 3, "a"), (100, "film", 3, "a"), (200, "song", 1, "b"), (300, "song", 1, "b")]
    trace = pd.DataFrame(rows, columns=["time", "id", "size_mb", "station"])
    scenario = load({"providers.films.value_of_time": 10}, sites=sites, contents=contents, trace=trace)
    policies = edgemarket.compare(scenario, ["none", "lru"], runtime="local").summary["policies"]
    for name, misses in ("none", 2), ("lru", 1):
        figures = policies[name]
        films_s, songs_s = books_of(figures, "providers", "waiting_s").values()
        assert books_of(figures, "operators", "waiting_s") == {"A": films_s, "B": songs_s}
        assert books_of(figures, "providers", "backhaul_gb") == {
            "films": 0.003 * misses,
            "songs": 0.001 * misses,
        }
        assert figures["waiting_cost"] == pytest.approx(10 * films_s + songs_s)
        assert films_s > songs_s


def test_money_is_counted_over_the_time_that_is_reported():
    result = run(LEARNING | {"trace.report_from_s": 3000}, trace=news_trace())
    paid = result["ledger"].groupby("epoch")["amount"].sum()
    spending = sum(books_of(result.summary, "providers", "spending").values())
    assert spending == pytest.approx(paid[2] / 2 + paid.loc[3:].sum())
    assert paid[1] > 0


def test_control_traffic_stands_beside_backhaul():
    result = run(LEARNING, trace=news_trace())
    summary = result.summary
    assert summary["control_mb"] == result["messages"]["bytes"].sum() / 1e6
    assert summary["control_mbps"] / summary["backhaul_mbps"] == pytest.approx(
        summary["control_mb"] / summary["backhaul_mb"]
    )

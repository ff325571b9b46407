from pathlib import Path

import numpy as np
import pytest

import edgemarket
from edgemarket.results.accounts import accounts
from edgemarket.runs.launch import LOCAL, Launch, deploy
from edgemarket.runs.run import run_policy
from edgemarket.studies.incentives import incentives
from tests.helpers import POLICIES_OF, ROOT, SMALL, data, delay_s, load, run, same_decisions


def test_the_books_balance_and_no_cache_overflows():
    scenario, result = load(), run()
    trades, placement = result["trades"], result["placement"]
    assert trades["provider"].nunique() == 3
    assert (trades["fee"] > 0).any()
    assert (trades["price"] > 1).any()
    assert (trades["price"] + trades["fee"] <= trades["bid"]).all()
    assert (trades.query("operator == 'operator-1'")["price"] >= 0.5).all()
    assert trades.query("operator == 'operator-2'")["auction"].max() == 7  # It leases 8 of its 10 slots.
    assert placement.groupby(["epoch", "station"])["stored_mb"].sum().between(950, 1000 + 1e-9).all()
    assert result["ledger"]["amount"].sum() == pytest.approx((trades["price"] + trades["fee"]).sum())
    with deploy(scenario, LOCAL) as deployment:
        outcome = run_policy(scenario, "market", deployment)
    books = accounts(outcome)
    for address, name in list(scenario.agents.items())[:5]:  # Each party's own books agree with the ledger.
        own = sum(
            amount for record in outcome.records for who, amount, _ in record.statements if who == address
        )
        role, party = name.split("/")
        assert own == pytest.approx(books[f"{role}s"][party]["revenue" if role == "operator" else "spending"])


def test_the_fetch_and_evict_lists_turn_each_cache_into_the_next():
    result = run()
    stored = result["placement"].pivot_table("stored_mb", ["station", "content"], "epoch", fill_value=0)
    changes = result["changes"].assign(net=lambda rows: rows["fetch_mb"] - rows["evict_mb"])
    assert (changes["evict_mb"] > 0).any()
    assert np.allclose(
        changes.pivot_table("net", ["station", "content"], "epoch", fill_value=0).cumsum(axis=1), stored
    )


@pytest.mark.parametrize(("stations", "slots"), [(6, 12), (60, 5), (60, 2), (30, 20)])
@pytest.mark.parametrize("taste", [0, 1])
def test_the_market_is_within_two_percent_of_the_greedy(stations, slots, taste):
    settings = {
        "stations.count": stations,
        "stations.cache_mb": 10 * slots,
        "market.block_mb": 10,
        "demand.taste": taste,
    }
    settings |= {"contents.count": 100, "contents.sizes": "equal", "contents.size_mb": 10}
    assert delay_s(settings) <= 1.02 * delay_s(settings | {"policy": "gcc-csa"})


def test_the_ascending_auction_ends_at_the_sealed_prices():
    settings = {"market.district_size": 4, "epochs": 2}
    sealed, ascending = (run("demo", settings | {"market.auction": kind}) for kind in ("sealed", "ascending"))
    assert ascending["placement"].equals(sealed["placement"])
    assert ascending["trades"]["price"].tolist() == pytest.approx(sealed["trades"]["price"].tolist())
    assert "bids" not in set(ascending["messages"]["kind"])


def test_unsold_storage_is_filled_for_nothing():
    result = run(SMALL | {"market.reserve_price": 1e9})
    assert result["trades"].empty
    assert result.summary["mean_delay_s"] < delay_s(SMALL | {"policy": "popular"})


@pytest.mark.parametrize("cache_mb", [0, 1e-6])
def test_a_network_with_no_storage_to_speak_of_is_as_one_with_no_caching(cache_mb):
    settings = SMALL | {"stations.cache_mb": cache_mb}
    assert delay_s(settings) == pytest.approx(delay_s(settings | {"policy": "none"}), rel=1e-4)


def test_a_strategys_option_out_of_range_is_refused():
    with pytest.raises(edgemarket.InputError, match="shade must be a number from 0 to 1"):
        run({"providers.*": {"strategy": "shading", "options": {"shade": 20}}})


def test_a_later_epoch_takes_fewer_rounds():
    first, second = run("city", {"stations.count": 100, "contents.count": 2000, "epochs": 2})["epochs"][
        "rounds"
    ]
    assert second < first


@pytest.mark.parametrize(
    ("model", "policy"), [(model, policy) for model in POLICIES_OF for policy in POLICIES_OF[model]]
)
def test_every_policy_decides_the_same_on_any_number_of_hosts(model, policy):
    settings = SMALL | {"model": model, "policy": policy, "stations.operators": 2, "stations.count": 7}
    one, each = (run(settings, actors=actors) for actors in (1, "each"))
    assert same_decisions(one, each) or (policy == "none" and one["loads"].equals(each["loads"]))
    assert not one.summary["incidents"]
    assert not one.summary["failed_agents"]
    assert (one["placement"].groupby(["epoch", "station"])["stored_mb"].sum() <= 300 + 1e-9).all()
    waiting = [
        sum(books["waiting_s"] for books in one.summary[side].values()) for side in ("operators", "providers")
    ]
    assert waiting[0] == pytest.approx(waiting[1])


@pytest.mark.parametrize("model", POLICIES_OF)
def test_every_model_runs_on_real_sites_and_contents(model):
    files = {"sites": data("melbourne-sites.csv"), "contents": data("youtube-2007.tsv")}
    assert delay_s({"model": model}, **files) < delay_s({"model": model, "policy": "none"}, **files)


def test_a_policy_of_another_model_is_refused_with_those_that_suit():
    with pytest.raises(edgemarket.InputError, match=r"These do: hgc, cgc, lgc, popular, refined, none"):
        run("sun2016", {"policy": "market"})


@pytest.mark.parametrize("budget", [0, 40, 900])
def test_a_budget_is_paced_and_never_exceeded(budget):
    result = run("demo", {"providers.provider-1": {"strategy": "budget", "options": {"budget": budget}}})
    spent = result["ledger"].query("payer == 'provider/provider-1'").groupby("epoch")["amount"].sum().cumsum()
    assert (spent <= budget * (spent.index + 1) / 4).all()
    assert budget < 900 or len(spent) == 4


def test_shading_lowers_bids_by_its_share():
    plays = ({}, {"strategy": "shading", "options": {"shade": 0.25}})
    results = [run(SMALL | {"contents.providers": 1, "providers.*": play}) for play in plays]
    first = [result["trades"].query("epoch == 0 and auction == 0")["bid"] for result in results]
    assert first[1].tolist() == pytest.approx((0.75 * first[0]).tolist())


def test_an_adaptive_reserve_falls_until_something_sells():
    settings = SMALL | {"epochs": 9, "market.reserve_price": 20_000}
    assert run(settings)["trades"].empty
    trades = run(settings | {"operators.*": {"strategy": "adaptive", "options": {"step": 0.6}}})["trades"]
    first = trades["epoch"].min()
    assert first > 0
    assert trades.query("epoch == @first")["price"].min() == pytest.approx(20_000 * 0.4**first)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("offer.value * float('nan')", "NaN or infinite"),
        ("{0: float('inf')}", "NaN or infinite"),
        ("{0: 1e308}", "beyond 1e+100"),
        ("{10**6: 1.0}", "unknown slot"),
        ("[1.0]", "shape"),
        ("offer.value.fill(0)", "read-only"),
        ("exit()", "SystemExit"),
    ],
)
def test_a_faulty_strategy_loses_only_its_turn(answer, cause):
    Path("mine.py").write_text(
        f"class Faulty:\n    def bid(self, offer):\n        return offer.value if offer.epoch else {answer}\n"
    )
    result = run(SMALL | {"providers.provider-1.strategy": "mine:Faulty"})
    (incident,) = result.summary["incidents"]
    assert incident["agent"] == "provider/provider-1"
    assert cause in incident["cause"]
    assert set(result["trades"].query("provider == 'provider-1'")["epoch"]) == {1}


@pytest.mark.parametrize(
    ("name", "cause"), [("truthfull", "Did you mean 'truthful'"), ("nowhere:Class", "No module named")]
)
def test_an_unknown_strategy_is_refused(name, cause):
    with pytest.raises(edgemarket.InputError, match=f"provider/provider-1.*{cause}"):
        run({"providers.provider-1.strategy": name})


def test_a_policy_of_ones_own_is_compared_beside_ours():
    result = edgemarket.compare(
        ROOT / "examples/patient.toml", ["none", "patient:LocalFavourites"], runtime="local"
    )
    nothing, own = result["comparison"]["hit_ratio"]
    assert nothing == 0
    assert own > 0.3
    assert not result.summary["incidents"]


def test_a_provider_that_sits_out_rides_free_on_the_greedy_fill():
    def sitting_out(share):
        scenario = load(SMALL | {"market.lease_share": share, "market.block_mb": 30})
        plays = incentives(scenario, [0.5], Launch("local"))["plays"]
        assert (plays.query("play == 'truthful'")["gain"] == 0).all()
        return plays.query("play == 'sit out' and provider == 'provider-1'").iloc[0]

    leased, half = sitting_out(1.0), sitting_out(0.5)
    assert half["spending"] == leased["spending"] == leased["cached_mb"] == 0 < half["cached_mb"]
    assert half["waiting_s"] < leased["waiting_s"]

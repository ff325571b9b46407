"""The market's promises, on a few cases. `python -m benchmarks.market` tries them on many."""

import pytest

from edgemarket.engine.deployment import LOCAL
from edgemarket.studies.incentives import provider_plays
from tests.helpers import SMALL, data, delay_s, load, run

STEADY = {"contents.drift": 0, "demand.daily_curve": [1]}
CORNERS = [
    {"demand.taste": 3},
    {"demand.taste": 0, "contents.providers": 50, "contents.sizes": "equal"},
    {"contents.providers": 1, "stations.cache_mb": 200, "demand.load": 0.3},
    {"stations.cache_mb": 5000, "demand.load": 0.9},
    {"stations.backhaul_mbps": 1, "stations.cache_mb": 300, "demand.taste": 0},
]


def paid(result):
    return result["ledger"].groupby("epoch")["amount"].sum()


@pytest.mark.parametrize("settings", CORNERS)
def test_the_market_is_within_one_percent_of_the_best_rival(settings):
    rivals = [delay_s(settings | {"policy": policy}) for policy in ("popular", "gcc-csa", "refined")]
    assert delay_s(settings) <= 1.01 * min(rivals)


@pytest.mark.slow
@pytest.mark.campaign
def test_on_paris_the_market_is_within_one_percent_of_the_bound():
    files = {"sites": data("paris-sites.csv"), "contents": data("youtube-2007.tsv")}
    summary = run({"placement.bound_iterations": 100}, **files).summary
    assert summary["lower_bound_s"] <= summary["mean_delay_s"] <= 1.01 * summary["lower_bound_s"]


@pytest.mark.parametrize("demand_load", [0.3, 0.9])
@pytest.mark.parametrize("values", [(10, 1, 1), (0.5, 1, 2)])
def test_waiting_weighted_by_values_of_time_is_less_than_under_policies_that_ignore_them(values, demand_load):
    settings = {f"providers.provider-{number}.value_of_time": value for number, value in enumerate(values, 1)}

    def weighted(policy):
        books = run(settings | {"policy": policy, "demand.load": demand_load}).summary["providers"].values()
        return sum(value * own["waiting_s"] for value, own in zip(values, books, strict=True))

    assert weighted("market") < min(weighted("gcc-csa"), weighted("greedy"))


@pytest.mark.parametrize("value", [0.01, 100])
def test_equal_values_of_time_scale_the_payments_and_move_no_content(value):
    usual, scaled = run(SMALL), run(SMALL | {"providers.*.value_of_time": value})
    assert scaled["placement"].equals(usual["placement"])
    assert paid(scaled).tolist() == pytest.approx((value * paid(usual)).tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"demand.load": 0.9}, {"stations.cache_mb": 200}, {"stations.cache_mb": 20_000}]
)
def test_no_provider_gains_one_percent_by_shading_overbidding_or_sitting_out(settings):
    plays = provider_plays(load("demo", settings | {"epochs": 2}), [0.2, 0.5], [0.5], LOCAL)
    assert len(plays) == 15
    assert plays["gain_percent"].max() < 1


@pytest.mark.parametrize("demand_load", [0.3, 0.6, 0.9])
def test_payments_are_a_small_part_of_the_waiting_that_caches_save(demand_load):
    market, none = (
        run("demo", {"demand.load": demand_load, "policy": policy}) for policy in ("market", "none")
    )
    waiting_s = [sum(own["waiting_s"] for own in one.summary["providers"].values()) for one in (none, market)]
    assert 0 < paid(market).sum() < 0.25 * min(waiting_s[0] - waiting_s[1], waiting_s[1])


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("demo", {}),
        ("demo", {"demand.load": 0.9}),
        ("demo", {"sharing.groups": [["operator-1", "operator-2"]]}),
        ("city", {"stations.count": 60, "contents.count": 1000}),
    ],
)
def test_under_unchanged_demand_no_cache_changes_and_payments_stay(source, settings):
    result = run(source, STEADY | {"epochs": 3} | settings)
    assert set(result["changes"]["epoch"]) == {0}
    assert paid(result)[0] == pytest.approx(paid(result)[1], rel=0.05)


def test_payments_stay_even_where_one_association_cannot_balance_the_loads():
    brink = {"contents.providers": 50, "stations.cache_mb": 200, "demand.load": 0.9, "seed": 1}
    result = run(STEADY | brink | {"epochs": 2})
    assert result["loads"]["load"].max() > 0.98
    assert paid(result)[0] == pytest.approx(paid(result)[1], rel=0.05)


def test_an_overloaded_run_says_that_its_money_means_little():
    def says_so(demand_load):
        notes = run(SMALL | {"demand.load": demand_load}).summary["assumptions"]
        return any("money means little" in note for note in notes)

    assert says_so(3)
    assert not says_so(0.5)


@pytest.mark.parametrize("policy", ["market", "auction"])
def test_the_ascending_auction_ends_at_the_sealed_prices(policy):
    settings = {"policy": policy, "market.district_size": 4, "epochs": 2}
    sealed, ascending = (run("demo", settings | {"market.auction": kind}) for kind in ("sealed", "ascending"))
    trades = ascending["trades"]
    assert ascending["placement"].equals(sealed["placement"])
    assert trades["price"].tolist() == pytest.approx(sealed["trades"]["price"].tolist())
    assert trades["bid"].equals(trades["price"] + trades["fee"])
    assert "bids" not in set(ascending["messages"]["kind"])


@pytest.mark.parametrize(
    "settings", [{"market.reserve_price": 1e9}, {"market.lease_share": 0}, {"providers.*.strategy": "absent"}]
)
def test_unsold_storage_is_filled_as_well_for_nothing(settings):
    result = run(SMALL | settings)
    assert result["trades"].empty
    assert result.summary["mean_delay_s"] == pytest.approx(delay_s(SMALL), rel=0.01)


def test_the_own_share_is_filled_first_whatever_is_bid():
    town = SMALL | {"contents.sizes": "equal", "epochs": 1, "stations.count": 1}
    best_half = set(run(town | {"policy": "greedy", "stations.cache_mb": 150})["placement"]["content"])
    town |= {"providers.provider-2.value_of_time": 1000}
    half, whole = (run(town | {"market.lease_share": share}) for share in (0.5, 1))
    assert best_half <= set(half["placement"]["content"])
    assert not best_half <= set(whole["placement"]["content"])
    assert half["trades"]["provider"].tolist() == ["provider-2"] * 5


def test_a_higher_fee_means_less_replacement():
    free, dear = (run({"epochs": 4, "market.replacement_fee": fee}).summary for fee in (0, 3))
    assert 0 < dear["replaced_share"] < 0.8 * free["replaced_share"]


def test_contents_stay_whole_unless_a_block_is_smaller():
    def parts_held(settings):
        stored_mb = run(SMALL | {"contents.sizes": "equal", "stations.cache_mb": 100} | settings)[
            "placement"
        ]["stored_mb"]
        return set(stored_mb)

    assert parts_held({}) == {30}
    assert parts_held({"market.block_mb": 10}) >= {10, 30}
    assert parts_held({"stations.cache_mb": 20}) == {20}


def test_a_station_that_returns_is_filled_and_one_without_its_operator_fills_itself():
    outages = [
        {"agent": "*/s1", "first_epoch": 1, "return_epoch": 2},
        {"agent": "operator/operator-2", "first_epoch": 1},
    ]
    result = run("demo", {"faults.outages": outages})
    stored_mb = result["placement"].query("epoch == 2").groupby("station")["stored_mb"].sum()
    assert len(stored_mb) == 8
    assert (stored_mb > 950).all()
    assert set(result["trades"].query("epoch > 0")["operator"]) == {"operator-1"}
    assert not result.summary["incidents"]


@pytest.mark.parametrize("cache_mb", [0, 1e-6])
def test_a_network_with_no_storage_to_speak_of_is_as_one_with_no_caching(cache_mb):
    settings = SMALL | {"stations.cache_mb": cache_mb}
    assert delay_s(settings) == pytest.approx(delay_s(settings | {"policy": "none"}), rel=1e-4)


def test_a_later_epoch_takes_fewer_rounds():
    first, second = run("city", {"stations.count": 100, "contents.count": 2000, "epochs": 2})["epochs"][
        "rounds"
    ]
    assert second < first


@pytest.mark.parametrize("lease_share", [1, 0.5])
def test_unsold_storage_that_stays_empty_holds_only_the_operators_own_share(lease_share):
    settings = SMALL | {"operators.*.unsold": "empty", "market.lease_share": lease_share}
    stored_mb = run(settings | {"providers.*.strategy": "absent"})["placement"].groupby(["epoch", "station"])[
        "stored_mb"
    ]
    assert len(stored_mb) == (8 if lease_share < 1 else 0)
    assert stored_mb.sum().between(100, 250).all()


def test_then_each_leased_copy_is_bought_at_no_less_than_the_reserve():
    settings = SMALL | {"market.reserve_price": 20, "providers.provider-1.strategy": "absent"}
    filled, empty = (run(settings | {"operators.*.unsold": unsold}) for unsold in ("filled", "empty"))
    assert len(filled["trades"]) < len(filled["placement"])
    assert len(empty["trades"]) == len(empty["placement"]) > 0
    assert empty["trades"]["price"].min() >= 20
    assert "provider-1" not in set(empty["holdings"].query("stored_mb > 0")["provider"])

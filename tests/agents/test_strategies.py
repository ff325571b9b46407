from pathlib import Path

import pytest

import edgemarket
from edgemarket.agents.strategies import Budget
from tests.helpers import LEARNING, ROOT, SMALL, news_trace, run, same_decisions


def test_a_strategys_option_out_of_range_is_refused():
    with pytest.raises(edgemarket.InputError, match="shade must be a number from 0 to 1"):
        run({"providers.*": {"strategy": "shading", "options": {"shade": 20}}})


TOWNS = {
    "demo": ("demo", {}),
    "one epoch": ({"stations.count": 6}, {}),
    "ascending": (SMALL | {"market.auction": "ascending"}, {}),
    "learning": (LEARNING, {"trace": news_trace()}),
}


def run_town(town, keys=None):
    source, tables = TOWNS[town]
    return run(source, keys, **tables) if source == "demo" else run(source | (keys or {}), **tables)


def on_budget(budget, provider="provider-1", **options):
    return {
        f"providers.{provider}.strategy": "budget",
        f"providers.{provider}.options": {"budget": budget, **options},
    }


def spending(result, provider="provider-1"):
    return result["ledger"].query(f"payer == 'provider/{provider}'").groupby("epoch")["amount"].sum()


@pytest.mark.parametrize("town", TOWNS)
def test_a_slack_budget_does_as_truthful_does_and_a_tight_one_is_nearly_spent(town):
    truthful = run_town(town)
    need = spending(truthful).sum()
    assert same_decisions(run_town(town, on_budget(3 * need)), truthful)
    for budget in (0, 0.1 * need, 0.6 * need):
        result = run_town(town, on_budget(budget))
        assert 0.9 * budget <= spending(result).sum() <= budget
        assert (
            result.summary["providers"]["provider-1"]["waiting_s"]
            > truthful.summary["providers"]["provider-1"]["waiting_s"]
        )


@pytest.mark.parametrize("town", ["demo", "learning"])
def test_budgets_that_press_on_each_other_are_all_kept(town):
    truthful = run_town(town)
    budgets = {name: account["spending"] / 5 for name, account in truthful.summary["providers"].items()}
    result = run_town(
        town, {key: value for name in budgets for key, value in on_budget(budgets[name], name).items()}
    )
    for name, budget in budgets.items():
        assert 0 < spending(result, name).sum() <= budget


def test_a_renewed_budget_holds_for_each_period():
    spent = spending(run(SMALL | {"epochs": 6, "demand.daily_curve": [1]} | on_budget(80, renew_epochs=2)))
    assert spent.groupby(spent.index // 2).sum().between(72, 80).tolist() == [True] * 3


def test_past_its_epochs_a_budget_may_spend_what_is_left_and_no_more():
    assert Budget(100).spending_limit(epoch=0, epochs=4, spent=0) == pytest.approx(40)
    assert Budget(100).spending_limit(epoch=9, epochs=10, spent=70) == pytest.approx(30)
    assert Budget(100).spending_limit(epoch=10, epochs=11, spent=100) == 0


@pytest.mark.parametrize("budget", [0, 40, 900])
def test_under_auction_a_budget_is_spread_evenly_and_never_exceeded(budget):
    spent = spending(run("demo", {"policy": "auction"} | on_budget(budget))).cumsum()
    assert (spent <= budget * (spent.index + 1) / 4).all()
    assert budget < 900 or len(spent) == 4


@pytest.mark.parametrize(
    ("strategy", "options", "factor"), [("shading", {"shade": 0.25}, 0.75), ("overbidding", {"markup": 2}, 3)]
)
def test_shading_and_overbidding_scale_the_bids(strategy, options, factor):
    plays = ({}, {"strategy": strategy, "options": options})
    results = [run(SMALL | {"contents.providers": 1, "providers.*": play}) for play in plays]
    first = [result["trades"].query("epoch == 0")["bid"] for result in results]
    assert len(first[0])
    assert first[1].tolist() == pytest.approx((factor * first[0]).tolist())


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

from pathlib import Path

import pytest

import edgemarket
from tests.helpers import ROOT, SMALL, run


def test_a_strategys_option_out_of_range_is_refused():
    with pytest.raises(edgemarket.InputError, match="shade must be a number from 0 to 1"):
        run({"providers.*": {"strategy": "shading", "options": {"shade": 20}}})


@pytest.mark.parametrize("budget", [0, 40, 900])
@pytest.mark.parametrize("policy", ["market", "auction"])
def test_a_budget_is_paced_and_never_exceeded(budget, policy):
    play = {"strategy": "budget", "options": {"budget": budget}}
    result = run("demo", {"policy": policy, "providers.provider-1": play})
    spent = result["ledger"].query("payer == 'provider/provider-1'").groupby("epoch")["amount"].sum().cumsum()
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

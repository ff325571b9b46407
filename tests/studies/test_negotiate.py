import struct

import pytest

import edgemarket
from tests.helpers import load, run, tapped_mail


def test_the_demo_reaches_a_deal_that_a_run_applies():
    talks = edgemarket.negotiate(load(), runtime="local").summary
    assert talks["outcome"] == "full"
    assert talks["transcript"][-1].startswith("Deal")
    shared = run("demo", talks["agreement"])
    assert shared.summary["mean_delay_s"] < run("demo").summary["mean_delay_s"]
    nothing = run("demo", {"policy": "none"}).summary["operators"]
    for (name, position), per_gb, cost in zip(talks["operators"].items(), (2, 3), (100, 150), strict=True):
        other = "operator-2" if name == "operator-1" else "operator-1"
        apart = run("demo", {"faults.outages": [{"agent": f"station/{other}/*"}]})
        for result, expected in ((apart, position["alone"]), (shared, position["payoff"] + cost)):
            books = result.summary["operators"][name]
            saved = nothing[name]["waiting_s"] - books["waiting_s"]
            worth = saved + books["revenue"] + books["transfer"] - per_gb * books["backhaul_gb"]
            assert worth == pytest.approx(expected)
    assert (shared["ledger"]["reason"] == "sharing").sum() == 4


def test_nine_operators_are_refused():
    with pytest.raises(edgemarket.InputError, match="2 to 8 operators"):
        edgemarket.negotiate(load({"stations.operators": 9}), runtime="local")


@pytest.mark.parametrize("auction", ["sealed", "ascending"])
def test_private_parameters_are_in_no_message(auction):
    operator = {
        "value_of_time": 1.0731,
        "backhaul_cost_per_gb": 2.3917,
        "sharing_cost": 41.337,
        "patience": 0.81234,
    }
    provider = {"value_of_time": 1.31415, "strategy": "shading", "options": {"shade": 0.271828}}
    settings = {
        "operators.operator-1": operator | {"reserve_price": 0.61803},
        "providers.provider-1": provider,
    }
    settings |= {
        "providers.provider-2": {"strategy": "budget", "options": {"budget": 7654.321}},
        "market.auction": auction,
    }
    with tapped_mail() as sent:
        talks = edgemarket.negotiate(load("demo", settings | {"epochs": 2}), runtime="local")
    assert talks.summary["coalitions"]
    wire = b"".join(post.body.SerializeToString() for _, _, post in sent)

    def travels(value):
        return any(form in wire for form in (struct.pack("<d", value), repr(value).encode()))

    assert travels(0.61803)  # The reserve is posted, which shows that this search can find things.
    assert not any(map(travels, [*operator.values(), 1.31415, 0.271828, 7654.321]))

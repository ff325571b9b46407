import struct

import numpy as np
import pytest

import edgemarket
from edgemarket.results.display.headlines import headline
from edgemarket.wire.codec import proto_of
from tests.helpers import SMALL, load, run, tapped_mail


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


@pytest.mark.slow
@pytest.mark.parametrize("demand_load", [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9])
def test_the_demo_agrees_at_every_load(demand_load):
    talks = edgemarket.negotiate(load("demo", {"demand.load": demand_load}), runtime="local").summary
    assert talks["outcome"] == "full"


def test_a_deal_shows_each_operators_delay_and_the_parts_of_its_surplus():
    talks = edgemarket.negotiate(load("demo", SMALL), runtime="local").summary
    shared, apart = run("demo", SMALL | talks["agreement"]).summary, run("demo", SMALL).summary
    for name, other in (("operator-1", "operator-2"), ("operator-2", "operator-1")):
        alone = run("demo", SMALL | {"faults.outages": [{"agent": f"station/{other}/*"}]}).summary
        position = talks["operators"][name]
        assert position["delay_alone_s"] == pytest.approx(alone["mean_delay_s"])
        assert position["delay_after_s"] == pytest.approx(
            shared["operators"][name]["waiting_s"] / alone["requests"]
        )

    def change(key, weights=(1, 1)):
        after, before = ([own[key] for own in one["operators"].values()] for one in (shared, apart))
        return np.subtract(after, before) @ weights

    (parts,) = talks["surpluses"]
    near = 0.01 * parts["surplus"]  # Apart, the two balance their loads in one run, to one shared accuracy.
    assert parts["from_waiting"] == pytest.approx(-change("waiting_s"), abs=near)
    assert parts["from_revenue"] == pytest.approx(change("revenue"), abs=near)
    assert parts["from_costs"] == pytest.approx(-250 - change("backhaul_gb", (2, 3)), abs=1)
    assert not talks["no_deal"]
    assert not talks["deadline_decided"]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"operators.operator-1.sharing_cost": 1e6}, "Sharing does not pay operator-1 + operator-2"),
        ({"operators.operator-1.deadline": 0}, "operator-1 reached its deadline"),
        ({f"operators.operator-{one}.patience": 0.99 for one in (1, 2)}, "A deadline decided the outcome"),
    ],
)
def test_the_closing_lines_say_what_decided(settings, said):
    talks = edgemarket.negotiate(load("demo", SMALL | settings), runtime="local").summary
    assert sum(line.startswith(said) for line in headline(talks)) == 1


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
    wire = b"".join(proto_of(post.body).SerializeToString() for _, _, post in sent)

    def travels(value):
        return any(form in wire for form in (struct.pack("<d", value), repr(value).encode()))

    assert travels(0.61803)  # The reserve is posted, which shows that this search can find things.
    assert not any(map(travels, [*operator.values(), 1.31415, 0.271828, 7654.321]))

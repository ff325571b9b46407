import numpy as np
import pytest

import edgemarket
from edgemarket.engine.deployment import LOCAL
from edgemarket.results.display.headlines import headline
from edgemarket.studies.incentives import incentives
from tests.helpers import LEARNING, SMALL, load, news_trace
from tests.worlds.test_learning import policy_run


def test_the_auction_rewards_shading_where_the_market_does_not():
    def gains(policy):
        scenario = load("demo", {"policy": policy, "epochs": 1, "demand.load": 0.9})
        plays = incentives(scenario, [0.5], LOCAL, [0.5])["plays"].query("provider == 'provider-1'")
        return plays.set_index("play")

    market, auction = gains("market"), gains("auction")
    assert market.index.tolist() == ["truthful", "shade 0.5", "overbid 0.5", "sit out"]
    assert market["gain"].idxmax() == "truthful"
    assert market["cached_mb"].sort_values().index.tolist() == [
        "sit out",
        "shade 0.5",
        "truthful",
        "overbid 0.5",
    ]
    assert auction.loc["shade 0.5", "gain_percent"] > 1


def test_the_truth_pays_in_shards_too():
    town = {"stations.count": 12, "stations.operators": 1, "epochs": 1, "demand.load": 0.9}
    plays = incentives(load("demo", town | {"coordinator.shard_stations": 3}), [0.5], LOCAL, [0.5])["plays"]
    assert list(plays.query("play != 'truthful'")["gain"] < 0) == [True] * 9


def test_no_misreport_gains_under_posted_terms_and_the_table_says_what_they_lose():
    """The second operator's cost is well above the allowance, but less than the surplus."""
    surplus = edgemarket.negotiate(load("demo", SMALL), runtime="local").summary["surpluses"][0]["surplus"]
    for extra, lost in (0, 0), (0.8 * surplus, 0.2 * surplus):
        result = incentives(
            load("demo", SMALL | {"operators.operator-2.sharing_cost": 150 + extra}), [], LOCAL
        )
        protocols = result["protocols"].set_index("talks")
        assert (
            result["posted_misreports"]["gain"].max() == protocols["most_gained_by_misreport"]["posted"] == 0
        )
        assert protocols["most_gained_by_misreport"].drop("posted").min() > 0
        assert protocols["surplus_lost"].tolist() == pytest.approx([0, 0, lost])


def test_an_operator_gains_by_overstating_its_cost_until_the_surplus_is_gone():
    scenario = load("demo", SMALL)
    result = incentives(scenario, [], LOCAL)
    surplus = edgemarket.negotiate(scenario, runtime="local").summary["surpluses"][0]["surplus"]
    plays = result["misreports"].query("operator == 'operator-2' and about == 'sharing cost'")
    *kept, lost = plays.to_dict("records")
    assert plays["deal"].tolist() == [True] * 5 + [False]
    assert plays["gain"][:5].is_monotonic_increasing
    assert lost["sharing_cost"] == pytest.approx(150 + surplus, rel=1e-3)
    assert kept[-1]["gain_over_alone"] == pytest.approx(surplus, rel=1e-3)
    assert lost["gain"] == pytest.approx(-kept[0]["gain_over_alone"])
    most = max(play["gain"] for play in result.summary["misreports"])
    assert f"In talks, an operator gains up to {most:,.0f} coins" in " ".join(headline(result.summary))
    assert any(line.startswith("operator-2 loses the deal") for line in headline(result.summary))


@pytest.mark.parametrize("tables", [{}, {"trace": news_trace()}])
def test_a_boycott_pays_unless_unsold_storage_stays_empty_and_a_merger_pays_either_way(tables):
    for unsold, sign in ("filled", 1), ("empty", -1):
        settings = (LEARNING if tables else SMALL) | {"operators.*.unsold": unsold}
        result = incentives(load(settings, **tables), [], LOCAL)
        *boycott, merger = result.summary["collusion"]
        truthful = result["plays"].query("play == 'truthful'")
        assert [(row["revenue"], np.sign(row["gain"])) for row in boycott] == [(0, sign)] * 3
        assert [row["cost"] + row["gain"] for row in boycott] == pytest.approx(truthful["cost"].tolist())
        assert merger["provider"] == " + ".join(sorted(truthful.nlargest(2, "spending")["provider"]))
        assert merger["gain"] > 0
        assert merger["revenue"] < truthful["spending"].sum()
        assert "If all providers sit out together" in " ".join(headline(result.summary))


def test_on_a_trace_a_play_is_judged_by_its_replay():
    trace = news_trace()
    play = incentives(load(LEARNING, trace=trace), [], LOCAL)["plays"].iloc[1]
    outcome = policy_run(LEARNING | {"providers.provider-1.strategy": "absent"}, trace=trace)
    its_own = outcome.scenario.contents.provider[outcome.scenario.requests.content] == 0
    assert (play["provider"], play["play"], play["spending"]) == ("provider-1", "sit out", 0)
    assert play["cost"] == pytest.approx(outcome.replay.requests.delay_s[its_own].sum())


@pytest.mark.parametrize("markup", [0, 1e9])
def test_an_overbid_out_of_range_is_refused(markup):
    with pytest.raises(edgemarket.InputError, match="overbid must be above 0"):
        incentives(load(), [0.5], LOCAL, [markup])

from edgemarket.runs.launch import Launch
from edgemarket.studies.incentives import incentives
from tests.helpers import SMALL, load


def test_a_provider_that_sits_out_rides_free_on_the_greedy_fill():
    def sitting_out(share):
        scenario = load(SMALL | {"market.lease_share": share, "market.block_mb": 30})
        plays = incentives(scenario, [0.5], Launch("local"))["plays"]
        assert (plays.query("play == 'truthful'")["gain"] == 0).all()
        return plays.query("play == 'sit out' and provider == 'provider-1'").iloc[0]

    leased, half = sitting_out(1.0), sitting_out(0.5)
    assert half["spending"] == leased["spending"] == 0
    assert leased["cached_mb"] < half["cached_mb"]
    assert half["waiting_s"] < leased["waiting_s"]

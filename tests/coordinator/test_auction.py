"""The sale slot by slot, in the flow model."""

import pytest

from tests.helpers import delay_s, run


@pytest.mark.parametrize(("stations", "slots"), [(6, 12), (60, 5), (60, 2), (30, 20)])
@pytest.mark.parametrize("taste", [0, 1])
def test_the_auction_is_within_two_percent_of_the_greedy(stations, slots, taste):
    settings = {
        "stations.count": stations,
        "stations.cache_mb": 10 * slots,
        "market.block_mb": 10,
        "demand.taste": taste,
    }
    settings |= {"contents.count": 100, "contents.sizes": "equal", "contents.size_mb": 10}
    assert delay_s(settings | {"policy": "auction"}) <= 1.02 * delay_s(settings | {"policy": "gcc-csa"})


def test_an_operator_sells_only_the_slots_that_it_leases():
    last = run("demo", {"policy": "auction"})["trades"].groupby("operator")["auction"].max()
    assert last.to_dict() == {"operator-1": 9, "operator-2": 7}

import pytest

from tests.helpers import SMALL, delay_s, run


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


def test_a_later_epoch_takes_fewer_rounds():
    first, second = run("city", {"stations.count": 100, "contents.count": 2000, "epochs": 2})["epochs"][
        "rounds"
    ]
    assert second < first

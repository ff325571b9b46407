from itertools import pairwise

import numpy as np
import pytest

from benchmarks import plain
from edgemarket.briefing.briefer import Topology
from edgemarket.scenario.network.layouts import overlap_of
from tests.helpers import cached, delay_s, load, run, tables

HOUR = {"epochs": 1, "contents.count": 1500, "stations.cache_mb": 100_000, "stations.count": 12}


def test_two_discs_give_equations_9_and_10():
    """Users: 10 under the first station alone, 20 under both, 30 under the second alone."""
    network = tables(
        [(0, 0), (60, 0)],
        [1, 0],
        [1, 1],
        np.outer([10, 20, 30], [0.75, 0.25]) / 180,
        [(-20, 0), (30, 0), (80, 0)],
    )
    settings = {"model": "overlap", "policy": "popular", "overlap.radius_m": 50, "overlap.choosing_ms": 7}
    popular_ms, other_ms = 10 * 157 + 20 * 164 + 30 * 317, 10 * 217 + 20 * 224 + 30 * 317
    assert delay_s(settings, **network) == pytest.approx((0.75 * popular_ms + 0.25 * other_ms) / 60 / 1000)


@pytest.mark.parametrize("layout", ["hexagonal", "random"])
def test_layouts_have_the_overlap_asked_for(layout):
    scenario = load("hu2016", {"stations.layout": layout, "stations.overlap": 0.7})
    assert overlap_of(scenario.stations.position_m, 50) == pytest.approx(0.7, abs=0.005)
    assert 24 * np.pi * 50**2 / scenario.demand.zones.weight.sum() - 1 == pytest.approx(0.7, abs=0.01)


def test_the_agents_match_dense_auctions():
    scenario = load("hu2016", HOUR)
    covers = (Topology(scenario).coverage.station[..., None] == np.arange(12)).any(axis=1)
    hour = scenario.demand.at(0)
    dense_s = plain.overlap_hour(
        covers, hour.users, hour.popularity, hour.size_bytes, scenario.contents.provider, 2e10, 5
    )
    assert delay_s("hu2016", HOUR) == pytest.approx(dense_s, rel=1e-9)


def test_the_greedy_of_local_winners_is_the_sequential_greedy():
    random = np.random.default_rng(0)
    places = random.uniform(0, 220, (8, 2))
    zones = random.uniform(0, 220, (200, 2))
    rate = random.random((200, 12))
    covers = np.linalg.norm(zones[:, None] - places, axis=2) <= 60
    zones, rate, covers = (table[covers.any(axis=1)] for table in (zones, rate / 1000, covers))
    users = 180 * rate.sum(axis=1)
    hit = np.where(covers, 5 * (users @ covers), np.inf)
    delay = np.tile(hit.min(axis=1, keepdims=True) + users.sum(), 12)
    expected = np.zeros((8, 12), bool)
    for _ in range(24):
        has_room = expected.sum(axis=1, keepdims=True) < 3
        gain = has_room * (rate[:, None] * np.maximum(delay[:, None] - hit[..., None], 0)).sum(axis=0)
        station, content = np.unravel_index(gain.argmax(), gain.shape)
        expected[station, content] = True
        delay[:, content] = np.minimum(delay[:, content], hit[:, station])
    settings = {"model": "overlap", "policy": "greedy", "overlap.radius_m": 60, "market.block_mb": 1}
    assert (cached(run(settings, **tables(places, 3, [1] * 12, rate, zones)), (8, 12)) == expected).all()


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("contents.count", [3000, 1500, 800]),
        ("stations.cache_mb", [0, 40_000, 100_000]),
        ("stations.overlap", [0.2, 0.5, 0.9]),
    ],
)
def test_propositions_1_to_3_delay_falls_with_fewer_contents_more_storage_and_more_overlap(key, values):
    assert all(
        later < earlier
        for earlier, later in pairwise(delay_s("hu2016", HOUR | {key: value}) for value in values)
    )


@pytest.mark.parametrize("levels", [3, 30])
def test_propositions_4_and_5_the_ascending_auction_ends_within_its_bound(levels):
    settings = HOUR | {"stations.cache_mb": 20_000, "market.bid_levels": levels}
    sealed, ascending = (
        run("hu2016", settings | {"market.auction": kind}) for kind in ("sealed", "ascending")
    )
    rises = (ascending.summary["rounds"] - sealed.summary["rounds"]) / 2
    assert 0 < rises <= levels * 12
    prices = [
        result["trades"].query("price > 1e-9").set_index("station")["price"].to_dict()
        for result in (sealed, ascending)
    ]
    assert prices[0] == pytest.approx(prices[1])
    assert sealed["trades"]["bid"].round(6).nunique() <= levels


def test_a_fee_cuts_replacement():
    free, dear = (run("hu2016", HOUR | {"epochs": 4, "market.replacement_fee": fee}) for fee in (0, 4))
    assert dear.summary["replaced_share"] < free.summary["replaced_share"]
    later = free["changes"].query("epoch > 0")
    assert free.summary["replaced_share"] == pytest.approx(later["fetch_mb"].sum() / (3 * 12 * 100_000))


def test_own_sites_get_districts_small_enough_to_fill_every_cache():
    sites = {"x_m": np.arange(48.0) * 70, "y_m": np.zeros(48)}
    network = {"sites": sites, "contents": {"id": range(15), "provider": range(15), "size_mb": [100] * 15}}
    assert run("hu2016", {"epochs": 1}, **network).summary["hit_ratio"] == pytest.approx(1)

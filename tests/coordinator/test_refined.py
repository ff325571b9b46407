"""`refined` and the lower bounds, against exhaustive search."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plain
from edgemarket.kernels.delay import congestion
from edgemarket.kernels.knapsack import best_items
from tests.helpers import delay_s, in_a_row, in_campaign, run, tables
from tests.kernels.test_flow import radio_bps

BOUND = {"placement.bound_iterations": 100}
CASES = 100


def placements(size, room):
    """Every placement whose caches have no room for more, since more never hurts."""
    choices = np.array(list(product([False, True], repeat=len(size))))

    def full(one):
        left = one - choices @ size
        return choices[(left >= 0) & ~((size <= left[:, None]) & ~choices).any(axis=1)]

    return map(np.array, product(*map(full, room)))


def queue_case(random):
    rate = random.dirichlet(np.ones(6), 3) * random.uniform(0.2, 0.9, (3, 1))
    size, room = random.integers(1, 5, 6), random.integers(3, 7, 3)
    delays = [plain.queue_delay_s(rate, held, np.array([0.05, 0.2, 1.0])) for held in placements(size, room)]
    return (
        {"model": "queue", "queue.mean_size_mb": 0.625},
        tables(in_a_row(3), room, size, rate),
        "hgc",
        min(delays),
    )


def overlap_case(random):
    places = random.uniform(0, 70, (3, 2))
    zones = np.repeat(places, 5, axis=0) + random.uniform(-35, 35, (15, 2))
    rate = random.dirichlet(np.ones(6), 15) * random.uniform(0.01, 0.03, (15, 1))
    covers = np.linalg.norm(zones[:, None] - places, axis=2) <= 50
    users = 180 * rate.sum(axis=1)
    hit_s = np.where(covers, 1e-3 * (users @ covers), np.inf)[..., None]
    delays = [
        (rate * (hit_s + 1e-3 * users.sum() * ~held).min(axis=1)).sum() / rate.sum()
        for held in placements(np.ones(6), [2] * 3)
    ]
    settings = {
        "model": "overlap",
        "overlap.radius_m": 50,
        "overlap.downlink_ms_per_user": 1,
        "market.block_mb": 1,
    }
    return settings, tables(places, 2, [1] * 6, rate, zones), "auction", min(delays)


def flow_case(random):
    case = {
        "stations_m": random.uniform(0, 150, (2, 2)),
        "pixels_m": random.uniform(0, 150, (12, 2)),
        "macro": [False] * 2,
    }
    size = random.integers(1, 4, 5)
    room = random.integers(3, 6, 2)
    rate = random.dirichlet(np.ones(5), 12) / 80
    traffic, delays = 8e6 * size * rate, []
    for held in placements(size, room):
        # With two stations, the best association splits the requests at one point in the order of their preference.
        rate_bps = plain.dense_rates(radio_bps(case, 0.5), np.full(2, 3e6), held)
        airtime = (traffic[..., None] / rate_bps).reshape(-1, 2)
        airtime = airtime[np.argsort(airtime[:, 0] / airtime[:, 1])]
        corners = np.column_stack(
            [np.append(0, airtime[:, 0].cumsum()), np.append(airtime[::-1, 1].cumsum()[::-1], 0)]
        )
        ways = zip(corners, np.diff(corners, axis=0), strict=False)
        delays.append(
            min(
                congestion.flows(start + congestion.best_step(start, way, 1.0, 0.0) * way)
                for start, way in ways
            )
            / rate.sum()
        )
    return (
        {},
        tables(case["stations_m"], room, size, rate, case["pixels_m"], backhaul_mbps=3),
        "gcc-csa",
        min(delays),
    )


@pytest.mark.parametrize("make", [queue_case, overlap_case, flow_case])
@pytest.mark.parametrize("cases", [CASES // 4, in_campaign(CASES)])
@pytest.mark.slow
def test_refined_is_near_the_optimum_and_the_bound_is_below_it(make, cases):
    excess = []
    for seed in range(cases):
        settings, network, papers, best_s = make(np.random.default_rng(seed))
        settings |= {"stations.merge_m": 0}  # Random stations may fall side by side.
        summary = run(settings | BOUND | {"policy": "refined"}, **network).summary
        assert 0 < summary["lower_bound_s"] <= best_s <= summary["mean_delay_s"] * (1 + 1e-9)
        assert run(settings | BOUND | {"policy": "none"}, **network).summary["lower_bound_s"] <= best_s
        papers_s = delay_s(settings | {"policy": papers}, **network)
        assert summary["mean_delay_s"] <= papers_s * (1 + 2e-5)  # CSA's own gap.
        excess.append(summary["mean_delay_s"] / best_s - 1)
    print(f"{make.__name__}: mean excess {np.mean(excess):.3%}, worst {max(excess):.2%}")
    assert np.mean(excess) < 0.01


def test_the_bound_allows_for_contents_off_the_shortlist():
    settings = {
        "stations.count": 4,
        "contents.count": 2000,
        "stations.cache_mb": 20_000,
        "policy": "popular",
        "epochs": 1,
    }
    short = run("demo", settings | BOUND | {"demand.shortlist_caches": 0.1}).summary
    assert short["lower_bound_s"] <= delay_s("demo", settings) < short["mean_delay_s"]


@given(st.integers(0, 2**32))
def test_the_knapsack_is_exact_when_small(seed):
    random = np.random.default_rng(seed)
    value, size = random.random(9), random.integers(1, 9, 9)
    chosen = best_items(value, size, 17)
    assert size[chosen].sum() <= 17
    assert value[chosen].sum() == pytest.approx(max(value[held[0]].sum() for held in placements(size, [17])))

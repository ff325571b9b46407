import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.cache.routing import RouteTable, Tolls
from edgemarket.kernels.cache.standing_orders import EpochTerms, Orders
from edgemarket.kernels.cache.stores import Changes
from edgemarket.kernels.market.metering import CacheStep, Rates, ServedRequests, read

ONE, NONE = np.ones(1), np.zeros(1)


def best(share, weight, room):
    return np.argsort(-share * weight)[:room]


def metered(
    share, provider, bid, room, requests, credit=0.0, held=None, changes=(), stays_empty=False, own_floor=0.0
):
    """One station, contents of a byte, and hits that each save a second. The cache holds the best unless told."""
    share, provider, bid, requests = map(np.array, (share, provider, bid, requests))
    content, weight = np.arange(len(share)), (bid + credit)[None]
    held = np.sort(best(share, weight[0, provider], room) if held is None else held)
    terms = EpochTerms(ONE, NONE, np.full((1, 1), -1), np.zeros((1, 1)), ONE, np.zeros(1, np.int64))
    orders = Orders(
        np.array([0, len(share)]),
        content,
        share,
        share > 0,
        NONE,
        NONE,
        np.zeros(2, np.int64),
        content[:0],
        ONE,
        weight,
        NONE + own_floor,
    )
    changes = Changes.of(np.array([(0, 0, one, 1, 0) for one in changes], np.int64))
    step = CacheStep(terms, orders, np.array([room]), 0 * held, held, 0 * held + 1, changes)
    rates = Rates(weight, 1.0 * bid[None], 0 * weight + credit, 0 * weight, np.array([stays_empty]))
    table = np.ones((1, 1))
    plan = RouteTable(np.zeros((1, 1), np.int64), table, table, 2 * table, 0.0, Tolls.none(table, 1))
    hit = np.isin(requests, [*held, *changes.content]).astype(np.int64)
    reading = read(
        step, rates, plan, ServedRequests(0 * hit, 0 * hit, requests, hit, 0 * hit), provider, 0 * content + 1
    )
    return reading._make(table[0] for table in reading)


def test_the_example_of_the_manual():
    reading = metered([0.04, 0.06], [0, 1], [10, 2], room=1, requests=[0, 0, 1])
    assert reading.displaced == pytest.approx([2 * 3, 0])
    assert (reading.saved_s.tolist(), reading.copies.tolist()) == ([2, 0], [1, 0])


@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([1e-6, 0.3]))
def test_a_hit_costs_the_least_bid_at_which_a_naive_cache_would_still_hold_its_copy(seed, room, credit):
    random = np.random.default_rng(seed)
    share, provider, bid = random.random(14), random.integers(4, size=14), random.choice([0, 1, 2.5, 10], 4)
    for content in best(share, bid[provider] + credit, room):
        own, low, high = provider[content], 0.0, bid[provider[content]]
        for _ in range(45):
            middle = (low + high) / 2
            weight = np.where(provider == own, middle, bid[provider]) + credit
            low, high = (low, middle) if content in best(share, weight, room) else (middle, high)
        reading = metered(share, provider, bid, room, [content], credit)
        assert reading.displaced.tolist() == pytest.approx((np.arange(4) == own) * high, abs=1e-9)
        assert reading.saved_s[own] == (high > 1e-9)


@given(st.integers(0, 2**32), st.integers(1, 12))
def test_if_requests_come_as_forecast_a_provider_pays_just_what_the_others_lose(seed, room):
    random = np.random.default_rng(seed)
    count, provider, bid = random.integers(1, 30, 14), random.integers(3, size=14), random.uniform(1, 10, 3)
    reading = metered(count / count.sum(), provider, bid, room, np.repeat(np.arange(14), count))
    for own in range(3):
        others = count * bid[provider] * (provider != own)
        loss = np.sort(others)[-room:].sum() - others[best(count, bid[provider], room)].sum()
        assert reading.displaced[own] == pytest.approx(loss, abs=1e-9)


def test_a_copy_that_came_in_this_step_is_priced_by_the_best_rival_and_one_of_a_reactive_cache_is_not():
    market = [0.2, 0.1, 0.05], [0, 1, 1], [1, 1]
    assert metered(*market, 1, [0], held=np.array([2]), changes=[0]).displaced == pytest.approx([0.5, 0])
    assert not metered(*market, 1, [0], held=np.array([2])).displaced.any()


def test_a_copy_that_its_provider_has_outlived_costs_no_more_than_the_bid():
    assert metered([0.01, 0.9], [0, 1], [2, 5], 1, [0], held=np.array([0])).displaced.tolist() == [2, 0]


def test_free_room_and_the_operators_own_share_cost_nothing():
    assert not metered([0.2, 0.1], [0, 1], [1, 1], 2, [0], held=np.array([0])).saved_s.any()
    assert not metered([0.2, 0.1], [0, 1], [1, 1], 1, [0], own_floor=0.2).saved_s.any()
    bought = metered([0.2, 0.1], [0, 1], [1, 1], 2, [0], stays_empty=True)
    assert (bought.displaced.tolist(), bought.saved_s.tolist()) == ([0, 0], [1, 0])

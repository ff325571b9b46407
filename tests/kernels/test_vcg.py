"""Mostly one station, in a world where waiting is linear in what is cached, so that every choice can be tried."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.market import vcg
from edgemarket.kernels.market.leasing import LOYALTY
from tests.kernels.test_leasing import seeds, shelves_of, subsets

ROOM_BYTES = 10


@dataclass
class Town:
    size_bytes: np.ndarray
    provider: np.ndarray
    saving_s: np.ndarray  # Providers x lots: whose users save how much.
    load: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, seed):
        random = np.random.default_rng(seed)
        provider, load = np.arange(8) % 3, random.uniform(0, 0.3, 3)
        share = load[:, None] + (1 - load.sum()) * (np.arange(3)[:, None] == provider)
        return cls(
            random.integers(1, 6, 8),
            provider,
            share * random.uniform(1, 99, 8),
            load,
            random.uniform(0.2, 3, 3),
        )

    def sell(self, declared, reserve_price=0.0, fee=0.0):
        """What is held, and each lot's bid and price, if providers bid these values of time."""
        own_s = self.saving_s[self.provider, np.arange(8)]
        lots = vcg.Lots(
            station=np.zeros(8, np.int64),
            provider=self.provider,
            saving_s=own_s,
            credit_s=self.saving_s.sum(axis=0) - own_s,
            shared_s=np.zeros(8),
            spared_cost=np.zeros(8),
            fee=np.full(8, float(fee)),
            reserve_price=np.full(8, float(reserve_price)),
            offered=own_s > 0,
            must_be_bought=np.zeros(8, bool),
        )
        bid = declared[self.provider] * own_s
        bid *= bid > reserve_price + fee
        scores = vcg.scores(lots, bid, self.load[None])
        choices = subsets(self.size_bytes, ROOM_BYTES)
        held = choices[(choices @ scores.total).argmax()]
        lot_table = shelves_of(held[None], self.size_bytes, ROOM_BYTES)
        return held, bid, vcg.prices(lot_table, lots, scores, bid, np.full((1, 1), -1))

    def paid(self, price):
        return np.bincount(self.provider, np.maximum(price, 0))


@given(seeds)
def test_a_provider_pays_the_harm_that_it_does_to_the_others(seed):
    town = Town.of(seed)
    held, bid, price = town.sell(town.value)
    choices = subsets(town.size_bytes, ROOM_BYTES)
    worth = town.value[:, None] * town.saving_s
    assert worth.sum(axis=0) @ held == pytest.approx((choices @ worth.sum(axis=0)).max(), rel=1e-5)
    for payer, paid in enumerate(town.paid(price)):
        others = np.delete(worth, payer, axis=0).sum(axis=0) * (1 + LOYALTY * held)
        harm = (choices @ others).max() - others @ held
        assert paid == pytest.approx(min(harm, bid @ (held & (town.provider == payer))), abs=1e-2)


@given(seeds, st.sampled_from([0.0, 0.3, 0.8, 1.25, 4.0]))
def test_no_other_value_of_time_is_better_to_declare_but_for_near_ties(seed, factor):
    town = Town.of(seed)

    def utility(declared):
        held, _, price = town.sell(declared)
        return town.value[0] * town.saving_s[0] @ held - town.paid(price)[0], held

    (honest, _), (other, held_then) = utility(town.value), utility(town.value * [factor, 1, 1])
    # Nobody pays more than it bid, so one with nothing held is not charged for swaying which rival wins.
    if (held_then & (town.provider == 0)).any() or not factor:
        discount = LOYALTY * town.value[1:] @ town.saving_s[1:] @ held_then  # Near ties go to what is held.
        assert other <= honest + discount + 1e-2


@given(seeds, st.floats(0, 60), st.floats(0, 10))
def test_a_price_is_between_the_reserve_and_the_bid(seed, reserve_price, fee):
    town = Town.of(seed)
    held, bid, price = town.sell(town.value, reserve_price, fee)
    sold = price >= 0
    assert held[sold].all()
    assert (price[sold] >= reserve_price).all()
    assert (price[sold] <= bid[sold] - fee).all()


def test_a_reserve_is_charged_on_what_a_bid_won_and_not_on_what_is_held_anyway():
    saving_s = np.zeros((3, 8))
    saving_s[0, 0], saving_s[1, 1:] = 50, np.where(np.arange(1, 8) % 3 == 1, 20, 0)
    scarce = Town(np.full(8, 10), np.arange(8) % 3, saving_s, np.zeros(3), np.ones(3))
    assert scarce.sell(scarce.value, reserve_price=5)[2].max() == pytest.approx(20, abs=1e-3)
    assert scarce.sell(scarce.value * [1, 0.5, 1], reserve_price=9.9)[2].max() == pytest.approx(10, abs=1e-3)
    ample = Town(np.full(8, 1), np.arange(8) % 3, saving_s, np.zeros(3), np.ones(3))
    held, _, price = ample.sell(ample.value, reserve_price=5)
    assert held[[0, 1, 4, 7]].all()
    assert (price < 0).all()


@pytest.mark.parametrize(("nearest", "expected"), [([[1], [0]], [8, 3]), ([[-1], [-1]], [8, 8])])
def test_a_block_that_two_neighbours_would_both_take_is_charged_for_in_full_only_once(nearest, expected):
    station, provider, nothing = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.zeros(4)
    saving_s, shared_s = np.array([10.0, 8, 10, 8]), np.array([10.0, 3, 10, 3])
    lots = vcg.Lots(
        station, provider, saving_s, nothing, shared_s, nothing, nothing, nothing, saving_s > 0, nothing > 0
    )
    lot_table = shelves_of(np.array([[True, False]] * 2), np.ones(2, np.int64), 1)
    scores = vcg.scores(lots, saving_s, np.zeros((2, 2)))
    price = vcg.prices(lot_table, lots, scores, saving_s, np.array(nearest))
    assert price[provider == 0] == pytest.approx(expected, abs=1e-4)


@given(st.floats(0, 60), st.lists(st.floats(0, 10), max_size=8))
def test_a_total_is_spread_as_by_raising_one_level(total, most):
    low, high, most = 0.0, 10.0, np.array(most)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if np.minimum(most, middle).sum() < total else (low, middle)
    assert vcg.spread(total, most) == pytest.approx(np.minimum(most, high), abs=1e-9)

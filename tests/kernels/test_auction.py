import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import edgemarket
from tests.helpers import data, reference

seeds = st.integers(0, 2**32)


def best_surplus(values, reserve):
    gain = np.maximum(values - reserve, 0)
    return gain[linear_sum_assignment(gain, maximize=True)].sum()


def surplus(values, reserve, winner):
    sold = np.flatnonzero(winner >= 0)
    assert len(set(winner[sold])) == len(sold)
    return (values[winner[sold], sold] - reserve[sold]).sum()


@pytest.mark.parametrize("case", reference("auction"))
def test_reference(case):
    values, reserve = np.array(case["values"], float), np.array(case["reserve"])
    clearing = edgemarket.clear_market(values, reserve)
    assert surplus(values, reserve, clearing.winner) == pytest.approx(case["surplus"])
    assert clearing.price == pytest.approx(case["prices"])


@pytest.mark.parametrize(("name", "least"), [("assign100.txt", 305), ("assign500.txt", 991)])
def test_or_library(name, least):
    size, *costs = map(int, data(name).read_text().split())
    cost = np.reshape(costs, (size, size))
    assert cost[edgemarket.clear_market(10**6 - cost).winner, np.arange(size)].sum() == least


@given(st.integers(0, 9), st.integers(0, 9), seeds, st.booleans())
def test_a_price_is_what_one_more_copy_of_the_slot_would_add(bidders, slots, seed, many_ties):
    random = np.random.default_rng(seed)
    values = random.uniform(-2, 6, (bidders, slots))
    reserve = random.uniform(0, 3, slots) * (seed % 2)
    if many_ties:
        values, reserve = values.round(), reserve.round()
    clearing = edgemarket.clear_market(values, reserve)
    best = best_surplus(values, reserve)
    assert surplus(values, reserve, clearing.winner) == pytest.approx(best)
    for slot, winner in enumerate(clearing.winner):
        twice = [*range(slots), slot]
        added = best_surplus(values[:, twice], reserve[twice]) - best
        assert clearing.price[slot] == pytest.approx(reserve[slot] + added, abs=1e-9)
        assert winner < 0 or clearing.price[slot] <= values[winner, slot]


def test_the_first_of_equal_bidders_wins():
    assert edgemarket.clear_market(np.full((4, 2), 7.0)).winner.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("values", "reserve"), [([1, 2], 0), ([[np.nan]], 0), ([[1, 2]], [1, 2, 3]), ([["a"]], 0)]
)
def test_bad_values_are_refused(values, reserve):
    with pytest.raises(edgemarket.InputError):
        edgemarket.clear_market(values, reserve)

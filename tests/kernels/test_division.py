from itertools import product

import numpy as np
import pytest
from hypothesis import given

from edgemarket.kernels.market.division import redivide
from tests.kernels.test_leasing import seeds, shelves_of, subsets

NO_DISTRICTS, ONE_HUB = np.full((3, 1), -1), np.zeros(3, np.int64)


def divided(held, size_bytes, local, first, margin=0.0, **changes):
    first_score = first * (held.sum(axis=0) == held)
    lot_table = shelves_of(held, size_bytes, 2)
    lot_table = lot_table._replace(pool=lot_table.block, **changes)
    score = (local + first_score).ravel()
    return redivide(lot_table, score, first_score.ravel(), ONE_HUB, NO_DISTRICTS, margin).reshape(held.shape)


def worth(held, local, first):
    return (held * local).sum(axis=(-2, -1)) + held.any(axis=-2) @ first


@given(seeds)
def test_with_equal_sizes_it_is_the_best_of_all_divisions_but_for_near_ties(seed):
    random, size_bytes = np.random.default_rng(seed), np.ones(7, np.int64)
    local, first = random.uniform(0.1, 3, (3, 7)), random.uniform(0, 3, 7)
    held = np.repeat(np.eye(3, 4, dtype=bool), 2, axis=1)[:, :7]
    ways = np.array(list(product(subsets(size_bytes, 2), repeat=3)))
    best = worth(ways, local, first).max()
    assert worth(divided(held, size_bytes, local, first), local, first) == pytest.approx(best, rel=0.02)


@given(seeds)
def test_with_any_sizes_it_fits_and_never_loses(seed):
    random = np.random.default_rng(seed)
    size_bytes, local, first = random.integers(1, 3, 6), random.uniform(0, 3, (3, 6)), random.uniform(0, 9, 6)
    held = random.choice(subsets(size_bytes, 2), 3)
    chosen = divided(held, size_bytes, local, first)
    assert (chosen @ size_bytes <= 2).all()
    assert worth(chosen, local, first) >= worth(held, local, first)


@pytest.mark.parametrize(("allowance", "expected"), [(2, [1, 0, 2]), (1, [0, 1, 2])])
def test_two_peers_exchange_their_only_copies_if_their_links_allow(allowance, expected):
    local, first = np.array([[1.0, 3, 1], [3, 1, 1], [1, 1, 1]]), np.full(3, 100.0)
    held, limit = np.eye(3, dtype=bool), np.array([9, allowance, 9])
    chosen = divided(held, np.full(3, 2), local, first, 0.1, allowance_bytes=limit)
    assert chosen.argmax(axis=1).tolist() == expected

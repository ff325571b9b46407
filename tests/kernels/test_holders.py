import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.cache import holders
from edgemarket.kernels.delay import serving

seeds = st.integers(0, 2**32)


def marked(table, cache, added, removed):
    return holders.mark(table, cache, np.array(added, np.int64), np.array(removed, np.int64))


def packed(held):
    table = holders.nobody(*held.shape)
    for cache, row in enumerate(held):
        assert marked(table, cache, np.arange(len(row)), np.flatnonzero(~row))
    return table


@given(seeds, st.integers(1, 20), st.integers(0, 60))
def test_items_are_of_one_kind_if_the_same_caches_hold_them(seed, caches, items):
    held = np.random.default_rng(seed).random((caches, items)) < 0.1
    kind, held_by_kind = holders.kinds(packed(held), caches)
    assert np.array_equal(holders.unpacked(packed(held), caches), held)
    assert np.array_equal(held_by_kind[:, kind], held)
    assert held_by_kind.shape[1] == len({tuple(column) for column in held.T})


@pytest.mark.parametrize(("added", "removed"), [([0, 3], []), ([0], [-1])])
def test_a_change_that_names_an_unknown_item_changes_nothing(added, removed):
    table = holders.nobody(2, 3)
    assert not marked(table, 1, added, removed)
    assert not table.any()


@given(seeds)
def test_gains_by_kind_are_those_item_by_item(seed):
    random, caches = np.random.default_rng(seed), 10
    station = np.array([random.permutation(caches)[:4] for _ in range(12)])
    hit_s = random.uniform(0.2, 1.4, station.shape)
    reach = serving.Reach(
        random.random(12), random.choice([0, 2, 3], 12), station, hit_s, np.maximum(hit_s, 1)
    )
    price, held, weight = (
        random.uniform(1, 2, caches),
        random.random((caches, 50)) < 0.3,
        random.random((5, 50)),
    )
    by_kind = serving.gains_by_kind(reach, price, packed(held), caches, weight)
    assert np.array(by_kind) == pytest.approx(np.array(serving.gains(reach, price, held, weight)))

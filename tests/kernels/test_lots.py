import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.market.lots import find_lots, ordered_by

seeds = st.integers(0, 2**32)


@given(seeds)
def test_lots_are_found_and_ordered_as_a_dictionary_and_a_sort_would(seed):
    random = np.random.default_rng(seed)
    offered = random.permutation(30)[: random.integers(30)]
    sought = np.append(offered[random.random(len(offered)) < 0.8], random.integers(-5, 40, 10))
    row_of = {lot: row for row, lot in enumerate(offered)}
    found = find_lots(*np.divmod(offered, 5), *np.divmod(sought, 5))
    assert found.tolist() == [row_of.get(lot, -1) for lot in sought]
    assert ordered_by(offered // 5).tolist() == np.argsort(offered // 5, kind="stable").tolist()

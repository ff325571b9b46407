import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.numbering import in_order_of_appearance


@given(st.integers(0, 2**32), st.integers(0, 9000), st.sampled_from([0, 20, 54]))
def test_keys_are_numbered_as_pandas_numbers_them(seed, count, shift):
    keys = np.random.default_rng(seed).integers(-2000, 2000, count) << shift
    for ours, theirs in zip(in_order_of_appearance(keys), pd.factorize(keys), strict=True):
        assert np.array_equal(ours, theirs)

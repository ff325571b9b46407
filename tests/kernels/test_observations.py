import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from edgemarket.arrays import pair_keys
from edgemarket.kernels.cache.scoring import orders_from
from edgemarket.kernels.forecast import half_lives, observations
from edgemarket.kernels.forecast.counting import Popularity
from edgemarket.kernels.forecast.observations import FEATURES, StationCounts

STATIONS, CONTENTS, COLUMNS = 4, 12, [0, 2, 4, 6]


@given(st.integers(0, 2**32), st.integers(1, 14))
def test_a_networks_observations_are_those_of_dense_tables(seed, most):
    random, fading = np.random.default_rng(seed), half_lives.fading(half_lives.HALF_LIVES)
    size, cache_bytes = random.integers(1, 9, CONTENTS), random.integers(0, 12, STATIONS)
    listed = np.flatnonzero(random.random(CONTENTS) < 0.6)
    share, pooled_counts = np.zeros(CONTENTS), np.zeros((CONTENTS, 7))
    share[listed], pooled_counts[listed] = (
        random.random(len(listed)) / CONTENTS,
        random.random((len(listed), 7)),
    )
    pooled = Popularity(listed, size[listed], share[listed])
    counts, dense = StationCounts.none(STATIONS), np.zeros((STATIONS, CONTENTS, 7))
    for _ in range(4):
        station, content = np.sort(random.integers(STATIONS, size=5)), random.integers(CONTENTS, size=5)
        first = np.searchsorted(station, np.arange(STATIONS + 1))
        counts, _ = observations.counted_at_each(counts, pooled, first, content, size[content], fading, 64)
        dense *= fading
        np.add.at(dense, (station, content), 1)
    held, nearness = (
        random.random((STATIONS, CONTENTS)) < 0.2,
        random.random((STATIONS, STATIONS)).round() / 3,
    )
    held &= size <= cache_bytes[:, None]
    near = csr_array(nearness)
    copies = observations.held_around(
        pair_keys(*held.nonzero()), near.indptr.astype(int), near.indices.astype(int), near.data
    )
    arguments = (
        counts,
        pooled,
        pooled_counts[listed],
        (3, 5.0),
        copies,
        np.arange(STATIONS),
        cache_bytes,
        most,
    )
    for one, (candidates, seen) in enumerate(zip(*observations.observe(*arguments), strict=True)):
        forecast = (dense[one, :, 3] + 5 * share) / (dense[one, :, 3].sum() + 5)
        known = [c for c in range(CONTENTS) if forecast[c] and size[c] <= cache_bytes[one]]
        forced = held[one] & (2 * held[one].sum() <= most)
        best = sorted(
            sorted(known, key=lambda c: (not forced[c], -forecast[c]))[:most], key=lambda c: -forecast[c]
        )
        # Equals may come in any order.
        assert forecast[candidates[: len(best)]] == pytest.approx(forecast[best])
        assert (candidates[len(best) :] == -1).all()
        best = candidates[: len(best)]
        columns = [np.ones(CONTENTS)] * 2 + [held[one], nearness[one] @ held, size / (cache_bytes[one] or 1)]
        logs = np.log1p([100 * forecast, *dense[one].T[COLUMNS], *pooled_counts.T[COLUMNS]])
        assert seen[: len(best)] == pytest.approx(np.vstack([columns, logs]).T[best], abs=1e-6)
        assert (seen[len(best) :] == [name == "up" for name in FEATURES]).all()


def test_scores_keep_their_order_as_shares_and_what_is_held_counts_as_0():
    scored, held = (
        pair_keys(np.array([1, 1, 1, 0]), np.array([9, 2, 5, 7])),
        pair_keys(np.array([1, 1]), np.array([2, 3])),
    )
    orders = orders_from(scored, np.array([-3, 1, -1e300, 0.5]), held, 3, 2)
    assert (orders.first.tolist(), orders.content.tolist()) == ([0, 1, 5, 5], [7, 2, 3, 5, 9])
    assert orders.share.tolist() == [3, 5, 1, 1 / 4e30, 1 / 13]

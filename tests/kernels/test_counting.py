import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.forecast import counting, half_lives
from edgemarket.kernels.forecast.counting import Counts, Popularity
from tests.helpers import news_trace

FADING = half_lives.fading(np.array([0.5, 4, 30]))


def fresh_of(content):
    return counting.summed(content, content + 1, np.ones_like(content))


def dense(content, values):
    table = np.zeros((30, *values.shape[1:]))
    table[content] = values
    return table


@given(st.integers(0, 2**32))
def test_counts_and_their_scores_equal_dense_sums(seed):
    random = np.random.default_rng(seed)
    counts, weight = Counts.none(3), np.zeros((30, 3))
    listed = np.flatnonzero(random.random(30) < 0.5)
    pooled = Popularity(listed, listed + 1, random.random(len(listed)) / 20)
    base = dense(listed, pooled.share)[:, None]
    for _ in range(6):
        asked = random.integers(30, size=random.integers(12))
        fresh, share = fresh_of(asked), weight / np.maximum(weight.sum(axis=0), 1e-300)

        def error(forecast, asked=asked):
            return ((np.eye(30)[asked][..., None] - forecast) ** 2).sum(axis=(0, 1))

        gain, loss, _ = counting.fit_terms(counts, pooled, fresh)
        assert 0.6 * gain - 0.09 * loss == pytest.approx(error(base) - error(0.7 * base + 0.3 * share))
        power = 3 * np.sqrt(share[asked]).sum(axis=0) - len(asked) * (share**1.5).sum(axis=0)
        assert counting.scores(counts, fresh) == pytest.approx(power)
        counts = counting.added(counts, fresh, FADING, 30)
        weight = weight * FADING + np.bincount(asked, minlength=30)[:, None]
        assert dense(counts.content, counts.weight) == pytest.approx(weight)
        assert (counts.size_bytes == counts.content + 1).all()
        blend = counting.blended(counts, 1, pooled, 5.0)
        assert dense(blend.content, blend.share) == pytest.approx(
            (weight[:, 1] + 5 * base[:, 0]) / (weight[:, 1].sum() + 5)
        )


def test_a_full_memory_keeps_the_old_favourite_and_the_newcomer():
    counts = counting.added(Counts.none(3), fresh_of(np.zeros(50, np.int64)), FADING, 2)
    for content in range(1, 20):
        counts = counting.added(counts, fresh_of(np.array([content])), FADING, 2)
    assert counts.content.tolist() == [0, 19]
    assert counts.total[2] > counts.weight[:, 2].sum()


def test_counts_fade_quickly_only_where_popularity_does():
    def half_life_steps(trace):
        steps = trace["time"].to_numpy() / 60
        return steps[-1] / half_lives.elapsed(steps, trace["id"].to_numpy(), None)[-1]

    news = news_trace(life_s=300)
    assert half_life_steps(news) < 2
    assert half_life_steps(news.assign(id=np.random.default_rng(0).permutation(news["id"]))) > 10

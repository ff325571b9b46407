import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.arrays import best_first
from edgemarket.kernels.knapsack import best_to_depth, take_best

seeds = st.integers(0, 2**32)


def scores_and_sizes(seed, count=60):
    """With ties, zeros, negatives, and sometimes a far wider range than the bands cover."""
    random = np.random.default_rng(seed)
    score = np.exp(random.normal(size=count).round(1) * random.choice([0.01, 1, 30]))
    return random, score * random.choice([1, 1, 1, 0, -1], count), random.integers(1, 30, count)


def ranked(score):
    return sorted((item for item in range(len(score)) if score[item] > 0), key=lambda item: -score[item])


@given(seeds)
def test_the_best_to_a_depth_are_the_head_of_a_whole_sort(seed):
    random, score, size = scores_and_sizes(seed)
    depth, expected = random.integers(800), []
    for item in ranked(score):
        expected.append(item)
        if size[expected].sum() >= depth:
            break
    assert best_to_depth(score, size, depth).tolist() == expected
    assert sorted(best_to_depth(score, size, depth, ranked=False)) == sorted(expected)


@given(seeds)
def test_the_best_are_taken_as_from_a_whole_sort(seed):
    random, score, size = scores_and_sizes(seed)
    room, enough, expected = int(random.integers(400)), int(random.integers(1, 400)), []
    for item in ranked(score):
        if size[expected].sum() < enough and size[expected].sum() + size[item] <= room:
            expected.append(item)
    assert take_best(score, size, room, enough).tolist() == expected


@given(seeds, st.sampled_from([1, 20]))
def test_of_two_equals_the_earlier_is_first_however_many_there_are(seed, digits):
    score = np.random.default_rng(seed).random(700).round(digits)
    assert best_first(score).tolist() == sorted(range(700), key=lambda item: -score[item])


def test_a_table_is_ranked_row_by_row():
    score = np.random.default_rng(0).random((600, 20)).round(1)
    score[:20] = np.random.default_rng(1).random((20, 20))
    assert best_first(score).tolist() == [sorted(range(20), key=lambda item: -row[item]) for row in score]

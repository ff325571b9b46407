from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarket
from benchmarks import plain
from edgemarket.briefing.coded import coded_radio
from edgemarket.kernels.delay import coded
from edgemarket.readers.workload.contents import zipf
from tests.helpers import delay_s, load, reference, run

TAU = np.array(reference("coded")[-1]["tau"])
seeds = st.integers(0, 2**32)


def radio():
    return coded_radio(load("zhang2018"), np.arange(12))


@pytest.mark.parametrize("case", reference("coded"))
def test_reference(case):
    assert coded.efficiency(*radio())[: case["cluster_size"]] == pytest.approx(case["tau"])
    settings = {"coded.cluster_size": case["cluster_size"], "coded.backhaul_s": case["backhaul_s"]}
    assert delay_s("zhang2018", settings) == pytest.approx(case["delay_s"], rel=1e-9)


def library(seed, contents, longest):
    random = np.random.default_rng(seed)
    popularity = random.dirichlet(np.ones(contents))
    segments = random.integers(1, longest, contents)
    return coded.Library(
        popularity, segments, TAU[: random.integers(1, 9)], 0.1, random.choice([0.03, 0.1, 0.2, 1.0])
    )


def one_by_one(some, room):
    return plain.coded_greedy(
        some.popularity, some.segments, some.efficiency, some.radio_s, some.backhaul_s, room
    )


@given(seeds, st.integers(0, 600))
def test_runs_of_segments_equal_one_at_a_time_even_where_25_fails(seed, room):
    some = library(seed, 12, 90)
    assert (some.greedy(room) == one_by_one(some, room)).all()


def test_a_run_stops_at_the_end_of_its_content():
    some = coded.Library(zipf(1000, 1.0), np.full(1000, 1000), TAU[:4], 0.1, 0.2)
    assert (some.greedy(20_000) == one_by_one(some, 20_000)).all()


@given(seeds, st.integers(1, 12))
def test_the_bound_is_below_exhaustive_search(seed, room):
    some = library(seed, 3, 7)
    counts = [np.array(count) for count in product(*map(range, some.segments + 1)) if sum(count) <= room]
    assert some.lower_bound_s(room, some.greedy(room)) <= min(map(some.delay_s, counts))


def test_lemma_1_is_a_close_lower_bound():
    sampled = coded.sampled_efficiency(*radio(), np.random.default_rng(0), 40_000)
    bound = coded.efficiency(*radio())
    assert (bound < sampled + 0.005).all()  # Four standard errors of the widest rank.
    assert bound[:3] == pytest.approx(sampled[:3], rel=0.03)


@given(seeds)
def test_proposition_1_no_other_split_of_the_band_is_better(seed):
    some = library(seed, 12, 90)
    count = some.segments // 9 + 1
    shares = some.group_shares(count)
    tau = np.append(some.efficiency, some.efficiency[0])

    def equation_16(split):
        return (
            some.radio_s * (shares**2 / (tau * np.maximum(split, 1e-300))).sum()
            + some.backhaul_s * shares[-1]
        )

    assert equation_16(some.bandwidth_split(count)) == pytest.approx(some.delay_s(count))
    assert equation_16(np.random.default_rng(seed).dirichlet(np.ones(len(tau)))) >= some.delay_s(count)


@given(seeds)
def test_propositions_2_and_3_under_25_a_contents_segments_gain_less_and_less(seed):
    some = library(seed, 5, 40)
    some = coded.Library(
        some.popularity,
        some.segments * 0 + 840,
        some.efficiency[: some.useful_cluster_size()],
        0.1,
        some.backhaul_s,
    )
    gains = -np.diff([some.delay_s(np.array([count, 50, 0, 300, 840])) for count in range(0, 841, 35)])
    assert (gains >= -1e-15).all()
    assert gains[0] >= gains[-1] - 1e-15


def test_a_rank_that_carries_nothing_is_refused_or_passed_over():
    sparse = {"coded.stations_per_km2": 18}
    with pytest.raises(edgemarket.InputError, match=r"τ is -.* largest possible size is 4"):
        run("zhang2018", sparse | {"coded.cluster_size": 8})
    assert delay_s("zhang2018", sparse) == min(
        delay_s("zhang2018", sparse | {"coded.cluster_size": size}) for size in range(1, 5)
    )

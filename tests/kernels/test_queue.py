import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import plain
from edgemarket.kernels.delay import queue
from tests.helpers import cached, delay_s, in_a_row, reference, run, tables

MODEL = {"model": "queue", "queue.mean_size_mb": 0.625}
ROUTE_S = np.array([0.05, 0.2, 1.0])


@pytest.mark.parametrize("case", reference("queue"))
def test_reference(case):
    rate = np.array(case["rate_per_s"])[:, None] * case["share"]
    network = tables(in_a_row(len(rate)), case["cache_mb"], case["size_mb"], rate)
    for policy, expected_s in case["delay_s"].items():
        assert delay_s(MODEL | {"policy": policy.replace("optimum", "refined")}, **network) == pytest.approx(
            expected_s
        )


def random_case(seed, stations=4, contents=25, busiest=0.95):
    random = np.random.default_rng(seed)
    rate = random.dirichlet(np.ones(contents), stations) * random.uniform(0.1, busiest, (stations, 1))
    return rate, random.integers(1, 9, contents), random.integers(0, 25, stations)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from(["hgc", "cgc"]))
def test_agents_and_kernel_equal_the_sequential_greedy(seed, policy):
    rate, size, room = random_case(seed)
    expected = plain.queue_greedy(rate, ROUTE_S, size, room, policy == "hgc")
    result = run(MODEL | {"policy": policy}, **tables(in_a_row(4), room, size, rate))
    assert (cached(result, rate.shape) == expected).all()
    empty = queue.queues(rate, np.zeros(4), np.zeros(rate.shape, bool), ROUTE_S)
    assert (queue.greedy(empty, np.where(policy == "hgc", size, 1.0), size, room) == expected).all()


@given(st.integers(0, 2**32))
def test_lemma_2_gains_are_positive_and_diminish_even_in_overload(seed):
    rate = random_case(seed, busiest=3)[0]
    random = np.random.default_rng(seed)
    less = random.random(rate.shape) < 0.1
    more = less | (random.random(rate.shape) < 0.2)
    for station, content in np.argwhere(~more)[:10]:
        early, late = (
            queue.gain(queue.queues(rate, np.zeros(4), held, ROUTE_S), station, content)
            for held in (less, more)
        )
        assert early >= late * (1 - 1e-6)
        assert late > 0


@pytest.mark.parametrize("rate", [1.0, 1.3])
def test_the_greedy_makes_progress_from_an_unstable_empty_cache(rate):
    busy = {"demand.rate_per_s": [0.05, 0.05, rate + 1e-12]}
    assert run("sun2016", busy | {"policy": "none"}).summary["overloaded"] == ["s3"]
    assert delay_s("sun2016", busy) < delay_s("sun2016", busy | {"policy": "lgc"})


def test_with_peers_as_slow_as_the_origin_each_station_fills_alone():
    slow = {"queue.peer_factor": 20}
    for together, alone in (("hgc", "lgc"), ("cgc", "popular")):
        assert delay_s("sun2016", slow | {"policy": together}) == pytest.approx(
            delay_s("sun2016", slow | {"policy": alone})
        )

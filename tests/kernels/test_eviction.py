import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.cache import cache_nodes, eviction
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.workload.contents import zipf
from edgemarket.readers.workload.traces import Trace, read_trace
from edgemarket.scenario.loading import checked_settings
from edgemarket.studies.one_cache import replay_one_cache
from tests.helpers import data
from tests.kernels import naive_caches as naive


@pytest.mark.parametrize(
    ("policy", "misses"),
    [
        ("lru", [44_223, 31_559]),
        ("fifo", [46_430, 33_377]),
        ("sieve", [41_848, 30_030]),
        ("s3fifo", [40_616, 30_121]),
    ],
)
def test_misses_equal_libcachesims(policy, misses):
    trace, _ = read_trace(data("web07-keys.txt"), TraceOptions())
    assert [replay_one_cache(trace, policy, objects)["misses"] for objects in (300, 3000)] == misses


def test_s3fifo_equals_libcachesims_on_objects_of_every_size():
    trace, _ = read_trace(data("wiki-cdn.txt"), TraceOptions())
    assert [replay_one_cache(trace, "s3fifo", None, cache_mb)["misses"] for cache_mb in (2, 20)] == [
        7_687,
        7_083,
    ]


@pytest.mark.parametrize("policy", [*eviction.POLICIES, "belady"])
@given(st.integers(0, 2**32), st.integers(1, 60), st.sampled_from([0.05, 0.2, 0.5]), st.integers(1, 12))
def test_each_cache_equals_its_naive_twin(policy, seed, room, share, factor):
    random = np.random.default_rng(seed)
    keys = random.choice(25, 200, p=zipf(25, 0.7))
    size = random.integers(1, 6, 25)
    twin = {
        "lru": naive.Lru(room),
        "fifo": naive.Fifo(room),
        "lfu": naive.Lfu(room),
        "sieve": naive.Sieve(room),
        "belady": naive.Belady(room, keys.tolist()),
        "s3fifo": naive.S3Fifo(room, share),
        "lfu-decay": naive.LfuDecay(room, half_life=7.3 * factor),
        "tinylfu": naive.TinyLfu(room, share / 2, factor),
    }[policy]
    reactive = {"small_share": share, "window_share": share / 2, "sample_factor": factor}
    settings = checked_settings({"reactive": reactive, "epoch_s": 7.3, "trace.half_life_epochs": factor})
    trace = Trace(np.arange(25), keys, np.arange(200.0), size[keys])
    assert replay_one_cache(trace, policy, None, room / 1e6, settings)["misses"] == sum(
        not twin.request(key, size[key], now) for now, key in enumerate(keys.tolist())
    )


@pytest.mark.parametrize("policy", eviction.POLICIES)
@given(st.integers(0, 2**32), st.integers(1, 60))
def test_a_cache_never_overflows_as_objects_grow(policy, seed, room):
    random = np.random.default_rng(seed)
    keys = random.choice(25, 200, p=zipf(25, 0.7))
    size = Trace(np.arange(25), keys, np.arange(200.0), random.geometric(0.3, 200)).size_bytes()
    caches, nodes = cache_nodes.new_caches(np.array([room]), 0.3, 4), cache_nodes.new_nodes(25)
    for place in range(200):
        one = slice(place, place + 1)
        eviction.count_misses(
            eviction.POLICIES.index(policy), caches, nodes, keys[one], size[one], np.array([place / 9])
        )
        assert nodes.size.sum() <= room

from collections import OrderedDict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.readers.contents import zipf
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.traces import Trace, read_trace
from edgemarket.studies.one_cache import POLICIES, replay_one_cache
from tests.helpers import data


@pytest.mark.parametrize(
    ("policy", "misses"), [("lru", [44_223, 31_559]), ("fifo", [46_430, 33_377]), ("sieve", [41_848, 30_030])]
)
def test_misses_equal_libcachesims(policy, misses):
    trace, _ = read_trace(data("web07-keys.txt"), TraceOptions())
    assert [replay_one_cache(trace, policy, objects)["misses"] for objects in (300, 3000)] == misses


def naive_misses(policy, keys, size, room):
    main = OrderedDict()
    small = OrderedDict()
    left = {}
    uses = {}
    last = {}
    hand = None
    clock = 0
    misses = 0
    for now, key in enumerate(keys):
        last[key] = now
        if key in main or key in small:
            uses[key] += 1
            if policy == "lru":
                main.move_to_end(key)
            continue
        misses += 1
        if size[key] > room:
            continue
        returning = key in left and clock - left.pop(key) < 0.9 * room
        while sum(main.values()) + sum(small.values()) + size[key] > room:
            order = list(main)
            if policy == "s3fifo" and (10 * sum(small.values()) >= room or not main):
                victim, _ = small.popitem(last=False)
                if uses[victim] > 1:
                    main[victim], uses[victim] = size[victim], 0
                else:
                    clock = left[victim] = clock + size[victim]
                continue
            victim = order[0]
            if policy == "lfu":
                victim = min(order, key=lambda one: (uses[one], last[one]))
            if policy == "belady":
                victim = max(order, key=lambda one: ([*keys[now:], one].index(one), -one))
            if policy == "sieve":
                victim = order[0] if hand is None else hand
                hand = [*order, None][order.index(victim) + 1]
            if policy == "sieve" and uses[victim]:
                uses[victim] = 0
            elif policy == "s3fifo" and uses[victim]:
                uses[victim] = min(uses[victim], 3) - 1
                main.move_to_end(victim)
            else:
                del main[victim]
        (small if policy == "s3fifo" and not returning else main)[key], uses[key] = size[key], 0
    return misses


@pytest.mark.parametrize("policy", POLICIES)
@given(st.integers(0, 2**32), st.integers(1, 40))
def test_each_cache_equals_its_naive_twin(policy, seed, room):
    random = np.random.default_rng(seed)
    keys = random.choice(25, 200, p=zipf(25, 0.7))
    size = random.integers(1, 6, 25)
    trace = Trace(np.arange(25), keys, np.arange(200.0), size[keys])
    assert replay_one_cache(trace, policy, None, room / 1e6)["misses"] == naive_misses(
        policy, keys.tolist(), size, room
    )

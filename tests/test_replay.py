from collections import OrderedDict

import ciw
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import t as student

import edgemarket
from edgemarket.models import simulation
from edgemarket.readers.contents import zipf
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.traces import Trace, read_trace
from edgemarket.studies.one_cache import POLICIES, replay_one_cache
from tests.helpers import data, load, run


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


@pytest.mark.parametrize(
    ("ours", "node"),
    [(simulation.first_come_first_served, ciw.Node), (simulation.processor_sharing, ciw.PSNode)],
)
def test_one_station_agrees_with_ciw(ours, node):
    random = np.random.default_rng(0)
    gaps = random.exponential(1, 500)
    service = random.lognormal(-0.8, 1, 500)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), 1e9])],
        service_distributions=[ciw.dists.Sequential(service.tolist())],
        number_of_servers=[1 if node is ciw.Node else float("inf")],
    )
    theirs = ciw.Simulation(network, node_class=node)
    theirs.simulate_until_max_time(1e6)
    records = sorted(theirs.get_all_records(), key=lambda record: record.arrival_date)
    assert ours(gaps.cumsum(), service) == pytest.approx(
        [record.exit_date - record.arrival_date for record in records]
    )


def poisson_trace(seed, requests, rate_per_s, size_mb, popularity=None):
    random = np.random.default_rng(seed)
    content = random.choice(
        len(size_mb), requests, p=zipf(len(size_mb), 0.3) if popularity is None else popularity
    )
    return pd.DataFrame(
        {
            "time": random.exponential(1 / rate_per_s, requests).cumsum(),
            "id": content,
            "size_mb": size_mb[content],
        }
    )


def agrees_with_formula(settings, *traffic):
    settings = settings | {
        "stations.count": 3,
        "trace.foresight": True,
        "demand.taste_regions": 1,
        "policy": "popular",
    }
    errors = []
    for seed in range(8):
        trace = poisson_trace(seed, 60_000, *traffic)
        summary = run(settings | {"epoch_s": trace["time"].max()}, trace=trace).summary
        errors.append(summary["mean_delay_s"] / summary["planned_delay_s"] - 1)
    half_width = student.ppf(0.975, 7) * np.std(errors, ddof=1) / np.sqrt(8)
    print(f"{settings['model']}: replay is {np.mean(errors):+.2%} ± {half_width:.2%} from the formula")
    return abs(np.mean(errors)) < half_width < 0.03


def test_on_poisson_traffic_the_replay_agrees_with_the_flow_formula():
    assert agrees_with_formula(
        {"model": "flow", "stations.cache_mb": 15}, 0.9, np.resize([1.0, 2.0, 4.0], 40)
    )


def test_on_poisson_traffic_the_replay_agrees_with_the_queue_formula():
    """Equation (3) takes sizes as exponential on every route, so they are, among the cached and the uncached alike."""
    hot_mb, cold_mb = (-0.625 * np.log((np.arange(count) + 0.5) / count) for count in (500, 2000))
    popularity = np.repeat([0.6 / 500, 0.4 / 2000], [500, 2000])
    settings = {"model": "queue", "stations.cache_mb": hot_mb.sum() + 1e-4}
    assert agrees_with_formula(settings, 3.0, np.append(hot_mb, cold_mb), popularity)


def test_a_request_takes_the_route_that_the_plan_gives_it():
    trace = {
        "time": [0, 10, 20, 30, 40, 50],
        "id": list("aaabbc"),
        "size_mb": [1] * 5 + [2],
        "station": ["s1", "s1", "s2", "s2", "s2", "s1"],
    }
    settings = {
        "model": "queue",
        "stations.count": 2,
        "stations.cache_mb": 1,
        "trace.foresight": True,
        "trace.local_requests": 1e-9,
    }
    summary = run(settings, trace=trace).summary
    # Four local, one from a peer, and one of twice the size from the origin.
    assert summary["mean_delay_s"] == pytest.approx(0.08 * (4 + 4 + 2 * 20) / 6)
    assert (summary["misses"], summary["prefetch_mb"], summary["backhaul_mb"]) == (1, 2, 4)


@pytest.mark.parametrize("policy", ["market", "hybrid"])
def test_later_requests_change_no_earlier_plan(policy):
    trace = poisson_trace(0, 3000, 1.0, np.linspace(0.5, 3, 400)).assign(
        time=lambda rows: rows["time"] - rows["time"].min()
    )
    later = trace["time"] >= 1500
    other = trace.assign(
        id=trace["id"].where(~later, trace["id"] * 7 % 900), size_mb=trace["size_mb"].where(~later, 9.0)
    )
    settings = {"stations.count": 4, "stations.cache_mb": 20, "epoch_s": 500, "policy": policy}
    one, two = (run(settings, trace=requests) for requests in (trace, other[: len(other) - 100]))
    for table in ("placement", "trades"):
        before, after = (
            [result[table].query(when).reset_index(drop=True) for result in (one, two)]
            for when in ("epoch <= 3", "epoch > 3")
        )
        assert len(before[0])
        assert before[0].equals(before[1])
        assert not after[0].equals(after[1])


@pytest.mark.parametrize("policy", ["lru", "fifo", "sieve", "s3fifo", "lfu"])
def test_a_network_of_one_station_is_one_cache(policy):
    trace = poisson_trace(0, 2000, 0.1, np.linspace(0.5, 3, 50))
    settings = {"stations.count": 1, "stations.cache_mb": 20, "policy": policy}
    assert (
        run(settings, trace=trace).summary["misses"]
        == replay_one_cache(load(settings, trace=trace).requests, policy, None, 20)["misses"]
    )


def test_a_reactive_policy_needs_a_trace():
    with pytest.raises(edgemarket.InputError, match="needs --trace"):
        run("demo", {"policy": "lru"})

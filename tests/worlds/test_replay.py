import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

import edgemarket
from edgemarket.kernels.cache import eviction, simulation
from edgemarket.readers.workload.contents import zipf
from edgemarket.studies.one_cache import replay_one_cache
from edgemarket.wire import typed_pb2 as pb
from tests.helpers import LEARNING, load, news_trace, run, tapped_mail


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
    usual = {"stations.count": 3, "trace.foresight": True, "demand.taste_regions": 1, "policy": "popular"}
    settings = usual | settings
    errors = []
    for seed in range(8):
        trace = poisson_trace(seed, 60_000, *traffic)
        summary = run(settings | {"epoch_s": trace["time"].max()}, trace=trace).summary
        errors.append(summary["mean_delay_s"] / summary["planned_delay_s"] - 1)
    half_width = student.ppf(0.975, 7) * np.std(errors, ddof=1) / np.sqrt(8)
    print(f"{settings}: replay is {np.mean(errors):+.2%} ± {half_width:.2%} from the formula")
    return abs(np.mean(errors)) < half_width < 0.03


@pytest.mark.slow
def test_on_poisson_traffic_the_replay_agrees_with_the_flow_formula():
    assert agrees_with_formula(
        {"model": "flow", "stations.cache_mb": 15}, 0.9, np.resize([1.0, 2.0, 4.0], 40)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "links"),
    [
        ("popular", {"origin_ms": 800}),
        ("popular", {"hub_mbps": 12, "hub_size": 2}),
        ("market", {"origin_ms": 500, "hub_mbps": 10, "peer_ms": 150}),
    ],
)
def test_on_poisson_traffic_the_replay_agrees_with_the_formula_with_links(policy, links):
    settings = {"stations.cache_mb": 15, "stations.backhaul_mbps": 100, "policy": policy, "links": links}
    assert agrees_with_formula(settings, 0.9, np.resize([1.0, 2.0, 4.0], 40))


@pytest.mark.slow
def test_prefetch_loads_a_hub_as_in_the_formula_but_delays_more_since_it_comes_at_once():
    """The favourites change in every epoch, and fetching them takes a seventh of the hub's link."""
    trace = poisson_trace(0, 200_000, 2.0, np.full(2000, 0.25), zipf(2000, 0))
    trace["id"] += 2000 * (trace["time"] // 1000).astype(int)
    settings = {"stations.count": 2, "stations.cache_mb": 40, "stations.backhaul_mbps": 1000, "epoch_s": 1000}
    settings |= {
        "trace.foresight": True,
        "demand.taste_regions": 1,
        "policy": "popular",
        "links.hub_mbps": 4.5,
    }
    result = run(settings | {"epochs": 99}, trace=trace)
    assert result["hubs"]["prefetch_mbps"].mean() == pytest.approx(0.64)
    assert result.summary["mean_delay_s"] > result.summary["planned_delay_s"]


def one_prefetch(times_s, names, **settings):
    """`a` is asked for in the first epoch, so it is fetched as the second starts, at 100 s. That takes 10 s alone."""
    sites = {"id": ["s"], "x_m": [0], "y_m": [0], "cache_mb": 1, "backhaul_mbps": 0.8}
    trace = {"time": [0, *times_s], "id": ["a", *names], "size_mb": 1, "station": "s"}
    usual = {"policy": "popular", "epoch_s": 100, "trace.report_from_s": 100}
    return run(usual | settings, sites=sites, trace=trace).summary


@pytest.mark.parametrize(
    ("settings", "arrival_s"),
    [
        ({}, 110),
        ({"links.origin_ms": 2000}, 112),
        ({"links.hub_mbps": 0.2}, 140),
        ({"model": "queue"}, 101.6),
    ],
)
def test_a_prefetch_is_of_no_use_until_it_has_arrived(settings, arrival_s):
    assert [one_prefetch([arrival_s + late_s], "a", **settings)["misses"] for late_s in (-0.01, 0.01)] == [
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("settings", "alone_s", "beside_s"), [({}, 10, 16), ({"links.hub_mbps": 0.8}, 20, 32)]
)
def test_a_prefetch_and_a_miss_slow_each_other(settings, alone_s, beside_s):
    """The miss comes when the prefetch has 6 s to go, and they share each link for 12 s."""
    assert one_prefetch([150], "b", **settings)["mean_delay_s"] == pytest.approx(alone_s)
    assert one_prefetch([104], "b", **settings)["mean_delay_s"] == pytest.approx(beside_s)
    assert [one_prefetch([104, time_s], "ba", **settings)["misses"] for time_s in (115.9, 116.1)] == [2, 1]


def test_a_copy_that_a_rival_makes_at_a_second_station_counts_as_backhaul():
    sites = {"id": ["a", "b"], "x_m": [0, 100], "y_m": 0, "backhaul_mbps": 1}
    trace = {"time": [0, 100], "id": "x", "size_mb": 1, "x_m": 50, "y_m": 0}
    one, both = (
        run({"policy": policy, "demand.zones_per_station": 200}, sites=sites, trace=trace).summary
        for policy in ("lru", "multi-lru")
    )
    assert (one["backhaul_mb"], both["backhaul_mb"], both["prefetch_mb"], both["misses"]) == (1, 2, 1, 1)


def test_a_run_says_when_s3fifo_cannot_keep_what_is_asked_for():
    summary = run(
        {"policy": "s3fifo", "stations.cache_mb": 10}, trace={"id": list("abab"), "size_mb": [1, 0.5] * 2}
    ).summary
    assert any("50.0% of requests" in note for note in summary["assumptions"])


def test_a_request_pays_for_the_way_that_its_bytes_come():
    sites = {"id": ["a", "b"], "x_m": [0, 5000], "y_m": [0, 0], "cache_mb": 1, "backhaul_mbps": 0.8}
    trace = {"time": [0, 100, 200, 300], "id": list("xxxy"), "size_mb": 1, "station": list("aabb")}

    def replayed(links):
        return run({"policy": "lru", "links": links}, sites=sites, trace=trace).summary

    plain, linked = replayed({}), replayed({"origin_ms": 400, "hub_mbps": 4, "peer_ms": 30})
    # Two from the origin, one from its own cache, and one from a peer's.
    assert linked["mean_delay_s"] - plain["mean_delay_s"] == pytest.approx((2 * (0.4 + 2) + 0.03) / 4)
    assert (plain["backhaul_mb"], linked["backhaul_mb"], linked["hit_ratio"]) == (3, 2, 0.5)


@pytest.mark.slow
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


@pytest.mark.parametrize("policy", ["market", "hybrid", "auction"])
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
        last = 2 if table == "trades" and policy != "auction" else 3  # A bill is for the epoch's own hits.
        before, after = (
            [result[table].query(when).reset_index(drop=True) for result in (one, two)]
            for when in (f"epoch <= {last}", f"epoch > {last}")
        )
        assert len(before[0])
        assert before[0].equals(before[1])
        assert not after[0].equals(after[1])
    bids = [result["trades"].query("epoch == 3")["bid"].tolist() for result in (one, two)]
    assert bids[0] == bids[1]


@pytest.mark.parametrize("policy", eviction.POLICIES)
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


def test_reactive_policies_side_by_side_plan_their_routes_once():
    scenario, policies = load(LEARNING, trace=news_trace()), ["lru", "sieve", "none"]
    with tapped_mail() as sent:
        together = edgemarket.compare(scenario, policies, runtime="local").summary["policies"]
    assert sum(isinstance(post.body, pb.Begin) for _, _, post in sent) == scenario.epochs
    for policy in policies:
        alone = edgemarket.run(scenario, policy=policy, runtime="local").summary
        assert [together[policy][key] for key in ("misses", "mean_delay_s")] == [
            alone["misses"],
            alone["mean_delay_s"],
        ]


def test_a_whole_number_of_seconds_does_not_compile_the_replay_again():
    for epoch_s in ({}, {"epoch_s": 1800.0}):
        run("demo", {"stations.count": 2, "policy": "popular"} | epoch_s, trace=news_trace(requests=200))
    assert len({signature[:4] for signature in simulation._serve.signatures}) == 1

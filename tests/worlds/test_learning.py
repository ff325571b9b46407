"""Stations that learn, through whole runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, Launch, deploy
from edgemarket.engine.run import run_policy, run_scenario
from edgemarket.kernels.cache import reactions
from edgemarket.runtime.host import HostLost, LocalHosts
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, WORLD
from tests.helpers import LEARNING, STEP, data, in_campaign, load, news_trace, run, tapped_mail

PEERS = {"links": {"origin_ms": 500, "hub_size": 3, "hub_mbps": 20, "peer_ms": 20}}
OUTAGES = {
    "faults.outages": [
        {"agent": "*/s2", "first_epoch": 1, "return_epoch": 3},
        {"agent": "operator/*", "first_epoch": 2, "return_epoch": 4},
    ]
}
ALONE = {"stations.count": 1, "stations.cache_mb": 4, "epoch_s": 1200}
NO_PREFETCH = {"placement.prefetch_price": 1e9}


def policy_run(settings, folder=None, **tables):
    scenario = load(settings, **tables)
    with deploy(scenario, LOCAL) as deployment:
        return run_policy(scenario, parse_policy(scenario), deployment, folder)


def assert_same(one, other):
    for table in ("placement", "changes", "trades", "learning", "stations"):
        assert one[table].equals(other[table]), table
    assert one.summary["mean_delay_s"] == other.summary["mean_delay_s"]


def steady_trace(names, duration_s, gap_s=5.0, start_s=0.0):
    time_s = np.arange(start_s, start_s + duration_s, gap_s)
    return pd.DataFrame({"time": time_s, "id": np.resize(names, len(time_s)), "size_mb": 1.0})


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, in_campaign(PEERS), in_campaign({"stations.backhaul_mbps": 3})])
def test_the_market_beats_every_reactive_cache_on_news(settings):
    trace = news_trace(requests=20_000, duration_s=20_000, life_s=3000, stories=400)
    scenario = load(LEARNING | {"stations.count": 24, "stations.cache_mb": 11} | settings, trace=trace)
    table = edgemarket.compare(scenario, ["market", *reactions.POLICIES], runtime="local")["comparison"]
    figures = table[["misses", "mean_delay_s", "backhaul_mb"]]
    assert (figures.iloc[0] < figures[1:].min()).all()


@pytest.mark.slow
@pytest.mark.campaign
def test_it_does_so_on_a_morning_of_real_clicks():
    settings = {"stations.cache_mb": 20, "trace": {"size_mb": 1, "report_from_s": 28_800, "until_s": 43_200}}
    scenario = load(settings, sites=data("melbourne-sites.csv"), trace=data("globo-2017.csv.gz"))
    table = edgemarket.compare(scenario, ["market", "lfu-decay", "s3fifo"], runtime="local")["comparison"]
    figures = table[["misses", "mean_delay_s", "backhaul_mb"]]
    ratio = figures.iloc[0] / figures[1:].min()
    assert ratio["misses"] < 0.95
    assert max(ratio["mean_delay_s"], ratio["backhaul_mb"]) < 1


def test_the_world_shows_a_station_only_its_own_cache_and_requests():
    with tapped_mail() as sent:
        outcome = policy_run(LEARNING, trace=news_trace())
    from_world = [post for _, sender, post in sent if sender == WORLD]
    assert {type(post.body) for post in from_world} == {pb.Holdings, pb.Requests}
    for station in range(6):
        shown = [
            body.content
            for to, body in from_world
            if to == (STATION + station,) and isinstance(body, pb.Requests)
        ]
        assert len(shown) == 4 * len(outcome.records)
        served = outcome.scenario.requests.content[outcome.replay.requests.station == station]
        assert np.concatenate(shown).tolist() == served.tolist()


def test_an_operator_that_shares_nothing_learns_nothing_of_a_rivals_users():
    sites = {"id": ["a", "b"], "x_m": [0, 9000], "y_m": 0, "operator": ["A", "B"]}
    own, rivals = (news_trace(seed, station=station) for seed, station in ((0, "a"), (1, "b")))

    def lessons(rivals, groups):
        trace = pd.concat([own, rivals.assign(id=rivals["id"] + 1000)])
        result = run(ALONE | {"sharing.groups": groups}, sites=sites, trace=trace)
        held = result["placement"].query("station == 'a'").sort_values(["epoch", "content"])
        return held.to_numpy().tolist(), result["learning"].query("operator == 'A'").to_numpy().tolist()

    assert lessons(rivals, []) == lessons(rivals.assign(id=0), [])
    assert lessons(rivals, [["A", "B"]]) != lessons(rivals.assign(id=0), [["A", "B"]])


def test_what_agents_remember_is_bounded_however_many_objects_appear():
    def snapshot_bytes(objects):
        trace = steady_trace(np.arange(objects), 6000, gap_s=6000 / objects).assign(size_mb=0.1)
        return sum(
            map(
                len,
                policy_run(LEARNING | {"stations.cache_mb": 1}, trace=trace).records[-1].snapshots.values(),
            )
        )

    assert snapshot_bytes(40_000) == pytest.approx(snapshot_bytes(4_000), rel=0.01)


def test_the_half_life_and_the_weight_of_the_pool_are_learned_unless_they_are_set():
    def learned(trace, **keys):
        result = run(LEARNING | {"trace": keys}, trace=trace)
        return result["learning"][["half_life_s", "local_requests"]][2:].median().tolist()

    random = np.random.default_rng(0)
    news = news_trace(requests=12_000).assign(station=lambda rows: "s" + (rows["client"] % 6 + 1).astype(str))
    steady = news.assign(id=random.permutation(news["id"]))
    local = steady.assign(id=steady["id"].astype(str) + steady["station"])
    assert learned(news)[0] <= 450 < 4000 < learned(steady)[0]
    assert learned(local)[1] <= 16 < 1000 < learned(steady)[1]
    assert learned(news, half_life_epochs=6, local_requests=1000) == [7200, 1000]


def test_a_stored_scenario_goes_on_learning_what_was_not_set():
    news_trace().to_csv("news.csv")
    first = run(LEARNING | {"trace.local_requests": 50}, trace="news.csv", out="first")
    assert_same(edgemarket.run("first/scenario.json", runtime="local"), first)
    assert first["learning"]["half_life_s"].max() < 7200


def test_an_unknown_content_is_kept_on_probation_but_not_at_a_favourites_cost():
    favourites = steady_trace(list("abc"), 4800)
    bursts = [
        steady_trace([f"new {start_s}"], 100, gap_s=25, start_s=start_s) for start_s in range(1, 4800, 600)
    ]
    settings = ALONE | NO_PREFETCH | {"contents.providers": 1, "trace.half_life_epochs": 0.1}
    outcome = policy_run(settings, trace=pd.concat([favourites, *bursts]))
    log = outcome.replay.since(1200).requests
    new = log.time_s % 5 == 1
    assert log.cached_bytes[~new].all()
    assert log.cached_bytes[new].reshape(-1, 4)[:, 1:].all()


def test_it_fetches_ahead_only_as_far_as_that_pays():
    trace = news_trace(requests=20_000, life_s=2000)
    prices = (0, 1, 1e9)
    free, usual, never = (
        run(LEARNING | {"stations.count": 30, "placement.prefetch_price": price}, trace=trace).summary
        for price in prices
    )
    assert free["prefetch_mb"] > usual["prefetch_mb"] > never["prefetch_mb"] == 0
    assert usual["misses"] < never["misses"]


@pytest.mark.parametrize("settings", [{}, PEERS, OUTAGES, {"policy": "hybrid"}])
def test_the_tables_account_for_every_byte(settings):
    trace = news_trace(requests=12_000)
    result = run(
        LEARNING | settings, trace=trace.assign(size_mb=0.2 + trace["id"] % 7 / 4 + trace["time"] // 2000 / 8)
    )
    key = ["epoch", "station", "content"]
    held, changes = result["placement"].set_index(key)["stored_mb"], result["changes"].set_index(key)
    after = held.add(changes.eval("fetch_mb + kept_mb - evict_mb"), fill_value=0).rename(
        lambda epoch: epoch + 1, level=0
    )
    left = after.sub(held, fill_value=0).drop(6, level=0)
    assert set(left[left.abs() > 1e-9].index.droplevel(2)) == ({(1, "s2")} if settings is OUTAGES else set())
    assert held.groupby(key[:2]).sum().max() <= 5 + 1e-9
    assert changes["fetch_mb"].sum() == pytest.approx(result.summary["prefetch_mb"])
    assert not result.summary["incidents"]


def flooded(strategy, still_wanted=True):
    """In the third epoch, one provider's new contents become far more popular than all of the other's."""
    quiet = steady_trace([f"small {number}" for number in range(4)], 3600 if still_wanted else 2400, gap_s=10)
    names = [f"big {number}" for number in range(8)]
    flood = pd.concat(
        [steady_trace(names[:4], 2400, 8, start_s=1), steady_trace(names[4:], 1200, 4, start_s=2401)]
    )
    ids = [*quiet["id"].unique(), *names]
    contents = {"id": ids, "provider": [name.split()[0] for name in ids]}
    settings = ALONE | {"providers.small": strategy, "trace.half_life_epochs": 0.5}
    outcome = policy_run(settings, contents=contents, trace=pd.concat([quiet, flood]))
    small = outcome.scenario.contents.providers.index("small")
    log = outcome.replay.in_epoch(2).requests
    hit = log.cached_bytes > 0
    return (
        (outcome.records[2].trades.provider == small).sum(),
        hit[log.time_s % 2 == 0],
        hit[log.time_s % 2 == 1],
    )


def test_a_provider_keeps_the_room_that_it_leased_and_one_that_sits_out_does_not():
    leased, own_hits, _ = flooded({"value_of_time": 10})
    assert leased == 4
    assert own_hits[4:].all()
    leased, own_hits, _ = flooded({"strategy": "absent"})
    assert not leased
    assert not own_hits[-30:].any()  # By the last step the flood has the higher counts.


def test_room_that_its_provider_no_longer_uses_is_lent_out():
    leased, _, others_hits = flooded({"value_of_time": 10}, still_wanted=False)
    assert leased == 4
    assert not others_hits[:70].any()
    assert others_hits[-70:].all()


@pytest.mark.parametrize(
    "settings", [{}, PEERS | {"policy": "hybrid"}, {"policy": "lfu-decay"}, {"policy": "qlru-delta"}]
)
@pytest.mark.parametrize("cut_s", [2400, 3050])
def test_later_requests_change_nothing_that_came_before(settings, cut_s):
    trace = news_trace(requests=12_000).assign(region=lambda rows: rows["client"] % 3)
    later = trace[trace["time"] >= cut_s][:-500].assign(
        id=lambda rows: rows["id"] * 7 % 900, size_mb=2.0, region=5
    )
    other = pd.concat([trace[trace["time"] < cut_s], later])
    one, two = (policy_run(LEARNING | settings, trace=requests).replay for requests in (trace, other))

    def before(replay, time_s):
        log, fetches = replay
        return [column[log.time_s < time_s] for column in (log.station, log.cached_bytes)], [
            column[fetches.ordered_s < time_s] for column in fetches
        ]

    np.testing.assert_equal(before(one, cut_s), before(two, cut_s))
    assert before(one, cut_s + 600)[0][1].tolist() != before(two, cut_s + 600)[0][1].tolist()


@pytest.mark.parametrize(
    ("seed", "settings"),
    list(enumerate([{}, PEERS, OUTAGES, {"policy": "hybrid"}, {"stations.backhaul_mbps": 0.02}])),
)
def test_a_lost_host_or_a_stop_changes_nothing(monkeypatch, seed, settings):
    scenario = load(LEARNING | {"placement.prefetch_price": 0.1} | settings, trace=news_trace())
    expected, calls = edgemarket.run(scenario, runtime="local"), iter(range(10**6))
    *deaths, stop = np.sort(np.random.default_rng(seed).choice(expected.summary["rounds"], 4, replace=False))

    def step(hosts, requests):
        replies, call = STEP(hosts, requests), next(calls)
        if call in deaths:
            raise HostLost([1], "killed")
        if call == stop:
            raise KeyboardInterrupt
        return replies

    monkeypatch.setattr(LocalHosts, "step", step)
    monkeypatch.setattr("edgemarket.worlds.replay._CHUNK", 170)
    with pytest.raises(KeyboardInterrupt):
        edgemarket.run(scenario, runtime="local", actors=3, out="run")
    assert list(Path("run/checkpoints").iterdir())
    assert_same(edgemarket.run(scenario, runtime="local", actors="each", out="run", resume=True), expected)


@pytest.mark.parametrize("policy", ["market", "hybrid", "lru", "qlru-delta"])
def test_the_progress_line_names_the_policy_that_was_asked_for(policy):
    lines = []
    scenario = load(LEARNING | {"policy": policy}, trace=news_trace(requests=500))
    run_scenario(scenario, Launch("local", progress=lambda doing, share: lines.append(doing)))
    assert {line.partition(":")[0] for line in lines} == {policy}

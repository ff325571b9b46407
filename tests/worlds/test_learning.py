"""Stations that learn, through whole runs."""

import json
from base64 import b64decode
from collections import Counter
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
from edgemarket.wire.mail import OPERATOR, STATION, WORLD
from tests.helpers import LEARNING, STEP, data, in_campaign, load, news_trace, run, tapped_mail

PEERS = {"links": {"origin_ms": 500, "hub_size": 3, "hub_mbps": 20, "peer_ms": 20}}
OUTAGES = {
    "faults.outages": [
        {"agent": "*/s2", "first_epoch": 1, "return_epoch": 3},
        {"agent": "operator/*", "first_epoch": 2, "return_epoch": 4},
    ]
}
ALONE = {"stations.count": 1, "stations.cache_mb": 4, "epoch_s": 1200}
LIGHT = {"stations.count": 30}  # Its plans are used again.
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
        snapshots = policy_run(LEARNING | {"stations.cache_mb": 1}, trace=trace).records[-1].snapshots
        pool = pb.PoolState.parse(b64decode(json.loads(snapshots[OPERATOR])["pool"]))
        stations = [
            pb.StationState.parse(state) for address, state in snapshots.items() if address >= STATION
        ]
        return sum(state.ByteSize() for state in (pool, *stations))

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


def test_an_idle_station_hears_of_requests_and_is_asked_for_an_order_only_once_an_epoch():
    sites = {"id": ["busy", "idle"], "x_m": [0, 9000], "y_m": 0}
    settings = {
        "stations.cache_mb": 4,
        "epoch_s": 3600,
        "trace": {"local_requests": 10, "half_life_epochs": 1},
    }
    with tapped_mail() as sent:
        policy_run(settings, sites=sites, trace=steady_trace(list("abcdefg"), 7200).assign(station="busy"))
    for kind in (pb.Requests, pb.CallOrder):
        told = Counter(to for _, _, post in sent if isinstance(post.body, kind) for to in post.recipients)
        assert told == {STATION: 24, STATION + 1: 2}


@pytest.mark.parametrize(
    ("gap_s", "keys", "steps"), [(5, {}, 12), (60, {}, 6), (900, {}, 4), (60, {"step_s": 300}, 12)]
)
def test_steps_are_longer_when_traffic_is_thin_unless_their_length_is_set(gap_s, keys, steps):
    with tapped_mail() as sent:
        policy_run(ALONE | {"epoch_s": 3600, "trace": keys}, trace=steady_trace(list("abc"), 3601, gap_s))
    ends = [post.body.steps for _, _, post in sent if isinstance(post.body, pb.Requests)]
    assert ends[:steps] == list(range(12 // steps, 13, 12 // steps))


def test_steps_with_few_but_large_requests_are_not_joined():
    trace = steady_trace(list("abc"), 3600, gap_s=300).assign(size_mb=8)
    assert policy_run(ALONE | {"epoch_s": 3600}, trace=trace).records[0].messages["requests"] == 12


def test_counts_fade_by_the_clock_however_steps_are_joined():
    def total(**keys):
        trace = {"time": [0, 900, 2700], "id": "a", "size_mb": 1}
        settings = ALONE | {"epoch_s": 3600, "trace": {"half_life_epochs": 0.5, **keys}}
        snapshot = policy_run(settings, trace=trace).records[0].snapshots[STATION]
        return pb.StationState.parse(snapshot).counts.total.item()

    # They fall in steps 1, 4 and 10, the last. Joined steps end with 3, 6, 9 and 10.
    assert total(step_s=300) == pytest.approx(0.5 ** (9 / 6) + 0.5 ** (6 / 6) + 1)
    assert total() == pytest.approx(0.5 ** (7 / 6) + 0.5 ** (4 / 6) + 1)


def planned_epochs(trace, settings=None):
    outcome = policy_run(LEARNING | (settings or {}), trace=trace)
    return [record.epoch for record in outcome.records if "measure" in record.messages], outcome


def test_a_plan_is_used_again_while_prices_hardly_move_and_still_agrees_with_the_replay():
    trace = steady_trace(np.arange(3), 12_000, gap_s=10)
    planned, outcome = planned_epochs(trace)
    assert planned == [0, 1, 5, 9]
    assert all(len(record.trades.price) for record in outcome.records[1:])
    for record in outcome.records[2:]:
        log = outcome.replay.in_epoch(record.epoch).requests
        assert 1200 * record.measured.requests_per_s == pytest.approx(len(log.delay_s), rel=0.1)
        assert 1200 * record.measured.provider_waiting.sum() == pytest.approx(log.delay_s.sum(), rel=0.2)


def test_a_surge_or_an_outage_makes_a_new_plan():
    calm = steady_trace(np.arange(3), 6000, gap_s=10)
    assert planned_epochs(pd.concat([calm, steady_trace(np.arange(3), 1200, 0.3, 2400)]))[0][:3] == [0, 1, 3]
    assert planned_epochs(calm, {"faults.outages": [{"agent": "*/s2", "first_epoch": 3}]})[0] == [0, 1, 3]


@pytest.mark.slow
def test_control_messages_are_a_small_part_of_a_thin_web_logs_backhaul():
    tables = {"sites": data("melbourne-sites.csv"), "trace": data("nasa-1995.tsv.gz")}
    summary = run({"stations.cache_mb": 5}, **tables).summary
    assert summary["control_mb"] < 0.1 * summary["backhaul_mb"]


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
    list(enumerate([{}, PEERS, OUTAGES, {"policy": "hybrid"}, {"stations.backhaul_mbps": 0.02}, LIGHT])),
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

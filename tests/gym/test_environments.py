import gc
import hashlib
import itertools
import shutil
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import edgemarket
from edgemarket.gym.task import TASKS
from tests.helpers import LEARNING, LINKS, ROOT, load, news_trace, saved

BRIEF = {"stations.count": 7, "epoch_s": 7200}
OUTAGE = {"faults.outages": [{"agent": "*/s2", "first_epoch": 1, "return_epoch": 2}]}
FEATURES = edgemarket.parallel_env("news", BRIEF).features


@pytest.fixture(autouse=True)
def _the_example():
    shutil.copy(ROOT / "examples/trained.py", ".")


def spread(seen):
    return 0.2 * seen[:, FEATURES.index("forecast")] * (1 - 0.3 * seen[:, FEATURES.index("held_nearby")])


class Keen:
    """It also fetches ahead."""

    def act(self, seen):
        return 1.5 * spread(seen)


def zeros(seen):
    return np.zeros(len(seen))


def play(env, act, seed=None):
    """Each step's observations, rewards and infos."""
    observations, _ = env.reset(seed=seed)
    while env.agents:
        seen = observations
        observations, rewards, _, _, infos = env.step({agent: act(own) for agent, own in seen.items()})
        yield seen, rewards, infos


def summary_of(steps):
    return next(iter(steps[-1][2].values()))["summary"]


def total(steps, part):
    return sum(info[part] for _, _, infos in steps for info in infos.values())


@pytest.mark.parametrize("task", TASKS)
def test_both_libraries_pass_it_with_no_warning(task):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(edgemarket.parallel_env(task, BRIEF), num_cycles=100)
        parallel_seed_test(lambda: edgemarket.parallel_env(task, BRIEF))
        check_env(edgemarket.gym_env(task, BRIEF), skip_render_check=True)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        LINKS,
        OUTAGE,
        {"stations.operators": 2},
        {"coordinator.shard_stations": 2},
        {"trace.half_life_epochs": 2},
    ],
)
def test_an_episode_is_the_replay_of_the_same_scores(settings):
    scenario = load("news", BRIEF | {"epochs": 3} | settings)
    steps = list(play(edgemarket.parallel_env(scenario), Keen().act, scenario.settings.seed))
    compared = edgemarket.compare(scenario, [f"{__name__}:Keen", "none"], runtime="local").summary
    ours, uncached = compared["policies"].values()
    assert not compared["incidents"]
    for key in ("mean_delay_s", "misses", "backhaul_mb", "prefetch_mb", "replaced_share"):
        assert summary_of(steps)[key] == ours[key] > 0
    assert total(steps, "hits") == ours["requests"] - ours["misses"]
    # Not exactly, since a reward's queues start each step empty.
    saved_s = (uncached["mean_delay_s"] - ours["mean_delay_s"]) * ours["requests"]
    assert total(steps, "waiting_saved_s") == pytest.approx(saved_s, rel=0.1)
    assert total(steps, "prefetch_s") == pytest.approx(8 * ours["prefetch_mb"] / 4)
    reward = sum(sum(rewards.values()) for _, rewards, _ in steps)
    assert reward == pytest.approx(total(steps, "waiting_saved_s") - total(steps, "prefetch_s"))


@pytest.mark.parametrize("task", ["steady", "news"])
def test_scores_of_zero_are_lru(task):
    scenario = load(task, BRIEF | {"seed": 3})
    ours = summary_of(list(play(edgemarket.parallel_env(scenario), zeros)))
    lru = edgemarket.run(scenario, policy="lru", runtime="local").summary
    assert (ours["misses"], ours["mean_delay_s"], ours["prefetch_mb"]) == (
        lru["misses"],
        lru["mean_delay_s"],
        0,
    )


def test_scores_rank_contents_however_large_they_are():
    def misses(act):
        env = edgemarket.parallel_env("steady", BRIEF | {"seed": 3})
        return summary_of(list(play(env, act)))["misses"]

    # All are below 0, so nothing is fetched ahead.
    assert (
        misses(lambda seen: 1e6 * (spread(seen) - 9.0))
        == misses(lambda seen: spread(seen) - 9.0)
        != misses(zeros)
    )


def test_the_gymnasium_view_is_the_same_episode():
    steps = list(play(edgemarket.parallel_env("commuters", BRIEF), spread, 4))
    env = edgemarket.gym_env("commuters", BRIEF)
    seen, _ = env.reset(seed=4)
    for number, (expected, rewards, _) in enumerate(steps, 1):
        np.testing.assert_equal(seen, list(expected.values()))
        seen, reward, is_ended, is_over, info = env.step([spread(own) for own in seen])
        assert (reward, is_ended, is_over) == (
            pytest.approx(sum(rewards.values())),
            False,
            number == len(steps),
        )
    assert info["summary"] == summary_of(steps)


def test_an_outage_is_an_observation():
    env = edgemarket.parallel_env("news", BRIEF | OUTAGE | {"epochs": 3})
    steps = list(play(env, spread, 0))
    is_up = [seen["s2"][0, FEATURES.index("up")] for seen, _, _ in steps]
    assert is_up == [1] * 24 + [0] * 24 + [1] * 24
    assert not any(seen["s2"].any() or rewards["s2"] for seen, rewards, _ in steps[24:48])
    assert not steps[48][0]["s2"][:, [FEATURES.index("held"), FEATURES.index("own_364.5")]].any()


def test_an_observation_has_nothing_of_later_requests():
    trace = news_trace()
    later = trace.assign(id=np.where(trace["time"] < 3000, trace["id"], 7))
    one, other = (
        [
            seen
            for seen, _, _ in play(
                edgemarket.parallel_env(load(LEARNING | {"trace.step_s": 300}, trace=table)), spread
            )
        ]
        for table in (trace, later)
    )
    np.testing.assert_equal(one[:11], other[:11])
    assert not np.array_equal(one[11]["s1"], other[11]["s1"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"s2": [np.nan] * 32}, "action of 's2' is refused: score 0 is NaN"),
        ({"s3": [0] * 31 + [np.inf]}, "action of 's3' is refused: score 31 is infinite"),
        ({"s2": np.zeros(5)}, r"'s2' is refused: its shape is \(5,\), and must be \(32,\)"),
        ({"s2": np.zeros((32, 1))}, r"'s2' is refused: its shape is \(32, 1\)"),
        ({"s2": "many"}, "'s2' is refused: it is not an array of numbers"),
        ({"s22": np.zeros(32)}, "no agent 's22'. Did you mean 's2'"),
        ({"s4": None}, "'s4' has no action"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(change, cause):
    env = edgemarket.parallel_env("news", BRIEF)
    expected = next(play(env, zeros, 1))[1]
    env.reset(seed=1)
    good = dict.fromkeys(env.agents, np.zeros(32))
    with pytest.raises(edgemarket.InputError, match=cause):
        env.step({agent: action for agent, action in (good | change).items() if action is not None})
    assert env.step(good)[1] == expected


def test_other_misuse_is_named():
    env, shared = edgemarket.parallel_env("news", BRIEF), edgemarket.gym_env("news", BRIEF)
    shared.reset()
    nan = np.where(np.arange(7)[:, None] == 2, np.nan, np.zeros(32))
    for call, cause in (
        (lambda: env.step({}), r"Call reset\(\) first"),
        (lambda: env.reset(seed=-1), "not -1"),
        (lambda: env.action_space("nobody"), "no agent 'nobody'"),
        (lambda: shared.step(np.zeros(32)), r"shape is \(32,\), and must be \(7, 32\)"),
        (lambda: shared.step(nan), "'s3' is refused: score 0 is NaN"),
        (
            lambda: edgemarket.parallel_env(
                {"stations": {"count": 60, "layout": "random", "crop": {"radius_m": 300}}}
            ).reset(1),
            "other stations",
        ),
        (lambda: edgemarket.parallel_env("newz"), "Did you mean 'news'"),
        (lambda: edgemarket.parallel_env("news", {"stations.cache_mb": 0}), "no agent"),
    ):
        with pytest.raises(edgemarket.InputError, match=cause):
            call()


def test_without_the_extra_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "edgemarket.gym.environments")
    with pytest.raises(ModuleNotFoundError, match=r"needs pettingzoo.*edgemarket\[rl\]"):
        edgemarket.parallel_env("news")


def test_a_test_seed_is_played_only_when_it_is_asked_for():
    env = edgemarket.parallel_env("news", BRIEF)
    seeds = [env.reset(seed)[1]["s1"]["seed"] for seed in (None, None, env.test_seeds[0], None)]
    assert [seed in env.training_seeds for seed in seeds] == [True, True, False, True]
    assert seeds[0] != seeds[1]
    assert edgemarket.load_scenario("news", BRIEF).settings.seed == env.test_seeds[0]


@pytest.mark.parametrize(
    ("task", "digest"),
    [("steady-v1", "a56c4f63 9387"), ("news-v1", "107fac56 7390"), ("commuters-v1", "8ec4580d 9342")],
)
def test_a_task_never_changes(task, digest):
    """Results are published under these names. What changes one makes a new version."""
    scenario = edgemarket.load_scenario(TASKS[task])
    columns = scenario.requests.content, scenario.requests.logged_bytes, scenario.demand.zone
    _, rewards, _ = zip(
        *itertools.islice(play(edgemarket.parallel_env(task), spread, 1_000_000), 12), strict=True
    )
    reward = f"{sum(sum(one.values()) for one in rewards):.0f}"
    assert f"{hashlib.sha256(np.array(columns).tobytes()).hexdigest()[:8]} {reward}" == digest


@pytest.mark.parametrize("source", ["demo", "sun2016", "clicks.csv", "town.toml"])
def test_any_scenario_or_trace_is_an_environment(source, caplog):
    news_trace().to_csv("clicks.csv", index=False)
    saved('[stations]\nlayout = "two-tier"\ncount = 10\n[demand]\nrate_per_s = 0.2\n', "town.toml")
    env = edgemarket.parallel_env(source, {"epochs": 1, "epoch_s": 1500})
    steps = list(play(env, spread))
    assert total(steps, "requests") <= summary_of(steps)["requests"]
    assert total(steps, "waiting_saved_s") > 0
    assert ("played in the flow model" in caplog.text) == (source == "sun2016")
    assert all(env.observation_space(agent).contains(own) for agent, own in steps[-1][0].items())


def test_memory_stays_flat_over_episodes():
    env = edgemarket.parallel_env("news", BRIEF)

    def used_after(episodes):
        for _ in range(episodes):
            for _ in play(env, spread):
                pass
        env.close()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    used_after(1)
    tracemalloc.start()
    try:
        first, later = used_after(1), used_after(5)
        episode_bytes = tracemalloc.get_traced_memory()[1] - first
    finally:
        tracemalloc.stop()
    assert later - first < 0.1 * episode_bytes


def test_the_trained_policy_beats_lru_on_a_test_seed():
    table = edgemarket.compare(
        load("news", {"stations.count": 19}), ["trained:Trained", "lru"], runtime="local"
    )
    trained_s, lru_s = table["comparison"]["mean_delay_s"]
    assert trained_s < lru_s

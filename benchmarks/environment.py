"""The environment's speed beside replays of the same requests, and its memory over episodes."""

import time

import numpy as np
import psutil

import edgemarket
from benchmarks.timing import Row, race
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy

SEED, EPISODES, LEAST_STATION_STEPS_PER_S = 1, 20, 10_000


def episode(env, seed):
    """From `reset` to the summary, with a rule that keeps the likeliest contents. Returns that and the steps."""
    (observations, _), steps, forecast = env.reset(seed=seed), 0, env.features.index("forecast")
    while env.agents:
        scores = 0.2 * np.array(list(observations.values()))[:, :, forecast]
        observations, _, _, _, infos = env.step(dict(zip(observations, scores, strict=True)))
        steps += len(infos)
    return infos["s1"]["summary"], steps


def replay(policy):
    scenario = edgemarket.load_scenario("news", {"seed": SEED})
    with deploy(scenario, LOCAL) as deployment:
        return run_policy(scenario, parse_policy(scenario, policy), deployment, with_bound=False).overall()


def environment():
    env = edgemarket.parallel_env("news")
    ours_s, market_s, lru_s = race(
        lambda: episode(env, SEED)[0],
        lambda: replay("market"),
        lambda: replay("lru"),
        agree=lambda *sides: len({side["requests"] for side in sides}) == 1,
    )
    yield Row("An episode of news", "The replay under market", ours_s, market_s, 0.5)
    yield Row("The same", "The replay under lru", ours_s, lru_s, None)
    rates, resident_mb = [], []
    for seed in range(EPISODES):
        began_s = time.process_time()
        rates.append(episode(env, seed)[1] / (time.process_time() - began_s))
        resident_mb.append(psutil.Process().memory_info().rss / 1e6)
    verdict = "met" if np.median(rates) >= LEAST_STATION_STEPS_PER_S else "MISSED"
    yield (
        f"Station-steps a CPU second, over {EPISODES} episodes: {np.median(rates):,.0f} "
        f"({min(rates):,.0f} to {max(rates):,.0f}); target {LEAST_STATION_STEPS_PER_S:,}, {verdict}"
    )
    yield f"Memory after episode 2: {resident_mb[1]:.0f} MB; after episode {EPISODES}: {resident_mb[-1]:.0f} MB"

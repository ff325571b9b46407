"""The environment's speed beside replays of the same requests, and its memory over episodes."""

import time

import numpy as np
import psutil

import edgemarket
from benchmarks.timing import Row, race
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy

SEED, EPISODES, LEAST_STATION_STEPS_PER_S = 1, 15, 10_000
RANDOM = np.random.default_rng(0)


def likeliest(forecast):
    return 0.2 * forecast


def at_random(forecast):
    """It fetches ahead nearly as often as users ask, which is more to simulate."""
    return RANDOM.uniform(-1, 1, forecast.shape)


def episode(env, seed, act=likeliest):
    """From `reset` to the summary. Returns that, and the station-steps for each second of CPU time."""
    began_s, forecast = time.process_time(), env.features.index("forecast")
    (observations, _), steps = env.reset(seed=seed), 0
    while env.agents:
        scores = act(np.array(list(observations.values()))[:, :, forecast])
        observations, _, _, _, infos = env.step(dict(zip(observations, scores, strict=True)))
        steps += len(infos)
    return infos["s1"]["summary"], steps / (time.process_time() - began_s)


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
    resident_mb = []
    for act in (likeliest, at_random):
        rates = []
        for seed in range(EPISODES):
            rates.append(episode(env, seed, act)[1])
            resident_mb.append(psutil.Process().memory_info().rss / 1e6)
        verdict = "met" if np.median(rates) >= LEAST_STATION_STEPS_PER_S else "MISSED"
        yield (
            f"Station-steps a second, scoring {act.__name__}: {np.median(rates):,.0f} "
            f"({min(rates):,.0f} to {max(rates):,.0f}); target {LEAST_STATION_STEPS_PER_S:,}, {verdict}"
        )
    yield f"Memory after each episode, in MB: {' '.join(f'{used:.0f}' for used in resident_mb)}"

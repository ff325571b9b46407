"""Zhang, He, Suto, Yang, Zhao and Shen: coded segments over user-centric clusters."""

from typing import Any

import numpy as np
import pandas as pd

from edgemarket.briefing.coded import coded_radio
from edgemarket.kernels.delay import coded
from edgemarket.seeds import stream
from edgemarket.studies.papers.lab import Lab, steps

_DELAY = ("mean_delay_s", "mean delay (s)")
_BACKHAUL = ("backhaul_s", "backhaul delay (s)")
_SIZE = ("cluster_size", "cluster size K")


def reproduce(lab: Lab) -> None:
    lab.notes += [
        "P_T is 1 W per MHz, interference past the third rank is -68 dBm/MHz, and a cache holds 100,000 segments.",
        "popularity is Zipf with skew 1 in place of the paper's YouTube crawl, which is not public.",
    ]
    _lemma(lab)
    _diversity(lab)
    _cluster_size(lab)


def _lemma(lab: Lab) -> None:
    scenario = lab.scenario()
    rows = []
    stations_per_m2, _, signal_to_noise, exponent = coded_radio(scenario, np.arange(len(scenario.stations)))
    for users_per_km2 in (200, 400, 600, 800, 1000):
        radio = (stations_per_m2, users_per_km2 / 1e6, signal_to_noise[:3], exponent)
        methods = [("bound", coded.efficiency(*radio))]
        methods += [
            ("simulation", coded.sampled_efficiency(*radio, stream(seed, "drops"), 10_000))
            for seed in lab.seeds(5, 3)
        ]
        for method, efficiency in methods:
            rows += [
                (rank, method, users_per_km2, scenario.settings.coded.bandwidth_mhz * tau)
                for rank, tau in enumerate(efficiency, 1)
            ]
    table = pd.DataFrame(rows, columns=["rank", "method", "users_per_km2", "rate_mbps"])
    rate = lab.figure(
        "5",
        "Lemma 1",
        table,
        ("users_per_km2", "users per km²"),
        ("rate_mbps", "rate (Mbit/s)"),
        "method",
        panels=["rank"],
    )
    ratio = rate.xs("bound", level="method") / rate.xs("simulation", level="method")
    lab.claim_always("Lemma 1 is within 5% of simulation", (ratio - 1).abs() < 0.05)


def _diversity(lab: Lab) -> None:
    caches_mb = [1.25, 2.5, 5, 12.5, 25, 50, 100]
    pairs = {"coded.cluster_size": 2}
    rows = lab.grid({"policy": ["coded", "hit-ratio", "popular"], "stations.cache_mb": caches_mb}, pairs)
    # The radio's part of (23) is the content's bits over the bandwidth and the spectral efficiency.
    settings = lab.scenario().settings
    radio_s = rows["mean_delay_s"] - settings.coded.backhaul_s * (1 - rows["hit_ratio"])
    rows["efficiency"] = 8 * settings.contents.size_mb / settings.coded.bandwidth_mhz / radio_s
    cache = ("cache_mb", "cache (MB)")
    hits = lab.figure("6a", "hit ratio", rows, cache, ("hit_ratio", "hit ratio"), "policy", log="x").unstack(
        "policy"
    )
    lab.figure(
        "6b", "spectral efficiency", rows, cache, ("efficiency", "bit/s/Hz for a user"), "policy", log="x"
    )
    delay = lab.figure("6c", "delay", rows, cache, _DELAY, "policy", log="x").unstack("policy")
    lab.claim_always(
        "The greedy has the least delay at every cache size", delay["coded"] <= delay.min(axis=1) * (1 + 1e-9)
    )
    lab.claim_always("Caching for hit ratio has the most hits", hits["hit-ratio"] >= hits.max(axis=1) - 1e-9)

    for number, key, values, label, sign, claim in (
        (
            "7a",
            "contents.skew",
            [0.6, 0.8, 1.0, 1.2, 1.4],
            "skew ν",
            -1,
            "The gain from cooperating falls with skew",
        ),
        (
            "7b",
            "coded.stations_per_km2",
            [30, 50, 70, 90],
            "stations per km²",
            1,
            "The gain from cooperating rises with density",
        ),
    ):
        rows = _at_500_users(
            lab, {"coded.backhaul_s": [0.2, 0.4], key: values, "policy": ["coded", "popular"]}, pairs
        )
        x = key.rpartition(".")[2]
        both = rows.pivot_table("mean_delay_s", ["backhaul_s", x], "policy")
        gains = (100 * (1 - both["coded"] / both["popular"])).rename("gain").reset_index()
        gain = lab.figure(
            number, f"gain by {label}", gains, (x, label), ("gain", "delay saved (%)"), "backhaul_s"
        )
        lab.claim_always(claim, sign * steps(gain) > 0)


def _at_500_users(lab: Lab, axes: dict[str, Any], fixed: dict[str, int]) -> pd.DataFrame:
    """The paper holds users per km² still while stations grow denser."""
    densities = axes.pop("coded.stations_per_km2", [50])
    return pd.concat(
        lab.grid(
            axes | {"coded.stations_per_km2": [density]}, fixed | {"coded.users_per_station": 500 / density}
        )
        for density in densities
    )


def _cluster_size(lab: Lab) -> None:
    sizes = list(range(1, 9))
    rows = lab.grid({"contents.skew": [0.6, 1.0, 1.4], "coded.cluster_size": sizes})
    delay = lab.figure("8a", "cluster size by skew", rows, _SIZE, _DELAY, "skew")
    best = sizes[delay.xs(1.0).to_numpy().argmin()]
    lab.claim("The best cluster size at Table III", 4, best, best == 4)
    rows = _at_500_users(
        lab, {"coded.stations_per_km2": [40, 50, 60, 70], "coded.cluster_size": [1, 2, 4, 7]}, {}
    )
    lab.figure(
        "8b",
        "cluster size by density",
        rows,
        ("stations_per_km2", "stations per km²"),
        _DELAY,
        "cluster_size",
    )

    delays_s = [0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]
    chosen = lab.grid({"coded.backhaul_s": delays_s})
    size = lab.figure("9", "the best cluster size", chosen, _BACKHAUL, _SIZE)
    lab.claim_always("The best cluster size never falls as backhaul slows", steps(size) >= 0)
    fixed = lab.grid({"coded.cluster_size": [1, 2, 4], "coded.backhaul_s": delays_s})
    rows = pd.concat(
        [fixed.assign(size="K = " + fixed["cluster_size"].astype(str)), chosen.assign(size="best K")]
    )
    delay = lab.figure("10", "the gain from choosing K", rows, _BACKHAUL, _DELAY, "size")
    for backhaul_s, paper in ((1.0, 0.45), (0.4, 0.25)):
        claim = f"Headline: the best cluster cuts delay at {backhaul_s:g} s of backhaul by this share"
        lab.claim_gain(claim, paper, delay["best K", backhaul_s], delay["K = 1", backhaul_s])

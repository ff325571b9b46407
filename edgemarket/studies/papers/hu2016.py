"""Hu, Zheng, Wang, Song and Li: storage auctions among overlapping cells."""

from typing import Any

import numpy as np
import pandas as pd

from edgemarket.results.folder import Result
from edgemarket.studies.papers.lab import Lab, steps

_DELAY = ("epoch_mean_delay_s", "mean delay (s)")
_OVERLAP = ("overlap", "overlap O")


def reproduce(lab: Lab) -> None:
    sampled_h = lab.pick(4, 12)
    lab.notes += [
        "a 6 x 4 grid, and 4 providers, of which the paper gives no number.",
        f"delay is the plain mean over hours, as in the paper; figures 9 to 11 sample the day every {sampled_h} hours.",
        f"{len(lab.seeds(3, 1))} seeds for figure 8, and {len(lab.seeds(2, 1))} for figures 9, 10, 12 and 13.",
    ]
    sampled = {"epochs": 24 // sampled_h, "epoch_s": 3600 * sampled_h}
    _one_day(lab)
    _storage_and_overlap(lab, sampled)
    _fees(lab)
    _quantisation(lab)


def _hours(result: Result) -> pd.DataFrame:
    return result["epochs"]


def _one_day(lab: Lab) -> None:
    day = {"epochs": 6, "epoch_s": 4 * 3600} if lab.quick else {}
    rows = lab.grid(
        {"policy": ["greedy", "auction", "popular", "none"], "seed": lab.seeds(3, 1)}, day, _hours
    )
    rows["hour"] = rows["epoch"] * lab.pick(1, 4) + 1
    lab.figure(
        "8", "delay through a day", rows, ("hour", "hour"), ("mean_delay_s", "mean delay (s)"), "policy"
    )
    mean = rows.groupby("policy")[["mean_delay_s", "rounds"]].mean()
    delay = mean["mean_delay_s"]
    lab.claim_gain(
        "Headline: auctions cut delay against no caching by this share", 0.5, delay["auction"], delay["none"]
    )
    lab.claim_true("Auctions beat caching the most popular", delay["auction"] < delay["popular"])
    ratio = delay["auction"] / delay["greedy"]
    lab.claim("Auctions are as good as the greedy (ratio of delays, within 1%)", 1.0, ratio, ratio < 1.01)
    lab.claim_true(
        "Auctions take fewer rounds than the greedy", mean["rounds"]["auction"] < mean["rounds"]["greedy"]
    )


def _storage_and_overlap(lab: Lab, sampled: dict[str, int]) -> None:
    sizes_gb = lab.pick([0, 200, 400, 600, 800, 1000], [0, 400, 1000])
    counts = lab.pick([10_000, 15_000, 20_000], [10_000, 20_000])
    rows = lab.grid(
        {
            "contents.count": counts,
            "stations.cache_mb": [1000 * gb for gb in sizes_gb],
            "seed": lab.seeds(2, 1),
        },
        sampled,
    )
    rows["cache_gb"] = rows["cache_mb"] / 1000
    delay = lab.figure("9", "storage and catalogue size", rows, ("cache_gb", "cache (GB)"), _DELAY, "count")
    lab.claim_always(
        "Proposition 1: more contents, more delay", steps(delay.swaplevel().sort_index().drop(0)) > 0
    )
    lab.claim_always("Proposition 2: more storage, less delay", steps(delay) < 0)

    overlaps = lab.pick([0.2, 0.4, 0.6, 0.8, 1.0], [0.2, 1.0])
    axes: dict[str, Any] = {
        "overlap.choosing_ms": lab.pick([0, 200, 400], [0, 400]),
        "policy": ["auction", "popular"],
        "stations.overlap": overlaps,
    }
    rows = lab.grid({**axes, "seed": lab.seeds(2, 1)}, sampled)
    delay = lab.figure(
        "10", "overlap and choosing delay", rows, _OVERLAP, _DELAY, "policy", panels=["choosing_ms"]
    )
    lab.claim_always(
        "Proposition 3: with no choosing delay, more overlap means less delay",
        steps(delay.xs((0, "auction"))) < 0,
    )
    lab.claim_always(
        "With 400 ms to choose, more overlap means more delay", steps(delay.xs((400, "auction"))) > 0
    )

    spread = np.linspace(0.2, 1.0, lab.pick(30, 6)).round(3).tolist()
    layouts = lab.grid({"stations.overlap": spread}, sampled | {"stations.layout": "random"}, seed_each=True)
    lab.plot("11", "random layouts", layouts[["overlap", "seed", _DELAY[0]]], _OVERLAP, _DELAY, form="points")
    correlation = layouts["overlap"].corr(layouts[_DELAY[0]])
    lab.claim(
        "In random layouts delay and overlap are correlated by about this much (within 0.1)",
        -0.8,
        correlation,
        abs(correlation + 0.8) <= 0.1,
    )


def _fees(lab: Lab) -> None:
    hours = {"epochs": 4, "demand.start_hour": 8} if lab.quick else {}
    rows = lab.grid(
        {"market.replacement_fee": lab.pick([0, 0.5, 1, 2, 3, 4], [0, 2]), "seed": lab.seeds(2, 1)}, hours
    )
    fee = ("replacement_fee", "fee coefficient ω")
    replaced = lab.figure(
        "12a", "fees and replacement", rows, fee, ("replaced_share", "share replaced each hour")
    )
    delay = lab.figure("12b", "fees and delay", rows, fee, _DELAY)
    lab.claim_always("A higher fee means less replacement", steps(replaced) < 0)
    lab.claim_always("A higher fee means more delay", steps(delay) > 0)


def _quantisation(lab: Lab) -> None:
    lab.notes.append(
        "figure 13 is one hour with 100 GB caches, and counts rounds where the paper also gives running time."
    )
    hour = {
        "epochs": 1,
        "stations.cache_mb": 100_000,
        "stations.overlap": 0.34,
        "market.auction": "ascending",
    }
    levels = lab.pick([3, 10, 30, 100, 300, 1000], [10, 1000])
    rows = lab.grid(
        {
            "contents.count": lab.pick([10_000, 20_000], [10_000]),
            "market.bid_levels": levels,
            "seed": lab.seeds(2, 1),
        },
        hour,
    )
    accuracy = ("bid_levels", "accuracy α")
    rounds = lab.figure("13b", "accuracy and rounds", rows, accuracy, ("rounds", "rounds"), "count", log="x")
    delay = lab.figure("13c", "accuracy and delay", rows, accuracy, _DELAY, "count", log="x")
    ratio = delay[10_000, 10] / delay[10_000, 1000]
    lab.claim(
        "Ten levels of bid are as good as a thousand (ratio of delays, within 1%)", 1.0, ratio, ratio < 1.01
    )
    lab.claim_true(
        "Rounds grow more slowly than the accuracy", rounds[10_000, 1000] / rounds[10_000, 10] < 100
    )

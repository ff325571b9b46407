"""Zhou, Zhao, Li, Zhang and Louet: caching as a cluster."""

from typing import Any

import pandas as pd

from edgemarket.studies.papers.lab import Lab, steps

_LATENCY = ("mean_delay_s", "mean latency (s)")


def reproduce(lab: Lab) -> None:
    lab.notes.append(
        "Table I in consistent units, which gives B0 = 0.09; copies are whole. Nothing here is left to chance."
    )

    def figure(number: str, title: str, key: str, values: list[Any], label: str) -> pd.DataFrame:
        paper = lab.grid(
            {"policy": ["cluster", "uniform", "popular"], key: values}, {"cluster.rule": "paper"}
        )
        best = lab.grid({key: values}).assign(policy="cluster, best S")
        means = lab.figure(
            number, title, pd.concat([paper, best]), (key.rpartition(".")[2], label), _LATENCY, "policy"
        )
        return means.unstack("policy")

    by_rate = figure(
        "2", "request rate", "demand.rate_per_s", [20, 40, 60, 80, 100, 120, 140], "requests a second"
    )
    by_link = figure(
        "3", "links between stations", "cluster.link_mbps", [200, 400, 800, 1200, 1600, 2000], "link (Mbit/s)"
    )
    by_cache = figure("4", "storage", "stations.cache_mb", [500, 750, 1000, 1500, 2000], "cache (MB)")
    by_skew = figure("5", "skew", "contents.skew", [0.4, 0.5, 0.65, 0.8, 0.9, 1.0], "skew γ")

    lab.claim_gain(
        "Headline: the cluster cuts latency against the most popular by this share",
        0.05,
        *by_skew.loc[0.65, ["cluster", "popular"]],
    )
    for other in ("popular", "uniform"):
        lab.claim_always(
            f"At every skew it is more than 5% below {other}", by_skew["cluster"] < 0.95 * by_skew[other]
        )
    lab.claim_always("Latency rises with the request rate", steps(by_rate["cluster"]) > 0)
    lab.claim_always("Faster links cut its latency", steps(by_link["cluster"]) < 0)
    lab.claim_always("More storage cuts its latency", steps(by_cache["cluster"]) < 0)
    lightest = by_rate.iloc[0]
    lab.claim_true(
        "At a low request rate uniform caching is ahead", lightest["uniform"] < lightest["cluster"]
    )

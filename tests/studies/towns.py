"""A small town whose operators have sites on the same masts."""

import numpy as np
import pandas as pd

import edgemarket
from tests.helpers import load, news_trace

MASTS_M = [(0, 0), (260, 40), (120, 230)]
FAR_ORIGIN = {"links.origin_ms": 2000}
TRACED = {"epoch_s": 900, "stations.cache_mb": 6}


def town(names="ABC", alike=False):
    """Tables. Unless they are alike, each operator has its own demand, and one site away from the masts."""
    random, sites = np.random.default_rng(3), []
    for number, name in enumerate(names):
        places_m = MASTS_M if alike else [*MASTS_M[:2], (100 * number, 300)]
        sites += [(f"s{number}{site}", name, *place_m) for site, place_m in enumerate(places_m)]
    sites = pd.DataFrame(sites, columns=["id", "operator", "x_m", "y_m"])
    contents = pd.DataFrame({"id": [f"c{number}" for number in range(24)], "size_mb": 20.0})
    contents["provider"] = np.resize(["films", "news"], 24)
    demand = sites.merge(pd.DataFrame({"content": contents["id"], "rank": range(1, 25)}), how="cross")
    level = np.tile([1, 1.6, 0.5], len(names)) if alike else random.uniform(0.4, 1.6, len(sites))
    return {
        "sites": sites,
        "contents": contents,
        "demand": demand[["operator", "content"]].assign(
            x_m=demand["x_m"] + 60,
            y_m=demand["y_m"] + 25,
            rate_per_s=0.006 * level.repeat(24) / demand["rank"] ** 0.7,
        ),
    }


def traced_town(names="AB", duration_s=1800):
    return {
        "sites": town(names)["sites"],
        "trace": news_trace(requests=900, duration_s=duration_s, stories=60),
    }


def scenario(settings=None, tables=None):
    return load({"stations.cache_mb": 80} | (settings or {}), **tables or town())


def talks(settings=None, tables=None, **options):
    return edgemarket.negotiate(scenario(settings, tables), runtime="local", **options)


def books(settings=None, tables=None):
    """Each operator's accounts in a plain run."""
    summary = edgemarket.run(scenario(settings, tables), runtime="local").summary
    return pd.DataFrame(summary["operators"]).T


def column(result, name):
    return result["operators"].set_index("operator")[name]

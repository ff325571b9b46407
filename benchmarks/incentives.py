"""What providers gain by untrue bids on real traffic, by the replay: `python -m benchmarks.incentives [CASE...]`.

It also sets each bill beside what the others really gain when that provider sits out. The traces are read from the
folder that EDGEMARKET_DATA names.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import edgemarket
from edgemarket.studies.cases import POLICY_ONLY

# The trace, the hours of it that are played, the stations and the providers.
CASES = {
    "globo-14-3": ("globo-2017.csv.gz", (24, 48), 14, 3),
    "globo-125-3": ("globo-2017.csv.gz", (30, 42), 125, 3),
    "kuairand-14-3": ("kuairand-2022.parquet", (72, 144), 14, 3),
    "globo-14-20": ("globo-2017.csv.gz", (30, 42), 14, 20),
    "kuairand-14-20": ("kuairand-2022.parquet", (72, 144), 14, 20),
}
PLAYS = {
    "sit out": {"strategy": "absent"},
    "shade 0.5": {"strategy": "shading", "options": {"shade": 0.5}},
    "shade 0.2": {"strategy": "shading", "options": {"shade": 0.2}},
    "overbid 0.5": {"strategy": "overbidding", "options": {"markup": 0.5}},
}


def values_of_time(providers):
    return np.geomspace(1, 4, providers)


@cache
def scenario_of(case):
    trace, (first_hour, last_hour), stations, providers = CASES[case]
    data = Path(os.environ["EDGEMARKET_DATA"])
    whole = edgemarket.load_scenario({}, trace=data / trace).requests
    requests = pd.DataFrame({"time": whole.time_s, "id": whole.names[whole.content], "client": whole.client})
    if whole.region is not None:
        requests["region"] = whole.region
    settings = POLICY_ONLY | {"stations.cache_mb": 20, "trace.size_mb": 1, "contents.providers": providers}
    for number, value in enumerate(values_of_time(providers).tolist(), 1):
        settings[f"providers.provider-{number}.value_of_time"] = value
    if stations == 14:
        settings["stations.crop.radius_m"] = 450
    return edgemarket.load_scenario(
        settings,
        sites=data / ("paris-sites.csv" if stations == 14 else "melbourne-sites.csv"),
        trace=requests[requests["time"].between(3600 * first_hour, 3600 * last_hour, "left")],
    )


def books(job):
    """Every provider's waiting at its value of time, and its spending, if one of them changes its play."""
    case, provider, play = job
    keys = {f"providers.provider-{provider + 1}.{key}": value for key, value in PLAYS.get(play, {}).items()}
    summary = edgemarket.run(scenario_of(case).changed(keys), runtime="local").summary
    table = pd.DataFrame([summary["providers"][f"provider-{one + 1}"] for one in range(CASES[case][3])])
    return table["waiting_s"].to_numpy() * values_of_time(len(table)), table["spending"].to_numpy()


def report(case, pool):
    providers = range(CASES[case][3])
    jobs = list(product(providers, PLAYS))
    (waiting, spending), *others = pool.map(books, [(case, 0, "truthful"), *((case, *job) for job in jobs)])
    rows = [
        {"value": value, "spending": paid}
        for value, paid in zip(values_of_time(len(providers)), spending, strict=True)
    ]
    for (provider, play), (its_waiting, its_spending) in zip(jobs, others, strict=True):
        rows[provider][play] = 100 * (
            1 - (its_waiting + its_spending)[provider] / (waiting + spending)[provider]
        )
        if play == "sit out":
            lost = waiting - its_waiting
            rows[provider] |= {"own gain": -lost[provider], "others' loss": lost.sum() - lost[provider]}
    table = pd.DataFrame(rows)
    print(f"\n{case}, {len(scenario_of(case).stations)} stations: gains in % of cost, and the rest in coins")
    print(table.round(2).to_string(index=False))
    print(f"The best gain is {table[list(PLAYS)].max().max():+.2f}%.")
    print(f"Sitting out costs {-table['sit out'].max():.1f} to {-table['sit out'].min():.1f}%.")
    billed, loss = table["spending"], table["others' loss"]
    print(f"Bills are {billed.sum() / loss.sum():.2f} of the others' loss,", end=" ")
    print(f"and at most {(billed / table['own gain']).max():.2f} of a provider's own gain.", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for case in sys.argv[1:] or CASES:
            report(case, pool)

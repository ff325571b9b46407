"""`edgemarket size` against exhaustive search in small towns, and its time on Paris against one run's.

python -m benchmarks.sizing towns [FIRST_SEED COUNT]
python -m benchmarks.sizing paris
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import edgemarket
from edgemarket.studies.sizing.economics import Prices
from edgemarket.studies.sizing.runs import run_sized

# At the second costs every station holds the whole catalogue, and each run is slowest.
PARIS_COSTS = [(3e5, 1e5), (30, 0.02)]


def small_town(seed: int, stations: int = 4, contents: int = 5) -> edgemarket.Scenario:
    """Costs are drawn around what caches save, so that the best sizes are seldom all or nothing.

    Every second town has peers and hubs, and every third a budget.
    """
    random = np.random.default_rng(seed)
    keys = {"seed": seed, "stations.count": stations, "stations.spacing_m": random.uniform(60, 250)}
    keys |= {"contents.count": contents, "contents.sizes": "equal", "contents.size_mb": 100}
    keys |= {"contents.skew": random.uniform(0.5, 1.5), "demand.load": random.uniform(0.2, 0.6)}
    if seed % 2:
        keys["links"] = {"origin_ms": 3000, "hub_size": 3, "hub_mbps": 40, "peer_ms": 200}
    costs = {"cache_cost_per_month": 1e6, "storage_cost_per_gb_month": 4e6, "backhaul_cost_per_gb": 200}
    scenario = edgemarket.load_scenario(
        keys | {f"operators.*.{key}": most * random.random() for key, most in costs.items()}
    )
    if seed % 3:
        return scenario
    largest = Prices.of(scenario).monthly(np.full(stations, scenario.contents.size_bytes.sum())).sum()
    return scenario.changed({"sizing.budget_per_month": largest * random.uniform(0.1, 0.5)})


def exhaustive_gains(scenario: edgemarket.Scenario) -> dict[tuple[int, ...], float]:
    """By a real run of every sizing in whole contents."""
    prices, size_bytes = Prices.of(scenario), scenario.contents.size_bytes
    sizings = itertools.product([0, *size_bytes.cumsum().tolist()], repeat=len(scenario.stations))
    runs = {one: run_sized((scenario, np.array(one))) for one in sizings if prices.affords(np.array(one))}
    uncached = next(iter(runs.values())).usage
    return {
        one: prices.gain(run.cache_bytes, run.usage.saved_from(uncached)).net for one, run in runs.items()
    }


def towns(first_seed: int = 1000, count: int = 20) -> None:
    for seed in range(first_seed, first_seed + count):
        scenario = small_town(seed)
        gains, summary = exhaustive_gains(scenario), edgemarket.size(scenario, runtime="local").summary
        best, single = max(gains.values()), max(gain for one, gain in gains.items() if len(set(one)) == 1)
        short = [f"{1 - gain / best:.2%}" if best else "-" for gain in (summary["net_gain"], single)]
        print(
            f"seed {seed}: {summary['runs']} of {len(gains)} runs; short by {short[0]}, one size by {short[1]}"
        )


def _time_s(command: str, per_cache: float, per_gb: float) -> float:
    data = Path(os.environ["EDGEMARKET_DATA"])
    flags = ["--sites", data / "paris-sites.csv", "--contents", data / "youtube-2007.tsv", "--set=epochs=1"]
    costs = {
        "cache_cost_per_month": per_cache,
        "storage_cost_per_gb_month": per_gb,
        "backhaul_cost_per_gb": 20,
    }
    flags += [f"--set=operators.*.{key}={cost}" for key, cost in costs.items()]
    with tempfile.TemporaryDirectory() as out:
        began_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "edgemarket", command, *flags, "--out", out], check=True)
        return time.perf_counter() - began_s


def paris() -> None:
    for costs in PARIS_COSTS:
        run_s, size_s = _time_s("run", *costs), _time_s("size", *costs)
        print(
            f"costs {costs}: run {run_s:.0f} s, size {size_s:.0f} s: {size_s / run_s:.1f} times", flush=True
        )


if __name__ == "__main__":
    {"towns": towns, "paris": paris}[sys.argv[1]](*map(int, sys.argv[2:]))

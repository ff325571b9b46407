"""`market` on real caches, beside nginx left to itself with the same storage really used.

`python -m benchmarks.live [REQUESTS_PER_S]` replays Globo's first 100,000 requests, from the folder that
EDGEMARKET_DATA names, through the demo's 8 stations.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

REQUESTS, CACHE_MB = 100_000, 2.0
FIGURES = (
    "policy cache_mb mean_disk_mb peak_disk_mb errors hit_ratio simulated_hit_ratio origin_mb requests_per_s"
)


def testbed(trace, policy, cache_mb, rate_per_s=None):
    keys = [f"stations.cache_mb={cache_mb}", *[f"live.requests_per_s={rate_per_s}"] * bool(rate_per_s)]
    flags = [f"--trace={trace}", f"--policy={policy}", "--json", *(f"--set={key}" for key in keys)]
    command = [sys.executable, "-m", "edgemarket", "live", *flags]
    return json.loads(subprocess.check_output(command, cwd=trace.parent))


def main(rate_per_s=None):
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "clicks.csv")
        clicks = pd.read_csv(Path(os.environ["EDGEMARKET_DATA"], "globo-2017.csv.gz"), nrows=REQUESTS)
        clicks.to_csv(trace, index=False)
        rows = [testbed(trace, "market", CACHE_MB), alone := testbed(trace, "lru", CACHE_MB, rate_per_s)]
        # nginx overruns its limit. `market` gets what nginx really used, less its own overrun.
        overrun_mb = rows[0]["mean_disk_mb"] - CACHE_MB
        rows.append(testbed(trace, "market", round(alone["mean_disk_mb"] - overrun_mb, 2)))
    print(pd.DataFrame(rows)[FIGURES.split()].to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])

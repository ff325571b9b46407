"""Large runs from the command line, each beside the first release in turn.

`python -m benchmarks.sizes [CASE...]` takes that release from this repository's history, and the Globo trace from the
folder that EDGEMARKET_DATA names. Ratios are the release's cost over ours.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil

from edgemarket.system.machine import spare_bytes
from edgemarket.system.processes import end, memory_bytes, with_descendants

ROOT, RELEASE = Path(__file__).parent.parent, "cc40a0d"
ALONE = "baselines=false placement.bound_iterations=0"
GLOBO = "--trace {data}/globo-2017.csv.gz --sites {data}/melbourne-sites.csv"
CLICKS = "stations.cache_mb=20 trace.size_mb=1"
# Arguments, keys, and the seconds after which a run is stopped.
CASES = {
    "terabytes": (
        "city --runtime local",
        f"{ALONE} stations.count=200 stations.cache_mb=500000 contents.count=1000000 contents.size_mb=5",
        240,
    ),
    "gigabytes": (
        "city --runtime local",
        f"{ALONE} stations.count=60 stations.cache_mb=300000 contents.count=600000 contents.size_mb=5",
        240,
    ),
    "epochs": ("city --runtime local", f"{ALONE} epochs=3", 240),
    "globo": (GLOBO, CLICKS, 600),
    "globo-alone": (f"{GLOBO} --runtime local", f"{ALONE} {CLICKS}", 600),
    "globo-lru": (f"{GLOBO} --runtime local --policy lru", f"{ALONE} {CLICKS}", 600),
}
# A small run of the same kind compiles the kernels first.
TOY_CITY = "stations.count=8 stations.cache_mb=30000 contents.count=20000 contents.size_mb=5 epochs=2"


def figures_of(source, arguments, keys, limit_s):
    """Of one run of the package in `source`. Memory is the peak proportional set size of all its processes."""
    with tempfile.TemporaryDirectory() as folder:
        words = [word.format(data=os.environ.get("EDGEMARKET_DATA")) for word in arguments.split()]
        command = [
            sys.executable,
            "-m",
            "edgemarket",
            "run",
            *words,
            *(f"--set={key}" for key in keys.split()),
        ]
        most_bytes, peak_bytes, began = 0.8 * spare_bytes(), 0, time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        run = psutil.Popen(
            [*command, "--out", folder], cwd=source, env=os.environ | {"PYTHONPATH": source}, **quiet
        )
        cpu_s = {}  # By process, as last seen. A process that has ended is read once more, before it is reaped.
        while not os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            family = with_descendants([run])
            peak_bytes = max(peak_bytes, sum(map(memory_bytes, family)))
            cpu_s |= cpu_times_s(family)
            if peak_bytes > most_bytes or time.perf_counter() - began > limit_s:
                end([run])
                break
            time.sleep(0.5)
        cpu_s |= cpu_times_s([run])
        run.wait()
        figures = {"seconds": time.perf_counter() - began, "memory_gb": peak_bytes / 1e9}
        figures |= {"command_cpu_s": sum(cpu_s.values()), "command_driver_cpu_s": cpu_s[run.pid]}
        return figures | (
            results_in(Path(folder)) if Path(folder, "report.html").exists() else {"unfinished": 1}
        )


def cpu_times_s(processes):
    found = {}
    for process in processes:
        with suppress(psutil.Error):
            found[process.pid] = sum(process.cpu_times()[:2])
    return found


def results_in(folder):
    summary, epochs = json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "epochs.csv")
    own = epochs[epochs["policy"] == summary["policy"]]
    return {
        **{key: summary[key] for key in ("control_s", "coordinator_s", "messages", "mean_delay_s")},
        **{key: summary.get(key) for key in ("shards", "work_s", "span_s", "driver_cpu_s")},
        "driver_byte_share": summary.get("driver_bytes", math.nan) / summary["bytes"],
        "coordinator_share": summary["coordinator_s"] / summary["control_s"],
        "counted_gb": summary["bytes"] / 1e9,
        "first_rounds": own["rounds"].iloc[0],
        "first_epoch_s": own["control_s"].iloc[0],
        "later_epoch_s": own["control_s"].iloc[1:].mean(),
    }


@contextmanager
def checked_out(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def main(cases):
    with checked_out(RELEASE) as release:
        for case in cases:
            arguments, keys, limit_s = CASES[case]
            sides = {}
            for name, source in ("ours", str(ROOT)), ("release", release):
                figures_of(source, arguments, f"{keys} {'epochs=2' if GLOBO in arguments else TOY_CITY}", 600)
                sides[name] = figures_of(source, arguments, keys, limit_s)
            table = pd.DataFrame(sides, dtype=float).dropna(how="all")
            table["ratio"] = table["release"] / table["ours"]
            print(f"\n{case}\n{table.to_string(float_format='{:,.4g}'.format, na_rep='')}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)

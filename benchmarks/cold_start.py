"""A first command, with nothing in the kernel cache, beside the same with each kernel compiled when it is called."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import Row
from edgemarket.engine.compiling.pool import WORKERS
from edgemarket.system.machine import cores

COMMANDS = {
    "First run of the demo": ["run"],
    "First comparison on a trace": ["compare", "--workload=zipf", "--policy=market,lru", "--set=epochs=1"],
}


def first_run(words, workers):
    """Its seconds and its delays. It is local, so that Ray's start is no part of either side."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, WORKERS: workers}
        out = Path(folder, "out")
        command = [sys.executable, "-m", "edgemarket", *words, "--runtime=local", "--json", f"--out={out}"]
        began = time.perf_counter()
        done = subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - began, delays(json.loads(done.stdout))


def delays(summary):
    rows = summary["policies"].values() if "policies" in summary else [summary]
    return [row["mean_delay_s"] for row in rows]


def cold_start():
    for work, words in COMMANDS.items():
        (ours_s, ours), (lazy_s, lazy) = first_run(words, ""), first_run(words, "0")
        if ours != lazy:
            raise AssertionError("the sides disagree on the answer")
        yield Row(
            f"{work}, {cores()} cores", "lazy, in one process", ours_s, lazy_s, 1.5 if cores() > 1 else 1
        )

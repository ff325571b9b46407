"""Three days of Globo over 125 stations, here and in another checkout of the project.

`python -m benchmarks.checkouts CHECKOUT [PAIRS]`. The two take turns, each in a process of its own. The time is that
of `market` alone, from the loaded scenario to the result, after a short run that loads its kernels.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

TIMED = """
import json, sys, time
import edgemarket

def run(scenario):
    began = time.perf_counter()
    edgemarket.run(scenario, runtime=sys.argv[2])
    return time.perf_counter() - began

settings = {"stations.cache_mb": 20, "trace.size_mb": 1, "baselines": False}
tables = {"trace": sys.argv[1] + "/globo-2017.csv.gz", "sites": sys.argv[1] + "/melbourne-sites.csv"}
scenario = edgemarket.load_scenario(settings, **tables)
run(scenario.changed({"epochs": 2}))
print(json.dumps(run(scenario)))
"""


def time_s(checkout, runtime):
    command = [sys.executable, "-c", TIMED, str(Path(os.environ["EDGEMARKET_DATA"]).resolve()), runtime]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(
        subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def main(other, pairs="3"):
    checkouts = Path(__file__).parent.parent, Path(other).resolve()
    if not (checkouts[1] / "edgemarket/__main__.py").exists():
        sys.exit(f"{other} is not a checkout of edgemarket.")
    for runtime in ("local", "ray"):
        times = [[time_s(checkout, runtime) for checkout in checkouts] for _ in range(int(pairs))]
        ratio = statistics.median(here_s / there_s for here_s, there_s in times)
        shown = ", ".join(f"{here_s:.1f} against {there_s:.1f} s" for here_s, there_s in times)
        print(f"{runtime}: {ratio:.2f} of the other's time ({shown})", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

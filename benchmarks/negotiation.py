"""`negotiate` on 85 of Paris's sites, from command to report: `python -m benchmarks.negotiation [CHECKOUT]`.

With another checkout of the project, each time is also given as a ratio to that one's for radios. The data is read
from the folder that EDGEMARKET_DATA names.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import seconds

ROOT = Path(__file__).parent.parent
THREE_FORMS = ["--forms", "caches,radios,both"]
OTHER_TERMS = [
    "--set=operators.*.patience=0.9",
    "--set=operators.*.sharing_cost=500",
    "--set=sharing.talks=posted",
]


def negotiate(checkout, store, arguments, radius_m=1000):
    data = Path(os.environ["EDGEMARKET_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "edgemarket", "negotiate", "--out", out, *arguments]
        command += ["--sites", data / "paris-sites.csv", "--contents", data / "youtube-2007.tsv"]
        command += [f"--set=stations.crop={{lat=48.857,lon=2.352,radius_m={radius_m}}}"]
        environment = os.environ | {"PYTHONPATH": str(checkout), "XDG_STATE_HOME": store}
        subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)


def times_s(checkout, *commands):
    """Of commands in a row, which start with no trial run kept. A small case compiles the kernels first."""
    with tempfile.TemporaryDirectory() as store:
        negotiate(checkout, store, [*commands[0], "--runtime=local", "--set=epochs=2"], radius_m=400)
        return [seconds(partial(negotiate, checkout, store, arguments)) for arguments in commands]


def main(other=None):
    (other_s,) = times_s(Path(other).resolve(), []) if other else [None]
    labels = "radios", "three forms", "those again on other terms"
    ours_s = times_s(ROOT, []) + times_s(ROOT, THREE_FORMS, THREE_FORMS + OTHER_TERMS)
    for label, time_s in zip(labels, ours_s, strict=True):
        ratio = f", {time_s / other_s:.2f} of the other's {other_s:.1f} s" if other_s else ""
        print(f"{label}: {time_s:.1f} s{ratio}")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""How `city` scales out, beside a release that has one coordinator: `python -m benchmarks.shards [PART...]`.

Every run is a whole command, with its tables and its report. Paris's sites and videos are read from the folder that
EDGEMARKET_DATA names.
"""

import os
import sys
from functools import partial
from pathlib import Path

import pandas as pd

import edgemarket
from benchmarks.sizes import ALONE, ROOT, checked_out, figures_of
from edgemarket.engine.deployment import LOCAL
from edgemarket.studies.cases import POLICY_ONLY
from edgemarket.studies.incentives import provider_plays

ONE_COORDINATOR = "319bd09"
PARIS = "--sites {data}/paris-sites.csv --contents {data}/youtube-2007.tsv"


def city(source, stations, flags="", keys=""):
    return figures_of(str(source), f"city {flags}", f"{ALONE} stations.count={stations} {keys}", 3600)


def span(release):
    """Work over span, with every host in one process so that their clocks do not disturb each other."""
    for stations, hosts in (8_000, 32), (16_000, 64), *[(32_000, 64)] * 3, (64_000, 128):
        flags = f"--runtime local --actors {hosts}"
        ours = city(ROOT, stations, flags)
        row = {"stations": stations, "hosts": hosts, **taken(ours, "shards work_s span_s driver_cpu_s")}
        row["work_over_span"] = ours["work_s"] / ours["span_s"]
        if stations == 32_000:
            row["cpu_over_release"] = ours["command_cpu_s"] / city(release, stations, flags)["command_cpu_s"]
        yield row


def driver(release):
    """The driver's share of the CPU time that 18,000 more stations add, on Ray."""
    for name, source in ("ours", ROOT), ("release", release):
        small, large = (pd.Series(city(source, stations), dtype=float) for stations in (2_000, 20_000))
        added = large - small
        yield {
            "side": name,
            "of_the_work": added["driver_cpu_s"] / added["work_s"],
            "of_the_command": added["command_driver_cpu_s"] / added["command_cpu_s"],
            "of_the_bytes": large["driver_byte_share"],
            "command_cpu_s": large["command_cpu_s"],
        }


def sizes(release):
    """On Ray, with 100,000 contents."""
    for name, source, stations in (
        ("ours", ROOT, 100_000),
        ("release", release, 100_000),
        ("ours", ROOT, 250_000),
    ):
        found = city(source, stations, keys="contents.count=100000")
        yield {
            "side": name,
            "stations": stations,
            **taken(found, "seconds memory_gb work_s driver_cpu_s mean_delay_s"),
        }


def delay(release):
    """Mean delay in one shard and in many, and the release's."""
    for name, arguments, keys in (
        ("city", "city", ""),
        ("city of 8,000", "city", "stations.count=8000"),
        ("Paris", PARIS, "epochs=2"),
        ("Paris, metro", "metro --sites {data}/paris-sites.csv", "epochs=1"),
    ):
        run = partial(figures_of, arguments=f"{arguments} --runtime local", limit_s=3600)
        row = {"case": name, "release_s": run(release, keys=f"{ALONE} {keys}")["mean_delay_s"]}
        for column, most in ("one_shard_s", 500_000), ("at_512_s", 512), ("at_64_s", 64):
            row[column] = run(str(ROOT), keys=f"{ALONE} {keys} coordinator.shard_stations={most}")[
                "mean_delay_s"
            ]
        yield row


def bids(_):
    """The most that any provider gains by shading or raising its bids by a fifth, or by sitting out."""
    data = Path(os.environ["EDGEMARKET_DATA"])
    paris = {"sites": data / "paris-sites.csv", "contents": data / "youtube-2007.tsv"}
    for name, source, tables in ("city", "city", {}), ("Paris", "demo", paris):
        for most in 500_000, 64:
            keys = POLICY_ONLY | {"epochs": 1, "coordinator.shard_stations": most}
            plays = provider_plays(edgemarket.load_scenario(source, keys, **tables), [0.2], [0.2], LOCAL)
            best = plays.query("play != 'truthful'").groupby("play")["gain_percent"].max()
            yield {"case": name, "shard_stations": most, **best.add_suffix(" (%)")}


def taken(figures, keys):
    return {key: figures.get(key) for key in keys.split()}


def main(names):
    with checked_out(ONE_COORDINATOR) as release:
        for source in ROOT, release:  # This compiles the kernels.
            city(source, 600, "--runtime local")
        for name in names:
            table = pd.DataFrame(PARTS[name](release))
            print(
                f"\n{name}\n{table.to_string(index=False, float_format='{:.7g}'.format, na_rep='')}",
                flush=True,
            )


PARTS = {part.__name__: part for part in (span, driver, sizes, delay, bids)}

if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)

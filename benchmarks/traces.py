"""`market` at its defaults beside each reactive policy at its best settings, on the public traces.

`python -m benchmarks.traces [CASE...]` reads them from the folder that EDGEMARKET_DATA names.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import edgemarket
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import replay_for, run_policy
from edgemarket.results.figures import PolicyRun

GLOBO = {"stations.cache_mb": 20, "trace.size_mb": 1, "trace.report_from_s": 86400}
# The trace, and either the number of generated stations or a cache's share of the catalogue.
CASES = {
    "globo-125": ("globo-2017.csv.gz", None, None),
    "globo-1000": ("globo-2017.csv.gz", 1000, None),
    "nasa-1%": ("nasa-1995.tsv.gz", None, 0.01),
    "nasa-5%": ("nasa-1995.tsv.gz", None, 0.05),
    "worldcup-1%": ("worldcup-1998.csv.gz", None, 0.01),
    "worldcup-5%": ("worldcup-1998.csv.gz", None, 0.05),
}
SETTINGS_OF = {
    **{policy: [{}] for policy in ("lru", "fifo", "sieve", "lfu", "multi-lru")},
    "s3fifo": [{"reactive.small_share": share} for share in (0.06, 0.1, 0.2, 0.4, 0.8)],
    "lfu-decay": [{}, *({"trace.half_life_epochs": hours} for hours in (0.25, 0.5, 1, 2, 6, 24))],
    "tinylfu": [
        {"reactive.window_share": share, "reactive.sample_factor": factor}
        for share in (0.01, 0.1, 0.3)
        for factor in (5, 10, 40)
    ],
    "qlru-delta": [{"reactive.insert_chance": chance} for chance in (0.1, 0.25, 0.5, 1)],
}
FIGURES = ["misses", "hit_ratio", "mean_delay_s", "backhaul_mb", "prefetch_mb", "control_mb"]


def scenario_of(case):
    trace, stations, cache_share = CASES[case]
    data = Path(os.environ["EDGEMARKET_DATA"])
    tables = {"trace": data / trace, "sites": None if stations else data / "melbourne-sites.csv"}
    settings = {"stations.count": stations} if stations else {}
    if not cache_share:
        return edgemarket.load_scenario(settings | GLOBO, **tables)
    catalogue_mb = edgemarket.load_scenario({}, **tables).contents.size_bytes.sum() / 1e6
    return edgemarket.load_scenario({"stations.cache_mb": cache_share * catalogue_mb}, **tables)


def figures_of(scenario, policies=SETTINGS_OF):
    """A row for `market`, and one for each rival and setting. The rivals' routes are the same, so are planned once."""
    with deploy(scenario, LOCAL) as deployment:
        market, idle = (
            run_policy(scenario, parse_policy(scenario, name), deployment) for name in ("market", "none")
        )
    rows = [{"policy": "market", "settings": "", **market.overall()}]
    for policy in policies:
        for settings in SETTINGS_OF[policy]:
            world = replay_for(scenario.changed(settings), parse_policy(scenario, policy))
            for record in idle.records:
                world.carry_out(record)
            figures = PolicyRun(scenario, policy, idle.records, world.replay()).overall()
            rows.append({"policy": policy, "settings": ", ".join(map(str, settings.values())), **figures})
    return pd.DataFrame(rows)[["policy", "settings", *FIGURES]]


def main(cases):
    for case in cases:
        table = figures_of(scenario_of(case))
        print(f"\n{case}: each policy at the setting with the least delay")
        print(table.sort_values("mean_delay_s").drop_duplicates("policy").to_string(index=False))
        for figure in ("misses", "mean_delay_s", "backhaul_mb"):
            best = table.loc[table[figure][1:].idxmin()]
            change = table[figure][0] / best[figure] - 1
            print(
                f"{figure}: {change:+.2%} beside the least of any rival, {best['policy']} {best['settings']}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)

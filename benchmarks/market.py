"""The market's delay, incentives and steadiness over a sweep: `python -m benchmarks.market [SEED]`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd

import edgemarket
from edgemarket.studies.cases import POLICY_ONLY

GRID = {
    "demand.taste": [0, 1, 3],
    "contents.providers": [1, 3, 10, 50],
    "stations.cache_mb": [200, 1000, 5000, 20_000],
    "demand.load": [0.3, 0.6, 0.9],
    "contents.sizes": ["equal", "lognormal"],
}
STEADY = {"demand.daily_curve": [1], "epochs": 1}
PLAYS = [
    {"strategy": "absent"},
    {"strategy": "shading", "options": {"shade": 0.5}},
    {"strategy": "shading", "options": {"shade": 0.2}},
    {"strategy": "overbidding", "options": {"markup": 0.5}},
]


def measure(settings):
    def run(changes):
        return edgemarket.run(
            edgemarket.load_scenario(POLICY_ONLY | STEADY | settings | changes), runtime="local"
        )

    def cost(result, name):
        account = result.summary["providers"][name]
        return account["waiting_s"] + account["spending"]

    market, twice = run({}), run({"epochs": 2, "contents.drift": 0})
    delays_s = [run({"policy": name}).summary["mean_delay_s"] for name in ("popular", "gcc-csa", "refined")]
    gains = [
        1 - cost(run({f"providers.{name}": play}), name) / cost(market, name)
        for name in market.summary["providers"]
        for play in PLAYS
    ]
    paid = twice["ledger"].groupby("epoch")["amount"].sum()
    figures = {"highest load": market["loads"]["load"].max()}
    if not market.summary["overloaded"]:
        figures |= {
            "delay above the best rival (%)": 100
            * (market.summary["mean_delay_s"] / min(filter(None, delays_s)) - 1),
            "best gain from a play (%)": 100 * max(gains),
            "payments, of waiting (%)": 100
            * paid.get(0, 0)
            / market["epochs"].eval("mean_delay_s * requests")[0],
            "change in payments (%)": 100 * abs(paid.get(0, 0) / paid[1] - 1)
            if 1 in paid
            else 100.0 * (0 in paid),
            "changes to caches": (twice["changes"]["epoch"] == 1).sum(),
        }
    return figures


def main(seed="0"):
    cases = [dict(zip(GRID, values, strict=True)) | {"seed": int(seed)} for values in product(*GRID.values())]
    with ProcessPoolExecutor() as pool:
        figures = pd.DataFrame(pool.map(measure, cases))
    print(f"{len(cases)} cases, of which {(figures['highest load'] >= 1).sum()} are overloaded and left out.")
    print(f"In {(figures['best gain from a play (%)'] > 1).sum()}, some provider gains over 1% by some play.")
    for name in figures.columns.drop("highest load"):
        worst = figures[name].idxmax()
        print(f"{name}: median {figures[name].median():.2f}, worst {figures[name][worst]:.2f}")
        print(f"    at {cases[worst]}, where the highest load is {figures['highest load'][worst]:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

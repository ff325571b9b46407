"""The market's delay, incentives and steadiness over a sweep: `python -m benchmarks.market [SEED [PART...]]`.

The parts are `equal`, with one value of time for all providers, and `unequal`.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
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
# What the auction is for. With equal values it can only tie with `greedy`, which places by waiting alone.
UNEQUAL = {
    "providers": [
        {f"provider-{number}": {"value_of_time": value} for number, value in enumerate(values, 1)}
        for values in ((10, 1, 1), (1, 1, 10), (1, 2, 4))
    ],
    "demand.taste": [0, 1, 3],
    "stations.cache_mb": [200, 1000, 5000],
    "demand.load": [0.3, 0.6],
}
STEADY = {"demand.daily_curve": [1], "epochs": 1}
PLAYS = [
    {"strategy": "absent"},
    {"strategy": "shading", "options": {"shade": 0.5}},
    {"strategy": "shading", "options": {"shade": 0.2}},
    {"strategy": "overbidding", "options": {"markup": 0.5}},
]


def run_town(settings, changes):
    return edgemarket.run(edgemarket.load_scenario(POLICY_ONLY | STEADY | settings, changes), runtime="local")


def best_gain_percent(settings, market):
    def cost(result, name):
        account, own = result.summary["providers"][name], settings.get("providers", {}).get(name, {})
        return own.get("value_of_time", 1) * account["waiting_s"] + account["spending"]

    def playing(name, play):
        return run_town(settings, {f"providers.{name}.{key}": value for key, value in play.items()})

    names = market.summary["providers"]
    return 100 * max(
        1 - cost(playing(name, play), name) / cost(market, name) for name in names for play in PLAYS
    )


def measure_unequal(settings):
    market, greedy = (run_town(settings, {"policy": name}) for name in ("market", "greedy"))
    figures = {"highest load": market["loads"]["load"].max()}
    if not (market.summary["overloaded"] or greedy.summary["overloaded"]):
        for name, key in ("value-weighted waiting", "waiting_cost"), ("delay", "mean_delay_s"):
            figures[f"{name} above greedy's (%)"] = 100 * (market.summary[key] / greedy.summary[key] - 1)
        figures["best gain from a play (%)"] = best_gain_percent(settings, market)
    return figures


def measure_equal(settings):
    run = partial(run_town, settings)
    market, twice = run({}), run({"epochs": 2, "contents.drift": 0})
    delays_s = [run({"policy": name}).summary["mean_delay_s"] for name in ("popular", "gcc-csa", "refined")]
    paid = twice["ledger"].groupby("epoch")["amount"].sum()
    figures = {"highest load": market["loads"]["load"].max()}
    if not market.summary["overloaded"]:
        figures |= {
            "delay above the best rival (%)": 100
            * (market.summary["mean_delay_s"] / min(filter(None, delays_s)) - 1),
            "best gain from a play (%)": best_gain_percent(settings, market),
            "payments, of waiting (%)": 100
            * paid.get(0, 0)
            / market["epochs"].eval("mean_delay_s * requests")[0],
            "change in payments (%)": 100 * abs(paid.get(0, 0) / paid[1] - 1)
            if 1 in paid
            else 100.0 * (0 in paid),
            "changes to caches": (twice["changes"]["epoch"] == 1).sum(),
        }
    return figures


def report(grid, measure, seed):
    cases = [dict(zip(grid, values, strict=True)) | {"seed": seed} for values in product(*grid.values())]
    with ProcessPoolExecutor() as pool:
        figures = pd.DataFrame(pool.map(measure, cases))
    print(f"{len(cases)} cases, of which {(figures['highest load'] >= 1).sum()} are overloaded and left out.")
    print(f"In {(figures['best gain from a play (%)'] > 1).sum()}, some provider gains over 1% by some play.")
    for name in figures.columns.drop("highest load"):
        worst = figures[name].idxmax()
        least, median = figures[name].min(), figures[name].median()
        print(f"{name}: least {least:.2f}, median {median:.2f}, worst {figures[name][worst]:.2f}")
        print(f"    at {cases[worst]}, where the highest load is {figures['highest load'][worst]:.2f}")


def main(seed="0", *parts):
    for part, grid, measure in ("equal", GRID, measure_equal), ("unequal", UNEQUAL, measure_unequal):
        if part in parts or not parts:
            print(f"\nWith {part} values of time:")
            report(grid, measure, int(seed))


if __name__ == "__main__":
    main(*sys.argv[1:])

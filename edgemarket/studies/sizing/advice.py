"""The result of a sizing: its summary, its site list, and the points of its curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import MB, Ints
from edgemarket.readers.sites.site_rows import ALIAS_MARK
from edgemarket.results.accounts import OVERLOAD_NOTE, money_note
from edgemarket.results.energy import energy_notes
from edgemarket.results.folder import Result, summary_start
from edgemarket.results.tables import station_table
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.sizing.economics import Gain, Prices, WaitingAndBackhaul
from edgemarket.studies.sizing.proposals import Proposer
from edgemarket.studies.sizing.runs import Runs, SizedRun, with_sizes

OWN_SIZES, ONE_SIZE, NO_CACHES = "own sizes", "one size", "no caches"
_FIGURES = (
    "mean_delay_s",
    "hit_ratio",
    "backhaul_mbps",
    "energy_kwh",
    "cache_energy_kwh",
    "backhaul_energy_kwh",
)


def advice(judged: Runs, tried: Runs, proposer: Proposer | None) -> Result:
    """Without a trace the two are the same runs."""
    scenario, prices, ranked = judged.scenario, judged.prices, judged.with_caches()
    options = {NO_CACHES: judged[judged.no_caches]}
    for name in (ONE_SIZE, OWN_SIZES):
        if best_of_kind := next((one for one in ranked if _kind(one.cache_bytes) == name), None):
            options[name] = best_of_kind
    choice = max(options, key=lambda name: judged.merit(options[name]))
    best, gain = options[choice], judged.gain(options[choice])
    nearest = [best] if best.cache_bytes.any() else ranked
    break_even = min((judged.gain(one).break_even_per_gb for one in nearest), default=np.inf)
    summary = {
        **summary_start("size", scenario),
        "policy": scenario.settings.policy,
        "choice": choice,
        **_row(judged, best),
        "months": prices.months,
        "budget_per_month": scenario.settings.sizing.budget_per_month,
        "life_months": scenario.settings.sizing.life_months,
        "payback_months": _payback_months(scenario, gain),
        "break_even_backhaul_cost_per_gb": break_even if np.isfinite(break_even) else None,
        "judged_from_s": scenario.settings.trace.report_from_s if scenario.traced else None,
        "stations": len(scenario.stations),
        "runs": len(judged.done) + len(tried.done) * (tried is not judged),
        "options": {name: _row(judged, run) for name, run in reversed(options.items())},
        "operators": dict(_by_operator(judged, best)),
        "assumptions": [*_warnings(judged), *_notes(judged, best, choice, proposer)],
    }
    return Result(summary, {"sites": site_list(scenario, best.cache_bytes), "gains": _gains(tried, proposer)})


def _kind(cache_bytes: Ints) -> str:
    return OWN_SIZES if np.ptp(cache_bytes) else ONE_SIZE if cache_bytes.any() else NO_CACHES


def _amounts(cache_bytes: Ints, gain: Gain) -> dict[str, Any]:
    return {
        "caches": int(np.count_nonzero(cache_bytes)),
        "total_cache_mb": int(cache_bytes.sum()) / MB,
        "net_gain": gain.net + 0.0,
        "waiting_gain": gain.waiting + 0.0,
        "backhaul_gain": gain.backhaul + 0.0,
        "cache_cost": gain.cost,
        "backhaul_saved_gb": gain.backhaul_gb,
    }


def _row(runs: Runs, run: SizedRun) -> dict[str, Any]:
    sizes_mb = run.cache_bytes[run.cache_bytes > 0] / MB if run.cache_bytes.any() else np.zeros(1)
    extremes = {"smallest_cache_mb": float(sizes_mb.min()), "largest_cache_mb": float(sizes_mb.max())}
    figures = {key: run.figures[key] for key in (*_FIGURES, "overloaded") if key in run.figures}
    return _amounts(run.cache_bytes, runs.gain(run)) | extremes | figures


def _by_operator(runs: Runs, run: SizedRun) -> Iterator[tuple[str, dict[str, Any]]]:
    stations, saved = runs.scenario.stations, runs.saved(run)
    for number, name in enumerate(stations.operators):
        own = stations.operator == number
        gain = runs.prices.gain(
            run.cache_bytes * own, WaitingAndBackhaul._make(amounts * own for amounts in saved)
        )
        yield name, _amounts(run.cache_bytes * own, gain)


def _payback_months(scenario: Scenario, gain: Gain) -> float | None:
    """If all the monthly costs of a cache's life were paid at its start."""
    return scenario.settings.sizing.life_months * gain.cost / (gain.net + gain.cost) if gain.net > 0 else None


def site_list(scenario: Scenario, cache_bytes: Ints) -> pd.DataFrame:
    """All that makes the network the same when it is read again, with no digit lost."""
    stations = scenario.stations
    table = station_table(with_sizes(scenario, cache_bytes))
    table[["x_m", "y_m"]] = stations.position_m
    if stations.frame.centre:
        table[["lon", "lat"]] = stations.frame.unproject(stations.position_m).round(10)
    if stations.hub_names:
        table["hub"] = stations.hub_names
    aliases: list[list[str]] = [[] for _ in stations.ids]
    for name, (station, *others) in stations.other_ids.items():
        if not others and station >= 0 and "#" not in name:
            aliases[station].append(name)
    if any(aliases):
        table["other_ids"] = list(map(ALIAS_MARK.join, aliases))
    order = np.arange(len(table)) if stations.listed_at is None else np.argsort(stations.listed_at)
    return table.take(order).reset_index(drop=True)


def _gains(runs: Runs, proposer: Proposer | None) -> pd.DataFrame:
    """Every sizing that was weighed, on the requests that the caches were sized on."""
    weighed = [("run", one.cache_bytes, runs.gain(one)) for one in runs.done.values()]
    if proposer:
        estimates = [*proposer.own_sizes, *proposer.single_size.values()]
        weighed += [
            ("estimate", one.cache_bytes, proposer.gain(one)) for one in estimates if one.cache_bytes.any()
        ]
    rows = [
        {
            "source": source,
            "sizing": _kind(cache_bytes),
            "caches": np.count_nonzero(cache_bytes),
            "total_cache_mb": cache_bytes.sum() / MB,
            "cost_per_month": gain.cost / runs.prices.months,
            "net_gain_per_month": gain.net / runs.prices.months,
        }
        for source, cache_bytes, gain in weighed
    ]
    return pd.DataFrame(rows).drop_duplicates(ignore_index=True)


def cost_warnings(scenario: Scenario) -> list[str]:
    prices = Prices.of(scenario)
    if (
        prices.per_gb_month.any()
        or scenario.settings.sizing.max_cache_mb
        or scenario.settings.sizing.sizes_mb
    ):
        return []
    return [
        "storage costs nothing, so a cache takes all that is asked for. Set storage_cost_per_gb_month and "
        'cache_cost_per_month, as in --set "operators.*.storage_cost_per_gb_month=0.02".'
    ]


def _warnings(runs: Runs) -> list[str]:
    is_overloaded = not runs.scenario.traced and runs[runs.no_caches].figures["overloaded"]
    overload = OVERLOAD_NOTE.replace("money: the network", "without caches the network")
    return labelled([*cost_warnings(runs.scenario), *[overload] * bool(is_overloaded)])


def _notes(runs: Runs, best: SizedRun, choice: str, proposer: Proposer | None) -> Iterator[str]:
    scenario, prices = runs.scenario, runs.prices
    yield from with_sizes(scenario, best.cache_bytes).assumptions()
    yield money_note(scenario)
    for number, name in enumerate(scenario.stations.operators[:10]):
        one = int(np.argmax(scenario.stations.operator == number))
        yield (
            f"prices: {name} values a second of waiting at {prices.per_waiting_s[one]:g} and a GB of backhaul at "
            f"{prices.per_backhaul_gb[one]:g}. A month costs it {prices.per_cache_month[one]:g} a cache and "
            f"{prices.per_gb_month[one]:g} a GB."
        )
    hours = f"{scenario.reported_s / 3600:,.4g}"
    yield f"size: a month is 730 hours, all like the {hours} that were judged. What providers pay is not counted."
    if scenario.traced:
        from_s = scenario.settings.trace.report_from_s
        yield f"size: caches were sized on the requests before {from_s:,.10g} s, and judged on the rest."
        if choice == ONE_SIZE:
            yield "size: the one size was picked on the judged requests, so its gain is a little optimistic."
    if not proposer:
        yield f"size: the {scenario.settings.model} model has no estimate, so only real runs were searched."
    yield from energy_notes(scenario)

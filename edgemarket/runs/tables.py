"""A run's tables. docs/results.md describes the columns."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from edgemarket.arrays import MB, Ints
from edgemarket.runs.accounts import ledger
from edgemarket.runs.figures import Outcome
from edgemarket.runs.record import Record


def run_tables(outcome: Outcome, baselines: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    scenario, records = outcome.scenario, outcome.records
    stations, contents = scenario.stations, scenario.contents
    cache, trades, loads = (
        _stacked(records, "cache"),
        _stacked(records, "trade"),
        _stacked(records, "station"),
    )
    cache = cache.assign(
        station=_named(stations.ids, cache["station"]),
        content=_named(contents.ids, cache["content"]),
        **{f"{name}_mb": cache[f"{name}_bytes"] / MB for name in ("stored", "fetch", "evict")},
    )
    trades = trades.assign(
        station=_named(stations.ids, trades["station"]),
        operator=_named(stations.operators, stations.operator[trades["station"]]),
        provider=_named(contents.providers, trades["provider"]),
    )[["epoch", "auction", "station", "operator", "provider", "block", "bid", "price", "fee"]]
    changed = (cache["fetch_bytes"] > 0) | (cache["evict_bytes"] > 0)
    gaps = [
        (epoch, step, gap)
        for epoch, record in enumerate(records)
        for step, gap in enumerate(record.facts["gaps"], 1)
    ]
    messages, sizes = (
        sum((Counter(record.facts[key]) for record in records), Counter[str]())
        for key in ("messages", "bytes")
    )
    tables = {
        "placement": cache.loc[cache["stored_bytes"] > 0, ["epoch", "station", "content", "stored_mb"]],
        "changes": cache.loc[changed, ["epoch", "station", "content", "fetch_mb", "evict_mb"]],
        "trades": trades,
        "ledger": ledger(outcome),
        "loads": loads.assign(station=stations.ids * len(records))[["epoch", "station", "load"]],
        "stations": pd.DataFrame(
            {
                "station": stations.ids,
                "operator": _named(stations.operators, stations.operator),
                "x_m": stations.position_m[:, 0].round(2),
                "y_m": stations.position_m[:, 1].round(2),
                "tier": np.where(stations.macro, "macro", "small"),
                "cache_mb": stations.cache_bytes / MB,
                "backhaul_mbps": stations.backhaul_bps / 1e6,
                "backhaul_used_mbps": np.mean(
                    [record.arrays["station_backhaul_bps"] for record in records], axis=0
                )
                / 1e6,
            }
        ),
        "holdings": _holdings(outcome),
        "epochs": pd.DataFrame([row for one in (outcome, *baselines) for row in one.by_epoch()]),
        "convergence": pd.DataFrame(gaps, columns=["epoch", "iteration", "gap"]),
        "messages": pd.DataFrame(
            [(kind, messages[kind], sizes[kind]) for kind in sorted(messages)],
            columns=["kind", "messages", "bytes"],
        ),
    }
    if "map_station" in records[-1].arrays:
        tables |= _maps(outcome)
    return {name: table.reset_index(drop=True) for name, table in tables.items()}


def _stacked(records: list[Record], table: str) -> pd.DataFrame:
    return pd.concat(
        [pd.DataFrame(record.table(table)).assign(epoch=epoch) for epoch, record in enumerate(records)],
        ignore_index=True,
    )


def _named(names: list[str], numbers: "Ints | pd.Series[int]") -> "pd.Index[str]":
    return pd.Index(names, dtype=str).take(np.asarray(numbers))


def _holdings(outcome: Outcome) -> pd.DataFrame:
    contents, cache = outcome.scenario.contents, _stacked(outcome.records, "cache")
    cache = cache.assign(
        provider=_named(contents.providers, contents.provider[cache["content"]]),
        stored_mb=cache["stored_bytes"] / MB,
    )
    return cache.groupby(["epoch", "provider"])[["stored_mb"]].sum().reset_index()


def _maps(outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Of the last epoch."""
    scenario, maps = outcome.scenario, outcome.records[-1].table("map")
    stations, zones, serving = scenario.stations, scenario.demand.zones, maps["station"]
    by_content = {
        scenario.contents.ids[content]: pd.Categorical.from_codes(serving[:, column], pd.Index(stations.ids))
        for column, content in enumerate(maps["content"])
    }
    table = {
        "x_m": zones.position_m[:, 0].round(2),
        "y_m": zones.position_m[:, 1].round(2),
        "operator": _named(stations.operators, zones.operator),
        "delay_s": np.where(maps["delay_s"] > 0, maps["delay_s"], np.nan),
        "tier": np.where(stations.macro[serving].all(axis=1), "macro", "small"),
    }
    return {"zones": pd.DataFrame(table), "coverage": pd.DataFrame(by_content)}


def delay_distribution(zones: pd.DataFrame) -> pd.DataFrame:
    """For each tier, the delay that each share of its zones stays under."""
    shares = np.linspace(0, 1, 101)
    return pd.concat(
        pd.DataFrame({"tier": tier, "delay_s": delays.quantile(shares).to_numpy(), "share": shares})
        for tier, delays in zones.groupby("tier")["delay_s"]
    )

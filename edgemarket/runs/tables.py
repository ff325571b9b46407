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
    cache = _caches(outcome)
    changed = (cache["fetch_mb"] > 0) | (cache["evict_mb"] > 0)
    tables = {
        "placement": cache.loc[cache["stored_mb"] > 0, ["epoch", "station", "content", "stored_mb"]],
        "changes": cache.loc[changed, ["epoch", "station", "content", "fetch_mb", "evict_mb"]],
        "trades": _trades(outcome),
        "ledger": ledger(outcome),
        "loads": _loads(outcome),
        "stations": _stations(outcome),
        "holdings": cache.groupby(["epoch", "provider"])[["stored_mb"]].sum().reset_index(),
        "epochs": pd.DataFrame([row for one in (outcome, *baselines) for row in one.by_epoch()]),
        "convergence": _convergence(outcome.records),
        "messages": _messages(outcome.records),
    }
    if "map_station" in outcome.records[-1].arrays:
        tables |= _maps(outcome)
    return {name: table.reset_index(drop=True) for name, table in tables.items()}


def _caches(outcome: Outcome) -> pd.DataFrame:
    stations, contents = outcome.scenario.stations, outcome.scenario.contents
    cache = _stacked(outcome.records, "cache")
    return cache.assign(
        station=_named(stations.ids, cache["station"]),
        content=_named(contents.ids, cache["content"]),
        provider=_named(contents.providers, contents.provider[cache["content"]]),
        **{f"{name}_mb": cache[f"{name}_bytes"] / MB for name in ("stored", "fetch", "evict")},
    )


def _trades(outcome: Outcome) -> pd.DataFrame:
    stations = outcome.scenario.stations
    trades = _stacked(outcome.records, "trade")
    trades["operator"] = _named(stations.operators, stations.operator[trades["station"]])
    trades["station"] = _named(stations.ids, trades["station"])
    trades["provider"] = _named(outcome.scenario.contents.providers, trades["provider"])
    return trades[["epoch", "auction", "station", "operator", "provider", "block", "bid", "price", "fee"]]


def _loads(outcome: Outcome) -> pd.DataFrame:
    loads = _stacked(outcome.records, "station")
    loads["station"] = outcome.scenario.stations.ids * len(outcome.records)
    return loads[["epoch", "station", "load"]]


def _stations(outcome: Outcome) -> pd.DataFrame:
    stations = outcome.scenario.stations
    used_bps = np.mean([record.arrays["station_backhaul_bps"] for record in outcome.records], axis=0)
    return pd.DataFrame(
        {
            "station": stations.ids,
            "operator": _named(stations.operators, stations.operator),
            "x_m": stations.position_m[:, 0].round(2),
            "y_m": stations.position_m[:, 1].round(2),
            "tier": np.where(stations.macro, "macro", "small"),
            "cache_mb": stations.cache_bytes / MB,
            "backhaul_mbps": stations.backhaul_bps / 1e6,
            "backhaul_used_mbps": used_bps / 1e6,
        }
    )


def _convergence(records: list[Record]) -> pd.DataFrame:
    rows = [
        (epoch, iteration, gap)
        for epoch, record in enumerate(records)
        for iteration, gap in enumerate(record.facts["gaps"], 1)
    ]
    return pd.DataFrame(rows, columns=["epoch", "iteration", "gap"])


def _messages(records: list[Record]) -> pd.DataFrame:
    messages, sizes = Counter[str](), Counter[str]()
    for record in records:
        messages.update(record.facts["messages"])
        sizes.update(record.facts["bytes"])
    rows = [(kind, messages[kind], sizes[kind]) for kind in sorted(messages)]
    return pd.DataFrame(rows, columns=["kind", "messages", "bytes"])


def _stacked(records: list[Record], table: str) -> pd.DataFrame:
    return pd.concat(
        [pd.DataFrame(record.table(table)).assign(epoch=epoch) for epoch, record in enumerate(records)],
        ignore_index=True,
    )


def _named(names: list[str], numbers: "Ints | pd.Series[int]") -> "pd.Index[str]":
    return pd.Index(names, dtype=str).take(np.asarray(numbers))


def _maps(outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Of the last epoch."""
    scenario = outcome.scenario
    maps = outcome.records[-1].table("map")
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

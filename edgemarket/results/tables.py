"""A run's tables. docs/reference/results.md describes the columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import MB, Ints
from edgemarket.briefing.briefer import Maps
from edgemarket.results.accounts import ledger
from edgemarket.results.backhaul import by_hub
from edgemarket.results.figures import PolicyRun
from edgemarket.results.record import Caches, Record
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.mail import OPERATOR, index_of, role_of


def run_tables(run: PolicyRun, baselines: Sequence[PolicyRun]) -> dict[str, pd.DataFrame]:
    """All but the listings."""
    tables = {
        "ledger": ledger(run),
        "loads": _loads(run),
        "stations": _stations(run),
        "holdings": _holdings(run),
        "epochs": pd.DataFrame([row for one in (run, *baselines) for row in one.by_epoch()]),
        "convergence": _convergence(run.records),
        "messages": _messages(run.records),
    }
    if any(record.changes for record in run.records):
        tables["learning"] = _learning(run)
    if hubs := run.scenario.population.hubs:
        tables["hubs"] = _hubs(run, hubs.names)
    if maps := run.records[-1].maps:
        tables |= _maps(run.scenario, maps)
    return {name: table.reset_index(drop=True) for name, table in tables.items()}


def as_listed(tables: dict[str, pd.DataFrame], scenario: Scenario) -> dict[str, pd.DataFrame]:
    """Those with a row for every station follow the site list, so that they can be laid beside it."""
    if (listed_at := scenario.stations.listed_at) is None:
        return tables
    order = np.argsort(listed_at)

    def reordered(table: pd.DataFrame) -> pd.DataFrame:
        by_epoch = np.arange(len(table)).reshape(-1, len(order))
        return table.take(by_epoch[:, order].ravel()).reset_index(drop=True)

    return tables | {name: reordered(tables[name]) for name in ("stations", "loads")}


def _holdings(run: PolicyRun) -> pd.DataFrame:
    contents = run.scenario.contents

    def columns(caches: Caches) -> dict[str, Any]:
        provider = contents.provider[caches.content]
        present = np.flatnonzero(np.bincount(provider))
        stored_mb = np.bincount(provider, caches.stored_bytes)[present] / MB
        return {"provider": _named(contents.providers, present), "stored_mb": stored_mb}

    table = _stacked(columns(record.caches) for record in run.records)
    return table.sort_values(["epoch", "provider"])[["epoch", "provider", "stored_mb"]]


def _loads(run: PolicyRun) -> pd.DataFrame:
    loads = _stacked({"load": record.measured.station_load} for record in run.records)
    loads["station"] = run.scenario.stations.ids * len(run.records)
    return loads[["epoch", "station", "load"]]


def station_table(scenario: Scenario) -> pd.DataFrame:
    stations = scenario.stations
    return pd.DataFrame(
        {
            "station": stations.ids,
            "operator": _named(stations.operators, stations.operator),
            "x_m": stations.position_m[:, 0].round(2),
            "y_m": stations.position_m[:, 1].round(2),
            "tier": np.where(stations.macro, "macro", "small"),
            "cache_mb": stations.cache_bytes / MB,
            "backhaul_mbps": stations.backhaul_bps / 1e6,
        }
    )


def _stations(run: PolicyRun) -> pd.DataFrame:
    carried, hubs = run.carried, run.scenario.population.hubs
    table = station_table(run.scenario).assign(
        backhaul_used_mbps=carried.mbps(carried.backhaul_bytes),
        miss_mbps=carried.mbps(carried.miss_bytes),
        prefetch_mbps=carried.mbps(carried.prefetch_bytes),
    )
    return table.assign(hub=_named(hubs.names, hubs.of_station)) if hubs else table


def _hubs(run: PolicyRun, names: list[str]) -> pd.DataFrame:
    def columns(record: Record) -> dict[str, Any]:
        rates = run.carried_in(record).columns(partial(by_hub, run.scenario))
        return {"epoch": record.epoch, "hub": names, "load": run.hub_load(record), **rates}

    return _stacked(map(columns, run.records))


def _learning(run: PolicyRun) -> pd.DataFrame:
    rows = [
        (
            record.epoch,
            run.scenario.stations.operators[index_of(one.address)],
            one.half_life_s,
            one.local_requests,
        )
        for record in run.records
        for one in record.statements
        if one.half_life_s and role_of(one.address) == OPERATOR
    ]
    return pd.DataFrame(rows, columns=["epoch", "operator", "half_life_s", "local_requests"])


def _convergence(records: list[Record]) -> pd.DataFrame:
    rows = [
        (epoch, iteration, gap)
        for epoch, record in enumerate(records)
        for iteration, gap in enumerate(record.gaps, 1)
    ]
    return pd.DataFrame(rows, columns=["epoch", "iteration", "gap"])


def _messages(records: list[Record]) -> pd.DataFrame:
    messages, sizes = Counter[str](), Counter[str]()
    for record in records:
        messages.update(record.messages)
        sizes.update(record.message_bytes)
    rows = [(kind, messages[kind], sizes[kind]) for kind in sorted(messages)]
    return pd.DataFrame(rows, columns=["kind", "messages", "bytes"])


def _stacked(by_epoch: Iterable[dict[str, Any]]) -> pd.DataFrame:
    return pd.concat(
        [pd.DataFrame(columns).assign(epoch=epoch) for epoch, columns in enumerate(by_epoch)],
        ignore_index=True,
    )


def _named(names: list[str], numbers: Ints) -> "pd.Index[str]":
    return pd.Index(names, dtype=str).take(numbers)


def _maps(scenario: Scenario, maps: Maps) -> dict[str, pd.DataFrame]:
    stations, zones, serving = scenario.stations, scenario.demand.zones, maps.station
    by_content = {
        scenario.contents.ids[content]: pd.Categorical.from_codes(serving[:, column], pd.Index(stations.ids))
        for column, content in enumerate(maps.content)
    }
    table = {
        "x_m": zones.position_m[:, 0].round(2),
        "y_m": zones.position_m[:, 1].round(2),
        "operator": _named(stations.operators, zones.operator),
        "delay_s": np.where(maps.delay_s > 0, maps.delay_s, np.nan),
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

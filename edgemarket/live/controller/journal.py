"""A live run's tables, which grow after each epoch, its summary, and the state from which it is resumed.

The state is written last and has each table's length, so an epoch is in all the tables or in none.
"""

import os
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import MB
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.errors import InputError
from edgemarket.live.controller.world import LiveWorld
from edgemarket.live.sidecar.access_log import totals_of
from edgemarket.live.steering.plan import LIVE
from edgemarket.results.accounts import MONEY_NOTE, payments
from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import Result, json_rows, summary_start, tables_of, write_summary
from edgemarket.results.listings import LISTINGS, Listings
from edgemarket.results.record import Record
from edgemarket.results.spreadsheets import append_csv, read_csv, write_csv
from edgemarket.results.summary import MOST_INCIDENTS, losses
from edgemarket.results.tables import run_tables, station_table
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.network import equipment
from edgemarket.scenario.scenario import Scenario
from edgemarket.system.storage import FORMAT, read_json, write_json
from edgemarket.wire import typed_pb2 as pb

_AS_IN_A_RUN = ("placement", "changes", "trades", "ledger", "loads", "holdings", "learning")
TABLES = (*_AS_IN_A_RUN, "traffic", "epochs", "incidents", "stations")
_FIELDS = list(totals_of(pb.Tally()))
_SUMS = ["requests", "hits", "errors", "failed_fetches", "served_mb", "miss_mb", "prefetch_mb"]


class Journal:
    def __init__(self, out: Path) -> None:
        self._out, self._path = out, out / LIVE / "state.json"
        self.checkpoints = Checkpoints(out / LIVE, "checkpoint")
        self._state: dict[str, Any] = {"epochs": 0, "table_bytes": {}, "tallies": {}, "urls": []}
        if self._path.exists():
            self._state = read_json(self._path)
        self.last = self.checkpoints.load(self.epochs - 1) if self.epochs else None
        for name, size_bytes in self._state["table_bytes"].items():
            if not (path := self._table(name)).exists() or path.stat().st_size < size_bytes:
                raise InputError(
                    f"{path} has lost rows since the run stopped, so the run cannot go on in this folder."
                )
            os.truncate(path, size_bytes)

    @property
    def epochs(self) -> int:
        return int(self._state["epochs"])

    def _table(self, name: str) -> Path:
        return self._out / f"{name}.csv"

    def open_for(self, world: LiveWorld) -> None:
        world.table.restore(self._state["urls"])
        self._state["tallies"] = _tallies(world) | self._state["tallies"]
        self._began_s = time.time()

    def enter(self, record: Record, world: LiveWorld) -> dict[str, Any]:
        """Returns the epoch's row."""
        scenario, now_s, tallies = world.scenario, time.time(), self._state["tallies"] | _tallies(world)
        listings = Listings(scenario, None, learning=True)
        listings.add(record)
        of_a_run = tables_of(
            {
                **listings.tables(),
                **run_tables(PolicyRun(scenario, str(scenario.settings.policy), [record]), []),
            }
        )
        traffic = self._traffic(world, tallies)
        row = {
            "epoch": record.epoch,
            "began": f"{datetime.fromtimestamp(self._began_s, UTC):%Y-%m-%dT%H:%M:%SZ}",
            "seconds": now_s - self._began_s,
            **figures_of(traffic),
            "rounds": record.effort.rounds,
            "control_s": record.effort.control_s,
        }
        tables = {name: of_a_run[name] for name in _AS_IN_A_RUN} | {
            "traffic": traffic,
            "epochs": pd.DataFrame([row]),
            "incidents": pd.DataFrame(
                [(0, *one) for one in record.incidents], columns=["epoch", "agent", "cause", "times"]
            ),
        }
        for name, table in tables.items():
            (append_csv if self.epochs else write_csv)(self._table(name), table.assign(epoch=record.epoch))
        if not self.epochs:
            write_csv(self._table("stations"), station_table(scenario))
        state = {
            "epochs": record.epoch + 1,
            "table_bytes": {name: self._table(name).stat().st_size for name in tables},
            "tallies": tallies,
            "urls": world.table.rows(),
        }
        write_json(self._path, {"format": FORMAT, **state}, indent=None)
        self._state, self._began_s, self.last = state | {"urls": []}, now_s, record
        self.checkpoints.keep_only(record.epoch)
        return row

    def _traffic(self, world: LiveWorld, tallies: dict[str, dict[str, float]]) -> pd.DataFrame:
        now, then = (
            pd.DataFrame([totals.get(name, {}) for name in world.names], columns=_FIELDS)
            for totals in (tallies, self._state["tallies"])
        )
        # Counts fall only if a cache's folder was emptied. The storage that requests met can fall without that:
        # a sidecar that starts again reads its log's last lines before it knows its storage.
        counts = [field for field in _FIELDS if field != "disk_byte_requests"]
        is_kept = (now[counts] >= then[counts]).all(axis=1)
        grown = (now - then).clip(lower=0).where(is_kept, now, axis=0).fillna(0)
        table = grown[["requests", "hits", "errors", "failed_fetches"]].astype(np.int64)
        return pd.DataFrame({"epoch": 0, "station": world.scenario.stations.ids}).assign(
            **table,
            **{f"{name}_mb": grown[f"{name}_bytes"] / MB for name in ("served", "miss", "prefetch")},
            mean_disk_mb=grown["disk_byte_requests"] / grown["requests"].replace(0, np.nan) / MB,
            peak_disk_mb=world.so_far.peak_disk_bytes / MB,
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        paths = {name: self._table(name) for name in TABLES}
        return tables_of({name: path if name in LISTINGS else read_csv(path) for name, path in paths.items()})


def _tallies(world: LiveWorld) -> dict[str, dict[str, float]]:
    """Of the sidecars that have answered."""
    return {name: totals_of(one.view.tally) for name, one in world.client.replicas.items() if one.view.url}


def figures_of(traffic: pd.DataFrame) -> dict[str, Any]:
    """From some rows of traffic.csv. Storage is one cache's, and its mean is over requests."""
    sums = {name: traffic[name].to_numpy().sum().item() for name in _SUMS}
    requests, disk_mb = sums["requests"], float((traffic["mean_disk_mb"] * traffic["requests"]).sum())
    return sums | {
        "hit_ratio": sums["hits"] / requests if requests else None,
        "origin_mb": sums["miss_mb"] + sums["prefetch_mb"],
        "mean_disk_mb": disk_mb / requests if requests else None,
        "peak_disk_mb": float(traffic["peak_disk_mb"].to_numpy().max(initial=0)),
    }


def live_result(scenario: Scenario, out: Path, journal: Journal, facts: dict[str, Any]) -> Result:
    """`facts` come last, so they may stand in for what the caches' logs say."""
    if journal.last is None:
        raise KeyboardInterrupt  # It came before the first epoch.
    settings, tables, policy = scenario.settings, journal.tables(), str(scenario.settings.policy)
    first_epoch = settings.trace.report_from_s // settings.epoch_s if scenario.traced else 0
    summary = {
        **summary_start("live", scenario),
        "epochs": journal.epochs,
        "policy": policy,
        **figures_of(tables["traffic"][tables["traffic"]["epoch"] >= first_epoch]),
        "cache_mb": float(scenario.stations.cache_bytes.mean()) / MB,
        "stations": len(scenario.stations),
        **payments(scenario, tables["ledger"]),
        "losses": losses([PolicyRun(scenario, policy, [journal.last])]),
        "incidents": json_rows(tables["incidents"].tail(MOST_INCIDENTS)),
        **facts,
        "assumptions": _assumptions(scenario) + [MONEY_NOTE] * bool(len(tables["ledger"])),
    }
    return write_summary(Result(summary, tables), out)


def _assumptions(scenario: Scenario) -> list[str]:
    settings = scenario.settings
    radios = equipment.radios(scenario.stations, settings, scenario.population.bandwidth_mhz)
    notes = [
        *labelled(scenario.warnings),
        *scenario.notes,
        *(f"equipment: {note}." for note in radios),
        "live: the caches and their traffic are real. The radios by which users are steered are a model.",
    ]
    return (scenario.assumptions() + notes[-1:]) if scenario.traced else notes

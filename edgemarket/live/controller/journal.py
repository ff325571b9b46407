"""A live run's tables, which grow after each epoch, its summary, and the state from which it is resumed.

The state is written last, and rows of a later epoch than its own are cut off. So an epoch is in all tables or in none.
"""

import math
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import MB
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.errors import InputError
from edgemarket.live.controller.totals import Totals
from edgemarket.live.controller.world import LiveWorld
from edgemarket.live.steering.plan import LIVE
from edgemarket.live.urls import redacted
from edgemarket.results import table_files
from edgemarket.results.accounts import money_note, payments
from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import Result, json_rows, summary_start, tables_of, write_summary
from edgemarket.results.listings import LISTINGS, Listings
from edgemarket.results.record import Record
from edgemarket.results.spreadsheets import read_csv, write_csv
from edgemarket.results.summary import MOST_INCIDENTS, losses
from edgemarket.results.tables import run_tables, station_table
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.network import equipment
from edgemarket.scenario.scenario import Scenario
from edgemarket.system.storage import FORMAT, read_json, sync, write_json

_AS_IN_A_RUN = ("placement", "changes", "trades", "ledger", "loads", "holdings", "learning")
_GROWING = (*_AS_IN_A_RUN, "traffic", "epochs", "incidents")
_COUNTS = ["requests", "hits", "errors", "failed_fetches"]
_FIELDS = [*_COUNTS, "served_bytes", "miss_bytes", "prefetch_bytes", "disk_byte_requests"]
_DAY_S = 86_400


class Journal:
    def __init__(self, out: Path, scenario: Scenario) -> None:
        self._out, self._path, self._scenario = out, out / LIVE / "state.json", scenario
        self.checkpoints = Checkpoints(out / LIVE, "checkpoint")
        self._state: dict[str, Any] = {
            "epochs": 0,
            "table_bytes": {},
            "tallies": {},
            "urls": [],
            "totals": {},
        }
        if self._path.exists():
            self._state = read_json(self._path)
        self.last = self.checkpoints.load(self.epochs - 1) if self.epochs else None
        for name in _GROWING:
            if table_files.size_of(path := self._table(name)) not in (
                0,
                self._state["table_bytes"].get(name),
            ):
                table_files.cut_from(path, self.epochs)
        if "totals" not in self._state:
            self._state |= self._from_earlier_release()

    def _from_earlier_release(self) -> dict[str, Any]:
        """It kept no totals, and promised every row."""
        for name in ("traffic", "ledger"):
            if table_files.size_of(self._table(name)) < self._state["table_bytes"][name]:
                raise InputError(
                    f"{self._table(name)} has lost rows since the run stopped. Put them back for this one start, "
                    f"since the release that wrote the folder kept its totals nowhere else."
                )
        totals = Totals().add(
            self._scenario, read_csv(self._table("traffic")), read_csv(self._table("ledger"))
        )
        return {"totals": totals.stored(), "keeps_all_rows": True}

    @property
    def totals(self) -> Totals:
        return Totals(**self._state["totals"])

    @property
    def url_rows(self) -> int:
        """Agents may know any number below this, so the table of URLs never shrinks."""
        return int(self._state.get("url_rows") or max((row[1] + 1 for row in self._state["urls"]), default=0))

    @property
    def epochs(self) -> int:
        return int(self._state["epochs"])

    def _table(self, name: str) -> Path:
        return self._out / f"{name}.csv"

    def open_for(self, world: LiveWorld) -> None:
        world.table.restore(self._state["urls"])
        self._state["tallies"] = _tallies(world) | self._state["tallies"]
        self._began_s, self._began_monotonic_s = time.time(), time.monotonic()

    def enter(self, record: Record, world: LiveWorld) -> dict[str, Any]:
        """Returns the epoch's row."""
        scenario, now_s, tallies = world.scenario, time.monotonic(), self._tallies_now(world)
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
            "seconds": now_s - self._began_monotonic_s,
            **Totals().add_traffic(traffic).figures(),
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
        tables = {name: _without_tokens(table).assign(epoch=record.epoch) for name, table in tables.items()}
        for name, table in tables.items():
            table_files.append(self._table(name), table)
            table_files.drop_oldest(self._table(name), record.epoch, *self._retention())
        sync(self._out)
        state = self._state | {
            "format": FORMAT,
            "epochs": record.epoch + 1,
            "table_bytes": {name: table_files.size_of(self._table(name)) for name in tables},
            "columns": {name: list(table) for name, table in tables.items()},
            "totals": self.totals.add(scenario, tables["traffic"], tables["ledger"]).stored(),
            "tallies": tallies,
            "url_rows": len(world.table.urls),
            "urls": world.table.rows(),
        }
        write_json(self._path, state, indent=None)
        sync(self._path.parent)  # Before the last checkpoint goes.
        self._state, self.last = state | {"urls": []}, record
        self._began_s, self._began_monotonic_s = time.time(), now_s
        self.checkpoints.keep_only(record.epoch)
        self._write_whole_tables()
        return row

    def _retention(self) -> tuple[float, float]:
        """The epochs and the bytes that a table keeps."""
        settings = self._scenario.settings
        live, keeps_all = settings.live, self._scenario.traced or self._state.get("keeps_all_rows")
        if keeps_all and not live.model_fields_set & {"keep_days", "table_mb"}:
            return math.inf, math.inf
        return (live.keep_days or math.inf) * _DAY_S / settings.epoch_s, (live.table_mb or math.inf) * MB

    def _write_whole_tables(self) -> None:
        if not table_files.size_of(self._table("stations")):
            write_csv(self._table("stations"), station_table(self._scenario))
        write_csv(self._table("ledger_totals"), self.totals.ledger())

    def _tallies_now(self, world: LiveWorld) -> dict[str, dict[str, float]]:
        """After a power cut a sidecar's totals may be a little behind. They start anew only in an emptied folder."""
        tallies: dict[str, dict[str, float]] = self._state["tallies"].copy()
        for name, now in _tallies(world).items():
            then = tallies.get(name, now)
            tallies[name] = now if _is_anew(now, then) else {key: max(now[key], then[key]) for key in _FIELDS}
        return tallies

    def _traffic(self, world: LiveWorld, tallies: dict[str, dict[str, float]]) -> pd.DataFrame:
        rows = []
        for name in world.names:
            now, then = tallies.get(name, {}), self._state["tallies"].get(name)
            counts_on = then and not _is_anew(now, then)
            rows.append({key: now[key] - then[key] for key in _FIELDS} if counts_on else now)
        grown = pd.DataFrame(rows, columns=_FIELDS, dtype=float).fillna(0)
        table = grown[_COUNTS].astype(np.int64)
        return pd.DataFrame({"epoch": 0, "station": world.scenario.stations.ids}).assign(
            **table,
            **{f"{name}_mb": grown[f"{name}_bytes"] / MB for name in ("served", "miss", "prefetch")},
            mean_disk_mb=grown["disk_byte_requests"] / grown["requests"].replace(0, np.nan) / MB,
            peak_disk_mb=world.so_far.peak_disk_bytes / MB,
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        self._write_whole_tables()
        for name, columns in self._state.get("columns", {}).items():  # It may just have been rotated.
            table_files.append(self._table(name), pd.DataFrame(columns=columns))
        paths = {name: self._table(name) for name in (*_GROWING, "stations", "ledger_totals")}
        return tables_of({name: path if name in LISTINGS else read_csv(path) for name, path in paths.items()})


def _tallies(world: LiveWorld) -> dict[str, dict[str, float]]:
    """Of the sidecars that have answered."""
    views = {name: replica.view for name, replica in world.client.replicas.items()}
    return {
        name: {key: getattr(view.tally, key) for key in _FIELDS} for name, view in views.items() if view.url
    }


def _is_anew(now: dict[str, float], then: dict[str, float]) -> bool:
    return now["requests"] < then["requests"] / 2


def _without_tokens(table: pd.DataFrame) -> pd.DataFrame:
    if "content" not in table or table.empty:
        return table
    return table.assign(content=table["content"].astype(str).map(redacted))


def live_result(scenario: Scenario, out: Path, journal: Journal, facts: dict[str, Any]) -> Result:
    """`facts` come last, so they may stand in for what the caches' logs say."""
    if journal.last is None:
        raise KeyboardInterrupt  # It came before the first epoch.
    tables, policy = journal.tables(), str(scenario.settings.policy)
    paid = tables["ledger_totals"].copy()
    paid.insert(0, "epoch", math.inf)  # All of it is reported.
    summary = {
        **summary_start("live", scenario),
        "epochs": journal.epochs,
        "policy": policy,
        **journal.totals.figures(),
        "cache_mb": float(scenario.stations.cache_bytes.mean()) / MB,
        "stations": len(scenario.stations),
        **payments(scenario, paid),
        "losses": losses([PolicyRun(scenario, policy, [journal.last])]),
        "incidents": json_rows(tables["incidents"].tail(MOST_INCIDENTS)),
        **facts,
        "assumptions": _assumptions(scenario) + [money_note(scenario)] * bool(len(paid)),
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

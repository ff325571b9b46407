"""A live run's summary.json, from its tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.arrays import MB
from edgemarket.live.books import TABLES, Books, figures_of
from edgemarket.results.accounts import MONEY_NOTE, balances
from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import SUMMARY, Result, json_rows, summary_start
from edgemarket.results.listings import LISTINGS
from edgemarket.results.summary import MOST_INCIDENTS, losses
from edgemarket.scenario import equipment
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.scenario import Scenario
from edgemarket.storage import write_json


def live_result(scenario: Scenario, out: Path, books: Books, facts: dict[str, Any]) -> Result:
    """`facts` come last, so they may stand in for what the caches' logs say."""
    if books.last is None:
        raise KeyboardInterrupt  # It came before the first epoch.
    settings, tables, policy = scenario.settings, books.tables(), str(scenario.settings.policy)
    first_epoch = settings.trace.report_from_s // settings.epoch_s if scenario.traced else 0
    summary = {
        **summary_start("live", scenario),
        "epochs": books.epochs,
        "policy": policy,
        **figures_of(tables["traffic"][tables["traffic"]["epoch"] >= first_epoch]),
        "cache_mb": float(scenario.stations.cache_bytes.mean()) / MB,
        "stations": len(scenario.stations),
        **_accounts(scenario, tables["ledger"]),
        "losses": losses([PolicyRun(scenario, policy, [books.last])]),
        "incidents": json_rows(tables["incidents"].tail(MOST_INCIDENTS)),
        **facts,
        "assumptions": _assumptions(scenario) + [MONEY_NOTE] * bool(len(tables["ledger"])),
        "tables": list(TABLES),
        "large_tables": list(LISTINGS),
    }
    write_json(out / SUMMARY, summary)
    return Result(summary, tables, out)


def _accounts(scenario: Scenario, ledger: pd.DataFrame) -> dict[str, Any]:
    traded, shared = balances(ledger)
    return {
        "operators": {
            name: {"revenue": traded[f"operator/{name}"], "transfer": shared[f"operator/{name}"]}
            for name in scenario.stations.operators
        },
        "providers": {
            name: {"spending": abs(traded[f"provider/{name}"])} for name in scenario.contents.providers
        },
    }


def _assumptions(scenario: Scenario) -> list[str]:
    settings = scenario.settings
    notes = [
        *labelled(scenario.warnings),
        *scenario.notes,
        *(f"equipment: {note}." for note in equipment.radios(scenario.stations, settings)),
        "live: the caches and their traffic are real. The radios by which users are steered are a model.",
    ]
    return (scenario.assumptions() + notes[-1:]) if scenario.traced else notes

"""A live run's summary.json, from its tables."""

from pathlib import Path
from typing import Any

from edgemarket.arrays import MB
from edgemarket.live.books import Books, figures_of
from edgemarket.results.accounts import MONEY_NOTE, payments
from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import Result, json_rows, summary_start, write_summary
from edgemarket.results.summary import MOST_INCIDENTS, losses
from edgemarket.scenario import equipment
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.scenario import Scenario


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
        **payments(scenario, tables["ledger"]),
        "losses": losses([PolicyRun(scenario, policy, [books.last])]),
        "incidents": json_rows(tables["incidents"].tail(MOST_INCIDENTS)),
        **facts,
        "assumptions": _assumptions(scenario) + [MONEY_NOTE] * bool(len(tables["ledger"])),
    }
    return write_summary(Result(summary, tables), out)


def _assumptions(scenario: Scenario) -> list[str]:
    settings = scenario.settings
    notes = [
        *labelled(scenario.warnings),
        *scenario.notes,
        *(f"equipment: {note}." for note in equipment.radios(scenario.stations, settings)),
        "live: the caches and their traffic are real. The radios by which users are steered are a model.",
    ]
    return (scenario.assumptions() + notes[-1:]) if scenario.traced else notes

"""Who paid whom, and where that leaves each party."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import GB, Floats, sum_by
from edgemarket.results import backhaul
from edgemarket.results.figures import PolicyRun
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import COINS
from edgemarket.wire.mail import OPERATOR, PROVIDER

MONTH_S = 730 * 3600
OVERLOAD_NOTE = "money: the network is overloaded, so its waiting has no bound, and its money means little."


def money_note(scenario: Scenario) -> str:
    if (currency := scenario.settings.money.currency) == COINS:
        return (
            "money: amounts are in coins. A coin is what a second of waiting costs at a value of time of 1."
        )
    return f"money: amounts are in {currency}, and a value of time is in {currency} for a second of one user's waiting."


def ledger(run: PolicyRun) -> pd.DataFrame:
    """A row for each payer, payee and reason in each epoch. Every amount is both paid and received."""
    scenario = run.scenario
    rows = []
    operators = len(scenario.stations.operators)
    for epoch, record in enumerate(run.records):
        trades = record.trades
        pair = trades.provider * operators + scenario.stations.operator[trades.station]
        for reason, paid in (("storage", trades.price), ("replacement", trades.fee)):
            amounts = np.bincount(pair, paid)
            for one in np.flatnonzero(amounts).tolist():
                payer = scenario.agents[PROVIDER + one // operators]
                payee = scenario.agents[OPERATOR + one % operators]
                rows.append((epoch, payer, payee, reason, float(amounts[one])))
        for payer, payee, amount in scenario.sharing_payments():
            rows.append((epoch, f"operator/{payer}", f"operator/{payee}", "sharing", amount))
    return pd.DataFrame(sorted(rows), columns=["epoch", "payer", "payee", "reason", "amount"])


def reported_share(scenario: Scenario, epoch: int) -> float:
    """Money is counted over the same time as the waiting that it bought."""
    settings = scenario.settings
    first = settings.trace.report_from_s / settings.epoch_s if scenario.traced else 0
    return min(max(epoch + 1 - first, 0.0), 1.0)


def payments(scenario: Scenario, entries: pd.DataFrame) -> dict[str, dict[str, dict[str, Any]]]:
    """From a ledger: what each operator has gained by trade and by sharing, and what each provider has spent."""
    traded, shared = defaultdict[str, float](float), defaultdict[str, float](float)
    for epoch, payer, payee, reason, whole_amount in entries.itertuples(index=False):
        balance = shared if reason == "sharing" else traded
        amount = whole_amount * reported_share(scenario, epoch)
        balance[payer] -= amount
        balance[payee] += amount
    return {
        "operators": {
            name: {"revenue": traded[f"operator/{name}"], "transfer": shared[f"operator/{name}"]}
            for name in scenario.stations.operators
        },
        "providers": {
            name: {"spending": abs(traded[f"provider/{name}"])} for name in scenario.contents.providers
        },
    }


def cache_use(scenario: Scenario) -> Floats:
    """Two rows by operator: the months of having a cache at a station, and of having a gigabyte."""
    stations, months = scenario.stations, scenario.reported_s / MONTH_S
    amounts = stations.cache_bytes > 0, stations.cache_bytes / GB
    return months * np.array([sum_by(stations.operator, one, len(stations.operators)) for one in amounts])


def accounts(run: PolicyRun) -> dict[str, Any]:
    """Each party's payments, and what it got for them. With a trace, that is what the replay gave it."""
    found, stations = payments(run.scenario, ledger(run)), run.scenario.stations
    backhaul_gb = sum_by(stations.operator, run.carried.backhaul_bytes / GB, len(stations.operators))
    _enter(found["operators"], waiting_s=run.waiting.by_operator, backhaul_gb=backhaul_gb)
    terms = map(run.scenario.operator_settings, range(len(stations.operators)))
    rates = np.array([(one.cache_cost_per_month, one.storage_cost_per_gb_month) for one in terms]).T
    _enter(found["operators"], cache_cost=(rates * cache_use(run.scenario)).sum(axis=0))

    value_won = defaultdict[int, float](float)
    for record in run.records:
        for statement in record.statements:
            value_won[statement.address] += statement.value * reported_share(run.scenario, record.epoch)
    for number, account in enumerate(found["providers"].values()):
        spending, value = account["spending"], value_won[PROVIDER + number]
        # A provider that another party runs need not say what its wins were worth.
        account["surplus"] = value - spending if value or not spending else None
    _enter(found["providers"], waiting_s=run.waiting.by_provider)

    if run.replay:
        backhaul_gb = backhaul.by_provider(run.scenario, run.reported) / GB
        _enter(found["providers"], backhaul_gb=backhaul_gb, planned_waiting_s=run.planned_waiting.by_provider)
        _enter(found["operators"], planned_waiting_s=run.planned_waiting.by_operator)
    return found


def _enter(parties: dict[str, dict[str, Any]], **columns: Floats) -> None:
    for number, account in enumerate(parties.values()):
        account |= {name: float(column[number]) for name, column in columns.items()}

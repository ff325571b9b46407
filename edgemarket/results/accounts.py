"""Who paid whom, and where that leaves each party."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import GB, Floats, sum_by
from edgemarket.results.figures import PolicyRun
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.mail import OPERATOR, PROVIDER

MONEY_NOTE = "money: amounts are in coins. A coin is what a second of waiting costs at a value of time of 1."
OVERLOAD_NOTE = "money: the network is overloaded, so its waiting has no bound, and its money means little."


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


def payments(scenario: Scenario, entries: pd.DataFrame) -> dict[str, dict[str, dict[str, Any]]]:
    """From a ledger: what each operator has gained by trade and by sharing, and what each provider has spent."""
    traded, shared = defaultdict[str, float](float), defaultdict[str, float](float)
    for _, payer, payee, reason, amount in entries.itertuples(index=False):
        balance = shared if reason == "sharing" else traded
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


def accounts(run: PolicyRun) -> dict[str, Any]:
    """Each party's payments, and what it got for them."""
    found, stations = payments(run.scenario, ledger(run)), run.scenario.stations
    backhaul_gb = sum_by(stations.operator, run.carried.backhaul_bytes / GB, len(stations.operators))
    waiting_s = _over_run(run, [record.measured.subscriber_waiting for record in run.records])
    for number, account in enumerate(found["operators"].values()):
        account |= {"waiting_s": float(waiting_s[number]), "backhaul_gb": float(backhaul_gb[number])}

    value_won = defaultdict[int, float](float)
    for record in run.records:
        for statement in record.statements:
            value_won[statement.address] += statement.value
    waiting_s = _over_run(run, [record.measured.provider_waiting for record in run.records])
    for number, account in enumerate(found["providers"].values()):
        spending, value = account["spending"], value_won[PROVIDER + number]
        # A provider that another party runs need not say what its wins were worth.
        surplus = value - spending if value or not spending else None
        account |= {"surplus": surplus, "waiting_s": float(waiting_s[number])}
    return found


def _over_run(run: PolicyRun, rates: list[Floats]) -> Floats:
    """The total of something that each epoch has by the second."""
    return np.asarray(run.scenario.settings.epoch_s * np.sum(rates, axis=0))

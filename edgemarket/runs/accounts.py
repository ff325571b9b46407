"""Who paid whom, and where that leaves each party."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import sum_by
from edgemarket.runs.figures import Outcome
from edgemarket.wire.addresses import OPERATOR, PROVIDER


def ledger(outcome: Outcome) -> pd.DataFrame:
    """A row for each payer, payee and reason in each epoch. Every amount is both paid and received."""
    scenario, rows = outcome.scenario, []
    operators = len(scenario.stations.operators)
    for epoch, record in enumerate(outcome.records):
        trades = record.table("trade")
        pair = trades["provider"] * operators + scenario.stations.operator[trades["station"]]
        for reason, column in (("storage", "price"), ("replacement", "fee")):
            amounts = np.bincount(pair, trades[column])
            for one in np.flatnonzero(amounts).tolist():
                payer, payee = (
                    scenario.agents[PROVIDER + one // operators],
                    scenario.agents[OPERATOR + one % operators],
                )
                rows.append((epoch, payer, payee, reason, float(amounts[one])))
        for payer, payee, amount in scenario.sharing_payments():
            rows.append((epoch, f"operator/{payer}", f"operator/{payee}", "sharing", amount))
    return pd.DataFrame(sorted(rows), columns=["epoch", "payer", "payee", "reason", "amount"])


def accounts(outcome: Outcome) -> dict[str, Any]:
    scenario, records, stations = outcome.scenario, outcome.records, outcome.scenario.stations
    traded, shared = defaultdict[str, float](float), defaultdict[str, float](float)
    for _, payer, payee, reason, amount in ledger(outcome).itertuples(index=False):
        balance = shared if reason == "sharing" else traded
        balance[payer] -= amount
        balance[payee] += amount

    def over_run(key: str) -> Any:
        return scenario.settings.epoch_s * np.sum([record.arrays[key] for record in records], axis=0)

    backhaul_bytes = over_run("station_backhaul_bps") / 8
    value = defaultdict[int, float](float)
    for record in records:
        backhaul_bytes += sum_by(
            record.arrays["cache_station"], record.arrays["cache_fetch_bytes"], len(stations)
        )
        for address, _, worth in record.facts["statements"]:
            value[address] += worth
    backhaul_gb = sum_by(stations.operator, backhaul_bytes / 1e9, len(stations.operators))
    operators = {
        name: {
            "revenue": traded[f"operator/{name}"],
            "transfer": shared[f"operator/{name}"],
            "waiting_s": waiting_s,
            "backhaul_gb": fetched_gb,
        }
        for name, waiting_s, fetched_gb in zip(
            stations.operators, over_run("subscriber_waiting").tolist(), backhaul_gb.tolist(), strict=True
        )
    }
    providers = {}
    for number, waiting_s in enumerate(over_run("provider_waiting").tolist()):
        spending, worth = abs(traded[scenario.agents[PROVIDER + number]]), value[PROVIDER + number]
        # A provider that another party runs need not say what its wins were worth.
        surplus = worth - spending if worth or not spending else None
        providers[scenario.contents.providers[number]] = {
            "spending": spending,
            "surplus": surplus,
            "waiting_s": waiting_s,
        }
    return {"operators": operators, "providers": providers}

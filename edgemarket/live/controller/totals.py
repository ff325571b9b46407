"""A live run's traffic and money since it began. They outlast the rows that they were summed from."""

from collections import defaultdict
from fractions import Fraction
from typing import Any

import pandas as pd

from edgemarket.results.accounts import reported_share
from edgemarket.scenario.scenario import Scenario

_SUMS = ["requests", "hits", "errors", "failed_fetches", "served_mb", "miss_mb", "prefetch_mb"]


class Totals:
    def __init__(self, traffic: dict[str, float] | None = None, money: list[list[str]] | None = None) -> None:
        """The arguments are as `stored` gives them."""
        self._traffic: dict[str, float] = (
            dict(traffic) if traffic else dict.fromkeys([*_SUMS, "disk_mb_requests", "peak_disk_mb"], 0)
        )
        # Fractions, so that no rounding gathers over a million additions.
        self._money = defaultdict(Fraction, {tuple(row[:3]): Fraction(row[3]) for row in money or []})

    def stored(self) -> dict[str, Any]:
        money = [[*parties, str(amount)] for parties, amount in self._money.items()]
        return {"traffic": self._traffic.copy(), "money": money}

    def add_traffic(self, rows: pd.DataFrame) -> "Totals":
        """Of traffic.csv."""
        traffic = self._traffic
        for name in _SUMS:
            traffic[name] += rows[name].to_numpy().sum().item()
        traffic["disk_mb_requests"] += float((rows["mean_disk_mb"] * rows["requests"]).sum())
        traffic["peak_disk_mb"] = float(rows["peak_disk_mb"].to_numpy().max(initial=traffic["peak_disk_mb"]))
        return self

    def add(self, scenario: Scenario, traffic: pd.DataFrame, ledger: pd.DataFrame) -> "Totals":
        """Only what is reported counts, and the testbed may leave out a trace's start."""
        settings = scenario.settings
        first_epoch = settings.trace.report_from_s // settings.epoch_s if scenario.traced else 0
        for epoch, payer, payee, reason, amount in ledger.itertuples(index=False):
            self._money[payer, payee, reason] += Fraction(amount * reported_share(scenario, epoch))
        return self.add_traffic(traffic[traffic["epoch"] >= first_epoch])

    def figures(self) -> dict[str, Any]:
        """Storage is one cache's, and its mean is over requests."""
        traffic, requests = self._traffic, self._traffic["requests"]
        return {name: traffic[name] for name in _SUMS} | {
            "hit_ratio": traffic["hits"] / requests if requests else None,
            "origin_mb": traffic["miss_mb"] + traffic["prefetch_mb"],
            "mean_disk_mb": traffic["disk_mb_requests"] / requests if requests else None,
            "peak_disk_mb": float(traffic["peak_disk_mb"]),
        }

    def ledger(self) -> pd.DataFrame:
        rows = [(*parties, float(amount)) for parties, amount in sorted(self._money.items())]
        return pd.DataFrame(rows, columns=["payer", "payee", "reason", "amount"])

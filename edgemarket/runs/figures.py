"""The headline figures of one policy, for the whole run and epoch by epoch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edgemarket.arrays import MB, sum_by
from edgemarket.runs.record import Record
from edgemarket.runs.replay import Replayed
from edgemarket.scenario.scenario import Scenario

Figures = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """One policy, run to the end."""

    scenario: Scenario
    policy: str
    records: list[Record]
    replayed: Replayed | None = None

    def overall(self) -> Figures:
        figures = self._by_formula(self.records)
        delays = [
            self._by_formula([record])["mean_delay_s"]
            for record in self.records
            if record.facts["requests_per_s"]
        ]
        figures["epoch_mean_delay_s"] = None if None in delays or not delays else float(np.mean(delays))
        figures["replaced_share"] = float(
            np.mean([self._replaced(record) for record in self.records[1:] or self.records])
        )
        if self.replayed:
            settings = self.scenario.settings
            since_s = settings.trace.report_from_s
            counted = self.records[int(since_s // settings.epoch_s) :]
            duration_s = max(float(self.replayed.time_s.max(initial=0)) - since_s, 1.0)
            del figures["epoch_mean_delay_s"]
            figures["planned_delay_s"] = self._by_formula(counted)["mean_delay_s"]
            figures |= self.replayed.figures(since_s, sum(map(_fetched_bytes, counted)), duration_s)
        return figures

    def total(self, fact: str) -> Any:
        return sum(record.facts[fact] for record in self.records)

    def failed_agents(self) -> list[str]:
        down = {address for record in self.records for address in record.facts["down"]}
        return [self.scenario.agents[address] for address in sorted(down)]

    def by_epoch(self) -> list[Figures]:
        rows = []
        for epoch, record in enumerate(self.records):
            figures = self._by_formula([record])
            figures["overloaded"] = len(figures["overloaded"])
            if self.replayed:
                epoch_s = self.scenario.settings.epoch_s
                figures |= self.replayed.figures(0.0, _fetched_bytes(record), epoch_s, epoch)
            figures["replaced_share"] = self._replaced(record)
            figures |= {key: record.facts[key] for key in ("rounds", "control_s")}
            rows.append({"policy": self.policy, "epoch": epoch, **figures})
        return rows

    def _by_formula(self, records: list[Record]) -> Figures:
        """Means are over requests."""
        requests_per_s = sum(record.facts["requests_per_s"] for record in records)
        waiting = sum(record.arrays["subscriber_waiting"].sum() for record in records)
        backhaul_bps = np.mean([record.arrays["station_backhaul_bps"].sum() for record in records])
        busiest = np.fmax.reduce([record.arrays["station_load"] for record in records])
        overloaded = [self.scenario.stations.ids[station] for station in np.flatnonzero(busiest >= 1)]
        bounds = [record.facts["least_waiting"] for record in records]

        def mean(total: float) -> float | None:
            return float(total / requests_per_s) if requests_per_s else None

        return {
            "mean_delay_s": None if overloaded else mean(waiting),
            "lower_bound_s": None if None in bounds else mean(sum(bounds)),
            "hit_ratio": mean(sum(record.facts["hits_per_s"] for record in records)),
            "backhaul_mbps": float(backhaul_bps) / 1e6,
            "prefetch_mb": sum(map(_fetched_bytes, records)) / MB,
            "requests": requests_per_s * self.scenario.settings.epoch_s,
            "overloaded": overloaded,
        }

    def _replaced(self, record: Record) -> float:
        """The mean share of a cache that was fetched: (20) of the auction paper."""
        cache, cache_bytes = record.table("cache"), self.scenario.stations.cache_bytes
        fetched = sum_by(cache["station"], cache["fetch_bytes"], len(cache_bytes))
        caching = cache_bytes > 0
        return float((fetched[caching] / cache_bytes[caching]).mean()) if caching.any() else 0.0


def _fetched_bytes(record: Record) -> int:
    return int(record.arrays["cache_fetch_bytes"].sum())

"""The headline figures of one policy, for the whole run and epoch by epoch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edgemarket.arrays import MB, sum_by
from edgemarket.results.record import Effort, Record, RequestLog
from edgemarket.scenario.scenario import Scenario

Figures = dict[str, Any]


@dataclass(frozen=True)
class PolicyRun:
    scenario: Scenario
    policy: str
    records: list[Record]
    requests: RequestLog | None = None

    def overall(self) -> Figures:
        figures = self._by_formula(self.records)
        busy = [record for record in self.records if record.measured.requests_per_s]
        delays = [self._by_formula([record])["mean_delay_s"] for record in busy]
        figures["epoch_mean_delay_s"] = None if None in delays or not delays else float(np.mean(delays))
        after_first_fill = self.records[1:] or self.records
        figures["replaced_share"] = float(np.mean([self._replaced(record) for record in after_first_fill]))
        if self.requests:
            settings = self.scenario.settings
            since_s = settings.trace.report_from_s
            counted = self.records[int(since_s // settings.epoch_s) :]
            duration_s = max(float(self.requests.time_s.max(initial=0)) - since_s, 1.0)
            del figures["epoch_mean_delay_s"]
            figures["planned_delay_s"] = self._by_formula(counted)["mean_delay_s"]
            figures |= _by_request(self.requests, since_s, sum(map(_fetched_bytes, counted)), duration_s)
        return figures

    def effort(self) -> Effort:
        return Effort._make(map(sum, zip(*(record.effort for record in self.records), strict=True)))

    def failed_agents(self) -> list[str]:
        down = {address for record in self.records for address in record.down}
        return [self.scenario.agents[address] for address in sorted(down)]

    def by_epoch(self) -> list[Figures]:
        rows = []
        for epoch, record in enumerate(self.records):
            figures = self._by_formula([record])
            figures["overloaded"] = len(figures["overloaded"])
            if self.requests:
                epoch_s = self.scenario.settings.epoch_s
                figures |= _by_request(self.requests, 0.0, _fetched_bytes(record), epoch_s, epoch)
            figures["replaced_share"] = self._replaced(record)
            figures |= {"rounds": record.effort.rounds, "control_s": record.effort.control_s}
            rows.append({"policy": self.policy, "epoch": epoch, **figures})
        return rows

    def _by_formula(self, records: list[Record]) -> Figures:
        """Means are over requests."""
        measured = [record.measured for record in records]
        requests_per_s = sum(one.requests_per_s for one in measured)
        waiting = sum(one.subscriber_waiting.sum() for one in measured)
        backhaul_bps = np.mean([one.station_backhaul_bps.sum() for one in measured])
        busiest = np.fmax.reduce([one.station_load for one in measured])
        overloaded = [self.scenario.stations.ids[station] for station in np.flatnonzero(busiest >= 1)]
        bounds = [record.least_waiting for record in records if record.least_waiting is not None]

        def mean(total: float) -> float | None:
            return float(total / requests_per_s) if requests_per_s else None

        return {
            "mean_delay_s": None if overloaded else mean(waiting),
            "lower_bound_s": mean(sum(bounds)) if len(bounds) == len(records) else None,
            "hit_ratio": mean(sum(one.hits_per_s for one in measured)),
            "backhaul_mbps": float(backhaul_bps) / 1e6,
            "prefetch_mb": sum(map(_fetched_bytes, records)) / MB,
            "requests": requests_per_s * self.scenario.settings.epoch_s,
            "overloaded": overloaded,
        }

    def _replaced(self, record: Record) -> float:
        """The mean share of a cache that was fetched: (20) of the auction paper."""
        cache, cache_bytes = record.caches, self.scenario.stations.cache_bytes
        fetched = sum_by(cache.station, cache.fetch_bytes, len(cache_bytes))
        caching = cache_bytes > 0
        return float((fetched[caching] / cache_bytes[caching]).mean()) if caching.any() else 0.0


def _by_request(
    log: RequestLog, since_s: float, prefetched_bytes: float, duration_s: float, epoch: int | None = None
) -> Figures:
    first, last = 0, len(log.epoch)
    if epoch is not None:
        first, last = np.searchsorted(log.epoch, [epoch, epoch + 1])
    chosen = slice(max(first, np.searchsorted(log.time_s, since_s)), last)
    delay_s = log.delay_s[chosen]
    size_bytes = log.size_bytes[chosen]
    cached_bytes = log.cached_bytes[chosen]
    backhaul_bytes = float((size_bytes - cached_bytes).sum() + prefetched_bytes)
    figures: Figures = {
        "requests": len(delay_s),
        "misses": int((cached_bytes < size_bytes).sum()),
        "backhaul_mb": backhaul_bytes / MB,
        "prefetch_mb": prefetched_bytes / MB,
        "backhaul_mbps": 8e-6 * backhaul_bytes / duration_s,
        "mean_delay_s": None,
        "hit_ratio": None,
    }
    if len(delay_s):
        figures["mean_delay_s"] = float(delay_s.mean())
        figures["hit_ratio"] = 1 - figures["misses"] / len(delay_s)
        figures["byte_hit_ratio"] = float(cached_bytes.sum() / size_bytes.sum())
        quantiles = np.quantile(delay_s, [0.5, 0.95, 0.99]).tolist()
        figures.update(zip(("median_delay_s", "p95_delay_s", "p99_delay_s"), quantiles, strict=True))
    return figures


def _fetched_bytes(record: Record) -> int:
    return int(record.caches.fetch_bytes.sum())

"""The headline figures of one policy, for the whole run and epoch by epoch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from edgemarket.arrays import MB, Floats, sum_by
from edgemarket.results import backhaul
from edgemarket.results.energy import energy_figures
from edgemarket.results.record import Effort, Record, Replay, RequestLog
from edgemarket.runtime.usage import RunCost
from edgemarket.scenario.scenario import Scenario

Figures = dict[str, Any]

_NAME_LISTS = ("overloaded", "overloaded_hubs", "overbooked")
# So that a program which reads a table's older columns by position finds them in place.
_LAST_COLUMNS = (
    *("miss_mbps", "prefetch_mbps", "peer_mbps", "overloaded_hubs", "overbooked"),
    *("control_mbps", "control_mb", "waiting_cost", "regret_s", "regret_misses"),
    *("energy_kwh", "cache_energy_kwh", "backhaul_energy_kwh"),
)


class Waiting(NamedTuple):
    """In seconds. Each adds up to the waiting of all requests."""

    by_provider: Floats
    by_operator: Floats  # Of its subscribers, whichever station served them.


def as_row(figures: Figures) -> Figures:
    """For a table, which has only how many names each list has."""
    row = figures | {key: len(figures[key]) for key in _NAME_LISTS}
    last = {key: row.pop(key) for key in _LAST_COLUMNS if key in row}
    return row | last


@dataclass(frozen=True)
class PolicyRun:
    scenario: Scenario
    policy: str
    records: list[Record]
    replay: Replay | None = None
    cost: RunCost | None = None  # Of what this command did of it.
    # By epoch and station, if caches change within epochs: what each ends one with, and did not start it with.
    new_bytes: Sequence[Floats] = ()

    def overall(self) -> Figures:
        figures = self._by_formula(self.records)
        if not self.replay:
            busy = [record for record in self.records if record.measured.requests_per_s]
            delays = [self._by_formula([record])["mean_delay_s"] for record in busy]
            figures["epoch_mean_delay_s"] = None if None in delays or not delays else float(np.mean(delays))
        after_first_fill = self.records[1:] or self.records
        figures["replaced_share"] = float(np.mean([self._replaced(record) for record in after_first_fill]))
        if self.replay:
            figures["planned_delay_s"] = self._by_formula(self.reported_records)["mean_delay_s"]
            figures |= self._rates(self.carried) | _by_request(self.reported.requests, self.carried)
        control_bytes = sum(sum(record.message_bytes.values()) for record in self.reported_records)
        figures["control_mbps"] = 8e-6 * control_bytes / self.carried.duration_s
        figures["control_mb"] = control_bytes / MB
        figures["waiting_cost"] = None if figures["mean_delay_s"] is None else self._waiting_cost()
        backhaul_bytes = float(self.carried.backhaul_bytes.sum())
        return figures | energy_figures(self.scenario, backhaul_bytes, has_caches=self.policy != "none")

    def _waiting_cost(self) -> float:
        """In money: all waiting, each provider's at its own value of time."""
        return math.fsum(
            self.scenario.provider_settings(provider).value_of_time * waiting_s
            for provider, waiting_s in enumerate(self.waiting.by_provider.tolist())
        )

    @cached_property
    def waiting(self) -> Waiting:
        """Over the time that is reported: the replay's if there is one, and else the formula's."""
        if not self.replay:
            return self.planned_waiting
        log, scenario = self.reported.requests, self.scenario
        return Waiting(
            sum_by(log.provider, log.delay_s, len(scenario.contents.providers)),
            sum_by(log.subscriber, log.delay_s, len(scenario.stations.operators)),
        )

    @property
    def planned_waiting(self) -> Waiting:
        measured, epoch_s = [one.measured for one in self.reported_records], self.scenario.settings.epoch_s
        return Waiting(
            epoch_s * np.sum([one.provider_waiting for one in measured], axis=0),
            epoch_s * np.sum([one.subscriber_waiting for one in measured], axis=0),
        )

    def effort(self) -> Effort:
        return Effort._make(map(sum, zip(*(record.effort for record in self.records), strict=True)))

    def failed_agents(self) -> list[str]:
        down = {address for record in self.records for address in record.down}
        return [self.scenario.agents[address] for address in sorted(down)]

    def by_epoch(self) -> list[Figures]:
        rows = []
        for record in self.records:
            figures = self._by_formula([record])
            if self.replay:
                carried = self.carried_in(record)
                figures |= self._rates(carried) | _by_request(
                    self.replay.in_epoch(record.epoch).requests, carried
                )
            figures["replaced_share"] = self._replaced(record)
            figures |= {"rounds": record.effort.rounds, "control_s": record.effort.control_s}
            rows.append(as_row({"policy": self.policy, "epoch": record.epoch, **figures}))
        return rows

    @cached_property
    def carried(self) -> backhaul.Carried:
        """Over the time that is reported."""
        if not self.replay:
            return backhaul.planned(self.scenario, self.records)
        duration_s = float(self.replay.requests.time_s.max(initial=0)) - self._from_s
        return backhaul.replayed(self.scenario, self.reported, max(duration_s, 1.0))

    def carried_in(self, record: Record) -> backhaul.Carried:
        if not self.replay:
            return backhaul.planned(self.scenario, [record])
        return backhaul.replayed(
            self.scenario, self.replay.in_epoch(record.epoch), self.scenario.settings.epoch_s
        )

    def hub_load(self, record: Record) -> Floats:
        """0 with no limit. The first fill never loads a hub."""
        carried = self.carried_in(record)
        used_mbps = carried.mbps(carried.backhaul_bytes if record.epoch else carried.miss_bytes)
        return backhaul.by_hub(self.scenario, used_mbps) / (self.scenario.settings.links.hub_mbps or np.inf)

    @property
    def waiting_has_no_bound(self) -> bool:
        """The formula's has none in an overloaded network. A replay's queues always end."""
        return not self.replay and self.is_overloaded(self.records)

    def is_overloaded(self, records: list[Record]) -> bool:
        return any(self._overloaded(records))

    def _overloaded(self, records: list[Record]) -> tuple[list[str], list[str]]:
        """Stations and hubs."""
        busiest = np.fmax.reduce([record.measured.station_load for record in records])
        stations = [self.scenario.stations.ids[station] for station in np.flatnonzero(busiest >= 1)]
        if not (hubs := self.scenario.population.hubs):
            return stations, []
        busiest = np.max([self.hub_load(record) for record in records], axis=0)
        return stations, [hubs.names[hub] for hub in np.flatnonzero(busiest >= 1)]

    @property
    def _from_s(self) -> float:
        return self.scenario.settings.trace.report_from_s if self.replay else 0.0

    @cached_property
    def reported(self) -> Replay:
        assert self.replay
        return self.replay.since(self._from_s)

    @property
    def reported_records(self) -> list[Record]:
        return self.records[int(self._from_s // self.scenario.settings.epoch_s) :]

    def _by_formula(self, records: list[Record]) -> Figures:
        """Means are over requests."""
        measured = [record.measured for record in records]
        requests_per_s = sum(one.requests_per_s for one in measured)
        waiting = sum(one.subscriber_waiting.sum() for one in measured)
        stations, hubs = self._overloaded(records)
        bounds = [record.least_waiting for record in records if record.least_waiting is not None]
        overbooked = (name for record in records for name in backhaul.overbooked(self.scenario, record))

        def mean(total: float) -> float | None:
            return float(total / requests_per_s) if requests_per_s else None

        return {
            "mean_delay_s": None if stations or hubs else mean(waiting),
            "lower_bound_s": mean(sum(bounds)) if len(bounds) == len(records) else None,
            "hit_ratio": mean(sum(one.hits_per_s for one in measured)),
            **self._rates(backhaul.planned(self.scenario, records)),
            "prefetch_mb": sum(int(record.caches.fetch_bytes.sum()) for record in records) / MB,
            "requests": requests_per_s * self.scenario.settings.epoch_s,
            "overloaded": stations + hubs,
            "overloaded_hubs": hubs,
            "overbooked": list(dict.fromkeys(overbooked)),
        }

    def _rates(self, carried: backhaul.Carried) -> Figures:
        rates = carried.columns(np.sum)
        has_peers = self.scenario.population.hubs and self.scenario.settings.links.peer_ms is not None
        if has_peers or self.scenario.sharing.partners:
            rates["peer_mbps"] = carried.mbps(carried.peer_bytes.sum())
        return {name: float(rate) for name, rate in rates.items()}

    def _replaced(self, record: Record) -> float:
        """The mean share of a cache that is new: (20) of the auction paper."""
        cache, cache_bytes = record.caches, self.scenario.stations.cache_bytes
        fetched = sum_by(cache.station, cache.fetch_bytes, len(cache_bytes))
        new_bytes = self.new_bytes[record.epoch] if self.new_bytes else fetched
        caching = cache_bytes > 0
        return float((new_bytes[caching] / cache_bytes[caching]).mean()) if caching.any() else 0.0


def _by_request(log: RequestLog, carried: backhaul.Carried) -> Figures:
    figures: Figures = {
        "requests": len(log.delay_s),
        "misses": int((log.cached_bytes < log.size_bytes).sum()),
        "backhaul_mb": float(carried.backhaul_bytes.sum()) / MB,
        "prefetch_mb": float(carried.prefetch_bytes.sum()) / MB,
        "mean_delay_s": None,
        "hit_ratio": None,
    }
    if len(log.delay_s):
        figures["mean_delay_s"] = float(log.delay_s.mean())
        figures["hit_ratio"] = 1 - figures["misses"] / len(log.delay_s)
        figures["byte_hit_ratio"] = float(log.cached_bytes.sum() / log.size_bytes.sum())
        quantiles = np.quantile(log.delay_s, [0.5, 0.95, 0.99]).tolist()
        figures.update(zip(("median_delay_s", "p95_delay_s", "p99_delay_s"), quantiles, strict=True))
    return figures

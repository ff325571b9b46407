"""Judging a run's plans on the trace's own requests."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edgemarket.arrays import MB, Floats, Ints, groups, pair_keys
from edgemarket.models import eviction, simulation
from edgemarket.runs.checks import default_policy
from edgemarket.runs.record import Record
from edgemarket.runs.setups import route_bps
from edgemarket.runs.topology import Topology
from edgemarket.scenario.forecast import TraceDemand
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.seeds import stream
from edgemarket.wire.addresses import STATION, index_of

_CHUNK = 500_000


@dataclass(frozen=True)
class Division:
    """How a policy divides each cache between a plan and a reactive rule."""

    planned: Scenario
    planner: str
    reactive_bytes: Ints
    reactive_policy: str


def divide(scenario: Scenario, policy: str) -> Division:
    trace, stations = scenario.settings.trace, scenario.stations
    if policy in eviction.POLICIES:
        return Division(scenario, "none", stations.cache_bytes, policy)
    if policy != "hybrid":
        return Division(scenario, policy, 0 * stations.cache_bytes, "lru")
    reactive_bytes = (stations.cache_bytes * trace.reactive_share).astype(np.int64)
    planned = replace(scenario, stations=replace(stations, cache_bytes=stations.cache_bytes - reactive_bytes))
    return Division(planned, default_policy(scenario.settings.model), reactive_bytes, trace.reactive_policy)


@dataclass(frozen=True)
class Replayed:
    """By request, for those that some station served."""

    epoch: Ints
    time_s: Floats
    delay_s: Floats
    size_bytes: Ints
    cached_bytes: Ints

    def figures(
        self, since_s: float, prefetched_bytes: float, duration_s: float, epoch: int | None = None
    ) -> dict[str, Any]:
        first, last = (
            (0, len(self.epoch)) if epoch is None else np.searchsorted(self.epoch, [epoch, epoch + 1])
        )
        chosen = slice(max(first, np.searchsorted(self.time_s, since_s)), last)
        delay_s, size_bytes, cached_bytes = (
            self.delay_s[chosen],
            self.size_bytes[chosen],
            self.cached_bytes[chosen],
        )
        backhaul_bytes = float((size_bytes - cached_bytes).sum() + prefetched_bytes)
        figures: dict[str, Any] = {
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


def replay(division: Division, records: list[Record]) -> Replayed:
    scenario, demand = division.planned, division.planned.demand
    assert isinstance(demand, TraceDemand)
    caches, parts = simulation.ReactiveCaches(division.reactive_policy, division.reactive_bytes), []
    topology = Topology(scenario, frozenset())
    for epoch, record in enumerate(records):
        if (down := frozenset(record.facts["down"])) != topology.down:
            for address in down - topology.down:
                if address >= STATION:
                    caches.wipe(index_of(address))
            topology = Topology(scenario, down)
        requests = np.arange(*np.searchsorted(demand.epoch, [epoch, epoch + 1]))
        requests = requests[topology.coverage.station[demand.zone[requests], 0] >= 0]
        plan, route = _plan(
            topology, record, demand.zone[requests], stream(scenario.settings.seed, "routes", epoch)
        )
        for start in range(0, len(requests) or 1, _CHUNK):
            chunk = requests[start : start + _CHUNK]
            served = caches.serve(
                plan, route[start : start + _CHUNK], demand.trace.content[chunk], demand.size_bytes[chunk]
            )
            parts.append((chunk, *served))
    request, station, service_s, cached_bytes = map(np.concatenate, zip(*parts, strict=True))
    time_s, delay_s = demand.trace.time_s[request], np.empty(len(request))
    wait = (
        simulation.processor_sharing
        if scenario.settings.model == "flow"
        else simulation.first_come_first_served
    )
    for theirs in groups(station, len(scenario.stations)):
        delay_s[theirs] = wait(time_s[theirs], service_s[theirs])
    return Replayed(demand.epoch[request], time_s, delay_s, demand.size_bytes[request], cached_bytes)


def _plan(
    topology: Topology, record: Record, zone: Ints, random: np.random.Generator
) -> tuple[simulation.Plan, Ints]:
    """The epoch's routes, and the one that each request takes."""
    scenario, cache = topology.scenario, record.table("cache")
    stored = pair_keys(cache["station"], cache["content"]), cache["stored_bytes"]
    if scenario.settings.model == "queue":
        station = np.full((len(topology.up), max(map(len, topology.groups))), -1)
        for row, near in enumerate(topology.neighbours):
            station[row, : len(near) + 1] = row, *near
        local_s, peer_s, origin_s = 8 / route_bps(scenario.settings.queue)
        ones = np.ones(station.shape)
        return simulation.Plan(
            station, ones, local_s * ones, origin_s * ones, peer_s, *stored
        ), topology.coverage.station[zone, 0]
    routes = record.table("route")
    order = np.argsort(routes["zone"], kind="stable")
    routes = {name: column[order] for name, column in routes.items()}
    station = topology.coverage.station[routes["zone"]]
    hit_s = 8 / np.maximum(routes["rate_bps"], 1e-6)
    miss_s = np.maximum(hit_s, 8 / scenario.stations.backhaul_bps[station])
    # A zone's routes are a mix. Laid end to end their shares fill one unit, in which each request draws a point.
    first, last = (
        np.searchsorted(routes["zone"], zone),
        np.searchsorted(routes["zone"], zone, side="right") - 1,
    )
    edges = np.append(0.0, routes["share"].cumsum())
    route = np.clip(np.searchsorted(edges, edges[first] + random.random(len(zone))) - 1, first, last)
    return simulation.Plan(station, routes["price"], hit_s, miss_s, 0.0, *stored), route

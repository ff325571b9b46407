"""Judging a run's plans on the trace's own requests."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edgemarket.arrays import MB, Floats, Ints, groups, pair_keys
from edgemarket.models import eviction, radio, simulation
from edgemarket.runs.checks import default_policy
from edgemarket.runs.record import Record
from edgemarket.runs.setups import route_bps
from edgemarket.runs.topology import Topology
from edgemarket.scenario.forecast import TraceDemand
from edgemarket.scenario.scenario import Scenario
from edgemarket.seeds import stream
from edgemarket.wire.addresses import STATION, index_of

_CHUNK = 500_000
_DISCIPLINE = {"flow": simulation.processor_sharing, "queue": simulation.first_come_first_served}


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
        first, last = 0, len(self.epoch)
        if epoch is not None:
            first, last = np.searchsorted(self.epoch, [epoch, epoch + 1])
        chosen = slice(max(first, np.searchsorted(self.time_s, since_s)), last)
        delay_s = self.delay_s[chosen]
        size_bytes = self.size_bytes[chosen]
        cached_bytes = self.cached_bytes[chosen]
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
    parts = ((requests, *served) for requests, served in _served(division, demand, records))
    request, station, service_s, cached_bytes = map(np.concatenate, zip(*parts, strict=True))
    time_s = demand.trace.time_s[request]
    delay_s = np.empty(len(request))
    for theirs in groups(station, len(scenario.stations)):
        delay_s[theirs] = _DISCIPLINE[scenario.settings.model](time_s[theirs], service_s[theirs])
    return Replayed(demand.epoch[request], time_s, delay_s, demand.size_bytes[request], cached_bytes)


def _served(
    division: Division, demand: TraceDemand, records: list[Record]
) -> Iterator[tuple[Ints, simulation.Served]]:
    """Runs of requests in time order, each with who served it."""
    scenario = division.planned
    caches = simulation.ReactiveCaches(division.reactive_policy, division.reactive_bytes)
    topology = Topology(scenario, frozenset())
    for epoch, record in enumerate(records):
        if (down := frozenset(record.facts["down"])) != topology.down:
            for address in down - topology.down:
                if address >= STATION:
                    caches.wipe(index_of(address))
            topology = Topology(scenario, down)
        requests = np.arange(*np.searchsorted(demand.epoch, [epoch, epoch + 1]))
        requests = requests[topology.coverage.station[demand.zone[requests], 0] >= 0]
        if scenario.settings.model == "queue":
            plan, route = _queue_plan(topology, record, demand.zone[requests])
        else:
            plan, route = _flow_plan(topology, record, demand.zone[requests], epoch)
        for start in range(0, len(requests) or 1, _CHUNK):
            some = slice(start, start + _CHUNK)
            chunk = requests[some]
            yield (
                chunk,
                caches.serve(plan, route[some], demand.trace.content[chunk], demand.size_bytes[chunk]),
            )


def _stored(record: Record) -> tuple[Ints, Ints]:
    cache = record.table("cache")
    return pair_keys(cache["station"], cache["content"]), cache["stored_bytes"]


def _queue_plan(topology: Topology, record: Record, zone: Ints) -> tuple[simulation.Plan, Ints]:
    """A route for each station, and the one that each request takes: its nearest station's."""
    station = np.full((len(topology.up), max(map(len, topology.groups))), -1)
    for row, near in enumerate(topology.neighbours):
        station[row, : len(near) + 1] = row, *near
    local_s, peer_s, origin_s = 8 / route_bps(topology.scenario.settings.queue)
    ones = np.ones(station.shape)
    plan = simulation.Plan(station, ones, local_s * ones, origin_s * ones, peer_s, *_stored(record))
    return plan, topology.coverage.station[zone, 0]


def _flow_plan(topology: Topology, record: Record, zone: Ints, epoch: int) -> tuple[simulation.Plan, Ints]:
    """Several routes for each zone, and the one that each request draws."""
    scenario, routes = topology.scenario, record.table("route")
    order = np.argsort(routes["zone"], kind="stable")
    routes = {name: column[order] for name, column in routes.items()}
    station = topology.coverage.station[routes["zone"]]
    hit_s, miss_s = radio.bit_times_s(
        np.maximum(routes["rate_bps"], 1e-6), scenario.stations.backhaul_bps[station]
    )
    plan = simulation.Plan(station, routes["price"], 8 * hit_s, 8 * miss_s, 0.0, *_stored(record))
    # A zone's routes are a mix. Laid end to end their shares fill one unit, in which each request draws a point.
    first = np.searchsorted(routes["zone"], zone)
    last = np.searchsorted(routes["zone"], zone, side="right") - 1
    edges = np.append(0.0, routes["share"].cumsum())
    point = edges[first] + stream(scenario.settings.seed, "routes", epoch).random(len(zone))
    return plan, np.clip(np.searchsorted(edges, point) - 1, first, last)

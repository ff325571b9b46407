"""How a live run stands, as JSON and for Prometheus."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edgemarket.arrays import MB
from edgemarket.live.sidecar.access_log import totals_of
from edgemarket.live.steering.monitor import HealthMonitor
from edgemarket.system.storage import FORMAT

Row = dict[str, Any]

# Each metric's key in a station's row, and what it is.
_COUNTERS = {
    "redirects": "Users sent to the cache.",
    "requests": "Users' requests that it answered.",
    "hits": "Those answered from a copy.",
    "errors": "Those answered with a status from 500 up.",
    "served_bytes": "Bytes of bodies sent to users.",
    "miss_bytes": "Bytes of bodies taken from the origin for users.",
    "prefetch_bytes": "Bytes of bodies fetched ahead.",
    "failed_fetches": "Fetches ahead that left no copy.",
}
_GAUGES = {
    "up": "Whether the cache answers.",
    "capacity_bytes": "What it may hold.",
    "held_bytes": "Bytes of the bodies that it holds.",
    "disk_bytes": "Bytes of its files.",
    "load": "The share of airtime that the plan expects.",
    "price": "What a provider paid there in the last epoch, on average, in coins.",
}


def status(monitor: HealthMonitor, redirects: Sequence[int]) -> Row:
    plan, stations = monitor.selector.plan, list(_stations(monitor, redirects))
    total = {
        key: sum(row[key] for row in stations)
        for key in (*_COUNTERS, "up", "requests_per_s", "backhaul_mbps")
    }
    return {
        "format": FORMAT,
        "epoch": plan.epoch,
        "plan_age_s": plan.age_s,
        "policy": monitor.directory.policy,
        **total,
        "hit_ratio": _hit_ratio(total),
        "origin_mb": (total["miss_bytes"] + total["prefetch_bytes"]) / MB,
        "stations": stations,
    }


def _stations(monitor: HealthMonitor, redirects: Sequence[int]) -> Iterator[Row]:
    plan, now_s = monitor.selector.plan, time.monotonic()
    for number, (entry, replica) in enumerate(zip(monitor.directory.stations, monitor.replicas, strict=True)):
        now = totals_of(replica.view.tally)
        then_s, then = next(iter(monitor.tallies[number]), (now_s, now))
        per_s = {key: max(now[key] - then[key], 0) / max(now_s - then_s, 1.0) for key in now}
        load, price = (
            None if math.isnan(value) else value
            for value in (plan.load.item(number), plan.price.item(number))
        )
        yield {
            **entry.model_dump(),
            "up": number not in monitor.dead,
            "redirects": redirects[number],
            **{key: now[key] for key in _COUNTERS.keys() & now},
            "hit_ratio": _hit_ratio(now),
            "requests_per_s": per_s["requests"],
            "backhaul_mbps": 8e-6 * (per_s["miss_bytes"] + per_s["prefetch_bytes"]),
            "held_bytes": sum(list(replica.held.values())),
            "disk_bytes": replica.view.disk_bytes,
            "load": load,
            "price": price,
        }


def _hit_ratio(totals: Row) -> float | None:
    return float(totals["hits"] / totals["requests"]) if totals["requests"] else None


class _Metrics(Collector):
    def __init__(self, facts: Row) -> None:
        self._facts = facts

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("edgemarket_epoch", "The epoch whose plan is in force.", self._facts["epoch"])
        yield GaugeMetricFamily(
            "edgemarket_plan_age_seconds", "Since it was made.", self._facts["plan_age_s"]
        )
        for family, meanings in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for key, meaning in meanings.items():
                metric = family(f"edgemarket_{key}", meaning, labels=["station"])
                for row in self._facts["stations"]:
                    if row[key] is not None:
                        metric.add_metric([row["name"]], row[key])
                yield metric


def metrics(facts: Row) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(facts))
    return generate_latest(registry)

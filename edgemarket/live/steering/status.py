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
from edgemarket.wire import typed_pb2 as pb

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
    "shed_misses": "Misses that were passed through, since the cache was not storing.",
    "shed_requests": "Requests that were not learned from or charged, since the sidecar or the controller was behind.",
    "sidecar_errors": "Errors in the sidecar's own work.",
}
_GAUGES = {
    "up": "Whether the cache answers.",
    "sidecar_up": "Whether its sidecar answers.",
    "sidecar_lag_seconds": "Since the sidecar last reached the end of the cache's log.",
    "storing": "Whether it stores what it fetches.",
    "disk_full": "Whether too little of its disk is free to store safely.",
    "disk_free_bytes": "What is free there.",
    "copies": "How many it holds.",
    "max_copies": "How many nginx's keys_zone has room for.",
    "capacity_bytes": "What it may hold.",
    "held_bytes": "Bytes of the bodies that it holds.",
    "disk_bytes": "Bytes of its files.",
    "load": "The share of airtime that the plan expects.",
    "price": "What a provider paid there in the last epoch, on average, in the scenario's currency.",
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
        "epoch_s": monitor.directory.epoch_s,
        "policy": monitor.directory.policy,
        **total,
        "hit_ratio": _hit_ratio(total),
        "origin_mb": (total["miss_bytes"] + total["prefetch_bytes"]) / MB,
        "alarms": alarms(monitor),
        "stations": stations,
    }


def alarms(monitor: HealthMonitor) -> list[str]:
    """What someone should see to, though users are still served."""
    heard = [
        replica.view.health
        for entry, replica in zip(monitor.directory.stations, monitor.replicas, strict=True)
        if monitor.hears_sidecar(entry.name)
    ]
    counts = {
        "caches down": len(monitor.dead),
        "sidecars down": len(monitor.replicas) - len(heard),
        "disks full": sum(health.disk_full for health in heard),
    }
    return [f"{what}: {count} of {len(monitor.replicas)}" for what, count in counts.items() if count]


def _health(view: pb.CacheView, is_heard: bool) -> Row:
    """A sidecar of an earlier release does not say."""
    health = view.health
    said = {
        "sidecar_lag_seconds": health.lag_s,
        "storing": health.storing,
        "disk_full": health.disk_full,
        "disk_free_bytes": health.disk_free_bytes,
        "max_copies": health.max_copies,
    }
    return {"sidecar_up": is_heard, **(said if is_heard and view.HasField("health") else dict.fromkeys(said))}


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
            **_health(replica.view, monitor.hears_sidecar(entry.name)),
            "copies": len(replica.held),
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
        if epoch_s := self._facts["epoch_s"]:
            yield GaugeMetricFamily("edgemarket_epoch_seconds", "How often a plan is due.", epoch_s)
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

"""From a measured point to larger networks, and the projection's terms for links beside what real links cost."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

PROJECTED_STATIONS = 100_000
CLUSTER_STATIONS, CLUSTER_MACHINES = 1_000_000, 64

Row = Mapping[str, Any]

_LABEL = "projection, not a measurement"
_CALL_AND_REPLY = 2  # The fewest link delays that a round can cost.


@dataclass(frozen=True)
class LinkCosts:
    delays_per_round: float
    coordinator_share: float  # The bytes that cross the coordinator's link, for each byte that a run counts.

    def delay_s(self, point: Row, link_ms: float) -> float:
        return float(point["rounds"] * self.delays_per_round * link_ms / 1000)

    def coordinator_bytes(self, point: Row) -> float:
        return float(point["bytes"] * self.coordinator_share)

    def terms(self, point: Row, growth: float, link_ms: float, link_gbps: float) -> dict[str, float]:
        """Of a projection to `growth` times the stations."""
        transfer_s = 8 * self.coordinator_bytes(point) * growth / (link_gbps * 1e9)
        return {"link_delay_s": self.delay_s(point, link_ms), "transfer_s": transfer_s}


# For a study that measures no links of its own. Round figures for one shard, from docs/reference/performance.md.
USUAL_COSTS = LinkCosts(delays_per_round=3.5, coordinator_share=0.4)


def usual_costs(point: Row) -> LinkCosts:
    """Among shards, little but the driver's own mail crosses its link, and the run has counted that."""
    if point["shards"] == 1:
        return USUAL_COSTS
    return replace(USUAL_COSTS, coordinator_share=point["driver_bytes"] / point["bytes"])


def project(point: Row, link_ms: float, link_gbps: float, costs: LinkCosts) -> dict[str, Any]:
    """Hosts are added in step with stations, so their part stays. The one coordinator's work and traffic grow."""
    growth = PROJECTED_STATIONS / point["stations"]
    parts = {
        "hosts_s": point["control_s"] - point["coordinator_s"],
        "coordinator_s": point["coordinator_s"] * growth,
        **costs.terms(point, growth, link_ms, link_gbps),
    }
    return {
        "label": _LABEL,
        "from_stations": point["stations"],
        "stations": PROJECTED_STATIONS,
        "hosts": round(point["hosts"] * growth),
        "link_ms": link_ms,
        "link_gbps": link_gbps,
        **asdict(costs),
        **parts,
        "control_s": sum(parts.values()),
    }


def project_to_cluster(point: Row, link_ms: float, link_gbps: float, costs: LinkCosts) -> dict[str, Any]:
    """From a point with shards. Each machine runs one host, and all that was measured grows with its stations.

    That includes what starting a host and calling it costs, which does not really grow. So it errs on the slow side.
    """
    growth = CLUSTER_STATIONS / point["stations"]
    host_growth = growth * min(point["hosts"], point["shards"]) / CLUSTER_MACHINES
    parts = {
        "hosts_s": (point["span_s"] - point["driver_cpu_s"]) * host_growth,
        "driver_s": point["driver_cpu_s"] * growth,
        **costs.terms(point, growth, link_ms, link_gbps),
    }
    sizes = {"from_stations": point["stations"], "stations": CLUSTER_STATIONS, "machines": CLUSTER_MACHINES}
    links = {"link_ms": link_ms, "link_gbps": link_gbps}
    return {"label": _LABEL, **sizes, **links, **parts, "elapsed_s": sum(parts.values())}


def beside_projection(points: Sequence[Row]) -> list[dict[str, Any]]:
    """Points that were run over links, with the two terms. Each needs a twin that was run with no delay."""
    undelayed = {_layout(point): point for point in points if not point["delay_ms"]}
    return [
        {
            **point,
            **_delay_terms(point, undelayed[_layout(point)]),
            "projected_coordinator_bytes": round(usual_costs(point).coordinator_bytes(point)),
        }
        for point in points
    ]


def _layout(point: Row) -> tuple[int, int, int]:
    return point["stations"], point["hosts"], point["nodes"]


def _delay_terms(point: Row, twin: Row) -> dict[str, float | None]:
    one_each_round_s = point["rounds"] * point["delay_ms"] / 1000
    added_s = point["control_s"] - twin["control_s"]
    return {
        "least_added_s": _CALL_AND_REPLY * one_each_round_s,
        "projected_added_s": USUAL_COSTS.delay_s(point, point["delay_ms"]),
        "added_s": added_s,
        "delays_per_round": added_s / one_each_round_s if one_each_round_s else None,
    }


def measured_costs(points: Sequence[Row]) -> LinkCosts:
    """From totals over the points of `beside_projection`, so long delays, which noise disturbs least, count most."""
    delays = USUAL_COSTS.delays_per_round
    if least_s := _total(points, "least_added_s"):
        # A busy machine can slow a twin by more than a short delay adds.
        delays = _CALL_AND_REPLY * max(_total(points, "added_s") / least_s, 1.0)
    undelayed = [one for one in points if not one["delay_ms"]]  # A delay makes TCP send some bytes twice.
    return LinkCosts(delays, _total(undelayed, "coordinator_bytes") / _total(undelayed, "bytes"))


def _total(points: Sequence[Row], key: str) -> float:
    return float(sum(point[key] for point in points))

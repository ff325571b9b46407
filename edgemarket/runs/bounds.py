"""How little waiting any placement could reach in an epoch.

This is analysis, not control: it sees the whole scenario, and no agent ever learns of it.
"""

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Bools, Floats, Ints, sum_by
from edgemarket.models import bounds, coded, congestion, queue, radio
from edgemarket.models.serving import Reach
from edgemarket.runs.briefing import Briefing
from edgemarket.runs.record import Record
from edgemarket.runs.setups import coded_setup, route_bps
from edgemarket.wire.packing import f64

_WORK = 3e9  # Table cells that a whole run's bounds may visit: several seconds.
_SORT_COST = 40  # A cell that is sorted, in cells that are only read.


def lower_bound(briefing: Briefing, record: Record) -> float | None:
    """In seconds of waiting a second; None where no bound is proven or it would cost too much."""
    scenario = briefing.topology.scenario
    settings = scenario.settings
    if not settings.placement.bound_iterations or scenario.traced:
        return None
    if settings.model == "coded":
        return sum(_coded(briefing, group) for group in briefing.topology.groups)
    if settings.model == "queue":
        return _queue(briefing)
    if settings.model == "overlap" or (settings.model == "flow" and settings.flow.coupling == "static"):
        return _serving(briefing, record)
    return None


def _steps(briefing: Briefing, cells: float) -> int:
    scenario = briefing.topology.scenario
    affordable = _WORK / cells / scenario.epochs
    return min(scenario.settings.placement.bound_iterations, max(int(affordable), int(cells < _WORK)))


def _held(briefing: Briefing, record: Record) -> Floats:
    """The share of each listed content at each station."""
    cache = record.table("cache")
    size_bytes = briefing.demand.size_bytes
    share = cache["stored_bytes"] / size_bytes[cache["content"]]
    table = csr_array(
        (share, (cache["station"], cache["content"])), shape=(len(briefing.topology.up), len(size_bytes))
    )
    return np.asarray(table[:, briefing.listed].toarray())


def _serving(briefing: Briefing, record: Record) -> float | None:
    coverage, stations = briefing.topology.coverage, briefing.topology.scenario.stations
    demand, listed = briefing.demand, briefing.listed
    served = coverage.station[:, 0] >= 0
    candidates = coverage.station[served]
    cells_a_content = candidates.size + _SORT_COST * len(stations) + demand.share.shape[0]
    steps = _steps(briefing, cells_a_content * len(listed))
    if not steps:
        return None
    if coverage.rate_bps is None:
        hit_s, miss_s = _overlap_delays(briefing, served)
        weights, load = demand.share, None
    else:
        hit_s, miss_s = radio.bit_times_s(coverage.rate_bps[served], stations.backhaul_bps[candidates])
        weights = csr_array(demand.share.multiply(8.0 * demand.size_bytes))
        load = np.minimum(np.nan_to_num(record.arrays["station_load"]), congestion.KNEE)
    # One more item, as large as any cache, is worth as much a byte as the best content that is not listed.
    per_unlisted_byte = 1 / demand.size_bytes
    per_unlisted_byte[listed] = 0
    largest = max(stations.cache_bytes.max(), 1)
    tail = csr_array(weights.multiply(per_unlisted_byte)).max(axis=1).toarray().reshape(-1, 1) * largest
    weight = np.hstack([weights[:, listed].toarray(), tail])
    size_bytes = np.append(demand.size_bytes[listed], largest)
    start = np.pad(_held(briefing, record), ((0, 0), (0, 1)))

    reach = Reach(demand.rate_per_s[served], demand.taste[served], candidates, hit_s, miss_s)
    planes = bounds.serving_planes(reach, weight, np.asarray(weights.sum(axis=1), np.float64), load)
    return bounds.least_waiting(planes, start, size_bytes, stations.cache_bytes, steps)


def _overlap_delays(briefing: Briefing, served: Bools) -> tuple[Floats, Floats]:
    scenario, model = briefing.topology.scenario, briefing.topology.scenario.settings.overlap
    candidates, users = briefing.topology.coverage.station[served], briefing.users[served]
    zone, column = np.nonzero(candidates >= 0)
    covered = sum_by(candidates[zone, column], users[zone], len(scenario.stations))
    network = scenario.network[scenario.demand.zones.operator[served]]
    hit_ms = model.downlink_ms_per_user * covered[candidates] + model.choosing_ms * np.bincount(zone)[:, None]
    backhaul_ms = model.backhaul_ms_per_user * np.bincount(network, users)[network, None]
    return hit_ms / 1000, (hit_ms + backhaul_ms) / 1000


def _queue(briefing: Briefing) -> float | None:
    scenario, size_bytes = briefing.topology.scenario, briefing.demand.size_bytes
    steps = _steps(briefing, 2 * _SORT_COST * len(scenario.stations) * len(size_bytes))
    if not steps:
        return None
    route_s = 8 * briefing.mean_bytes / route_bps(scenario.settings.queue)
    total = 0.0
    for group in briefing.topology.groups:
        rate = (briefing.station_rates[group] @ briefing.demand.share).toarray()
        cache_bytes = scenario.stations.cache_bytes[group]
        empty = queue.queues(rate, np.zeros(len(group)), np.zeros(rate.shape, dtype=bool), route_s)
        start = queue.greedy(empty, size_bytes.astype(np.float64), size_bytes, cache_bytes).astype(np.float64)
        planes = bounds.queue_planes(rate, route_s, size_bytes, cache_bytes)
        total += bounds.least_waiting(planes, start, size_bytes, cache_bytes, steps)
    return total


def _coded(briefing: Briefing, group: Ints) -> float:
    """Over every cluster size that the scenario allows."""
    model = coded_setup(briefing.topology.scenario, group)
    size_bytes = briefing.demand.size_bytes
    popularity = (briefing.blend(group, pooled=True) @ briefing.demand.share).toarray()[0]
    radio_s = 8 * float((popularity * size_bytes).sum()) / model.bandwidth_hz
    efficiency = f64(model.efficiency)
    segments = -(-size_bytes // model.segment_bytes)
    sizes = [model.cluster_size] if model.cluster_size else range(1, len(efficiency) + 1)
    libraries = [
        coded.Library(popularity, segments, efficiency[:size], radio_s, model.backhaul_s) for size in sizes
    ]
    least_s = min(
        library.lower_bound_s(model.segments, library.greedy(model.segments)) for library in libraries
    )
    return least_s * float(briefing.station_rates[group].sum())

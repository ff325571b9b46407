"""For each delay model, how little waiting any placement could reach in an epoch, in seconds a second.

This is analysis, not control: it sees the whole scenario, and no agent ever learns of it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Floats, sum_by
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.by_group import QueueBriefer, route_bps
from edgemarket.briefing.by_zone import OverlapBriefer
from edgemarket.briefing.coded import CodedBriefer, coded_setup
from edgemarket.briefing.flow import FlowBriefer
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.delay_models import load
from edgemarket.kernels.delay import bounds, coded, congestion, queue, radio
from edgemarket.kernels.delay.link_bounds import Asked, linked_planes
from edgemarket.kernels.delay.links import Links
from edgemarket.kernels.delay.serving import Reach
from edgemarket.results.backhaul import by_hub
from edgemarket.results.record import Record
from edgemarket.scenario.scenario import Scenario

_WORK = 3e9  # Table cells that a whole run's bounds may visit: several seconds.
_SORT_COST = 40  # A cell that is sorted, in cells that are only read.
_LINKED_COST = 3  # A cell with links, likewise.


def may_have_bound(briefer: Briefer, seen: ListedDemand) -> bool:
    """Not where none is proven, or where it is plain from the sizes that it would cost too much."""
    scenario = briefer.scenario
    if not scenario.model.bound or not scenario.settings.placement.bound_iterations or scenario.traced:
        return False
    if scenario.sharing.partners:
        return False
    return not isinstance(briefer, FlowBriefer) or _serving_cells(briefer, seen) < _WORK


def lower_bound(briefer: Briefer, seen: ListedDemand, record: Record) -> float | None:
    """Call it only if `may_have_bound`. It may still find none."""
    assert briefer.scenario.model.bound
    waiting: float | None = load(briefer.scenario.model.bound)(briefer, seen, record)
    return waiting


def flow_bound(briefer: FlowBriefer, seen: ListedDemand, record: Record) -> float | None:
    coverage, demand = briefer.topology.coverage, seen.demand
    if briefer.settings.flow.coupling == "load":
        return None
    assert coverage.rate_bps is not None
    delays_s = radio.bit_times_s(coverage.rate_bps, briefer.scenario.stations.backhaul_bps[coverage.station])
    bits = csr_array(demand.share.multiply(8.0 * demand.size_bytes))
    start_load = np.minimum(np.nan_to_num(record.measured.station_load), congestion.KNEE)
    if briefer.scenario.population.hubs:
        planes = partial(_linked_planes, briefer.scenario, seen, record, start_load)
        return _serving_bound(briefer, seen, record, delays_s, bits, planes, _LINKED_COST)
    return _serving_bound(
        briefer, seen, record, delays_s, bits, partial(bounds.serving_planes, load=start_load)
    )


def _linked_planes(
    scenario: Scenario,
    seen: ListedDemand,
    record: Record,
    station_load: Floats,
    reach: Reach,
    bits: Floats,
    total_bits: Floats,
) -> bounds.Plane:
    hubs, settings, size_bytes = scenario.population.hubs, scenario.settings.links, seen.demand.size_bytes
    assert hubs
    links = Links(hubs.of_station, len(hubs.names), settings.hub_bit_s, settings.origin_s, settings.peer_s)
    hub_load = np.minimum(
        by_hub(scenario, record.measured.station_backhaul_bps) * links.hub_bit_s, congestion.KNEE
    )
    smallest_unlisted = np.delete(size_bytes, seen.listed).min(initial=size_bytes.max())
    asked = Asked(bits, total_bits, 1 / (8.0 * np.append(size_bytes[seen.listed], smallest_unlisted)))
    return linked_planes(reach, links, asked, np.append(station_load, hub_load))


def overlap_bound(briefer: OverlapBriefer, seen: ListedDemand, record: Record) -> float | None:
    scenario, model = briefer.scenario, briefer.settings.overlap
    candidates, users = briefer.topology.coverage.station, briefer.users(seen.in_zones)
    zone, column = np.nonzero(candidates >= 0)
    covered = sum_by(candidates[zone, column], users[zone], len(scenario.stations))
    choices = (candidates >= 0).sum(axis=1, keepdims=True)
    network = scenario.sharing.radio_network[scenario.demand.zones.operator]
    hit_ms = model.downlink_ms_per_user * covered[candidates] + model.choosing_ms * choices
    backhaul_ms = model.backhaul_ms_per_user * np.bincount(network, users)[network, None]
    delays_s = hit_ms / 1000, (hit_ms + backhaul_ms) / 1000
    return _serving_bound(
        briefer, seen, record, delays_s, seen.demand.share, partial(bounds.serving_planes, load=None)
    )


def queue_bound(briefer: QueueBriefer, seen: ListedDemand, record: Record) -> float | None:
    stations, size_bytes = briefer.scenario.stations, seen.demand.size_bytes
    steps = _affordable_steps(briefer, 2 * _SORT_COST * len(stations) * len(size_bytes))
    if not steps:
        return None
    route_s = 8 * seen.mean_bytes / route_bps(briefer.settings.queue)
    rates = briefer.station_rates(seen.demand)
    total = 0.0
    for group in briefer.groups:
        rate, cache_bytes = (rates[group] @ seen.demand.share).toarray(), stations.cache_bytes[group]
        empty = queue.queues(rate, np.zeros(len(group)), np.zeros(rate.shape, dtype=bool), route_s)
        start = queue.greedy(empty, size_bytes.astype(np.float64), size_bytes, cache_bytes).astype(np.float64)
        planes = bounds.queue_planes(rate, route_s, size_bytes, cache_bytes)
        total += bounds.least_waiting(planes, start, size_bytes, cache_bytes, steps)
    return total


def coded_bound(briefer: CodedBriefer, seen: ListedDemand, record: Record) -> float:
    """Over every cluster size that the scenario allows."""
    rates, size_bytes = briefer.station_rates(seen.demand), seen.demand.size_bytes
    total = 0.0
    for group in briefer.groups:
        model = coded_setup(briefer.scenario, group)
        popularity = (briefer.blends(rates[group])[0] @ seen.demand.share).toarray()[0]
        radio_s = 8 * float((popularity * size_bytes).sum()) / model.bandwidth_hz
        efficiency = model.efficiency
        segments = -(-size_bytes // model.segment_bytes)
        sizes = [model.cluster_size] if model.cluster_size else range(1, len(efficiency) + 1)
        libraries = [
            coded.Library(popularity, segments, efficiency[:size], radio_s, model.backhaul_s)
            for size in sizes
        ]
        least_s = min(one.lower_bound_s(model.segments, one.greedy(model.segments)) for one in libraries)
        total += least_s * float(rates[group].sum())
    return total


def _affordable_steps(briefer: Briefer, cells: float) -> int:
    affordable = _WORK / cells / briefer.scenario.epochs
    return min(briefer.settings.placement.bound_iterations, max(int(affordable), int(cells < _WORK)))


def _serving_cells(briefer: Briefer, seen: ListedDemand, cell_cost: int = 1) -> int:
    """That one step of `_serving_bound` visits."""
    candidates, stations = briefer.topology.coverage.station, len(briefer.scenario.stations)
    reach = int((candidates[:, 0] >= 0).sum()) * candidates.shape[1]
    return int(cell_cost * reach + _SORT_COST * stations + seen.demand.share.shape[0]) * len(seen.listed)


def _serving_bound(
    briefer: Briefer,
    seen: ListedDemand,
    record: Record,
    delays_s: tuple[Floats, Floats],
    weights: csr_array,
    planes_of: Callable[[Reach, Floats, Floats], bounds.Plane],
    cell_cost: int = 1,
) -> float | None:
    """`delays_s` are each zone's candidates' for a hit and a miss of unit weight."""
    coverage, stations = briefer.topology.coverage, briefer.scenario.stations
    demand, listed = seen.demand, seen.listed
    served = coverage.station[:, 0] >= 0
    by_zone = (demand.rate_per_s, demand.taste, coverage.station, *delays_s)
    reach = Reach._make(table[served] for table in by_zone)
    steps = _affordable_steps(briefer, _serving_cells(briefer, seen, cell_cost))
    if not steps:
        return None
    # One more item, as large as any cache, is worth as much a byte as the best content that is not listed.
    per_unlisted_byte = 1 / demand.size_bytes
    per_unlisted_byte[listed] = 0
    largest = max(stations.cache_bytes.max(), 1)
    tail = csr_array(weights.multiply(per_unlisted_byte)).max(axis=1).toarray().reshape(-1, 1) * largest
    weight = np.hstack([weights[:, listed].toarray(), tail])
    size_bytes = np.append(demand.size_bytes[listed], largest)

    caches = record.caches
    share = caches.stored_bytes / demand.size_bytes[caches.content]
    held = csr_array((share, (caches.station, caches.content)), shape=(len(stations), len(demand.size_bytes)))
    start = np.pad(held[:, listed].toarray(), ((0, 0), (0, 1)))
    planes = planes_of(reach, weight, np.asarray(weights.sum(axis=1), np.float64))
    return bounds.least_waiting(planes, start, size_bytes, stations.cache_bytes, steps)

"""A trace's requests on the map, and the forecast that planners which do not learn are given.

An epoch's forecast uses only the requests before it, unless foresight is asked for.

Each region of a trace's clients gets its own part of the map. The zones are put in a line that winds over the map,
and each region takes a stretch as long as its share of the clients so far.
A client stays where it was first put, so later requests move nobody.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from edgemarket import limits
from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.errors import InputError
from edgemarket.kernels.forecast.drift import evened
from edgemarket.readers.workload.request_columns import NO_CLIENT
from edgemarket.readers.workload.traces import Trace
from edgemarket.readers.workload.traffic import TrafficTable
from edgemarket.scenario.network.populations import Population
from edgemarket.scenario.network.zones import nearest_of_operator, taste_region
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.scenario.workload.traffic import traffic_by_zone
from edgemarket.seeds import stable_hash

_FORGOTTEN_HALF_LIVES = 30
_GROWTH = 1.02  # The stretches are measured again each time the clients have grown by so much.
_BITS = 16
_FINEST_SHARE = 120  # Demand factors count in so many parts of the greatest.


class TraceDemand:
    def __init__(self, population: Population, trace: Trace, traffic: TrafficTable | None = None) -> None:
        settings, stations = population.settings, population.stations
        self._settings, self.trace = settings, trace
        self._regions = settings.demand.taste_regions
        if self._regions * len(trace.names) > limits.TASTE_CELLS:
            raise InputError(
                f"demand.taste_regions times the trace's objects is above the limit of {limits.TASTE_CELLS:,}."
            )
        self.zones, by_epoch = traffic_by_zone(population, traffic) if traffic else (population.zones, None)
        self._taste = taste_region(self.zones.position_m, stations, self._regions)
        self.size_bytes = trace.size_bytes()
        self.epoch = (trace.time_s // settings.epoch_s).astype(np.int64)
        self.zone, placed = self._place(population, by_epoch)
        if traffic:
            placed += ", in proportion to each zone's traffic over the whole table"
        forecast = "decisions use only earlier requests"
        if settings.trace.foresight:
            forecast = "PERFECT FORESIGHT: each epoch is planned from its own requests"
        self.notes = [f"trace: {placed}.", f"trace: {forecast}."]
        if not self.epoch[-1] and not settings.trace.foresight:
            self.notes.append(
                f"trace: it lasts {trace.time_s[-1]:g} s, so there is no second epoch to plan; lower epoch_s."
            )

    def _place(self, population: Population, traffic: csr_array | None) -> tuple[Ints, str]:
        trace, zones = self.trace, self.zones
        if trace.places is not None:
            zone = nearest_of_operator(zones.position_m, zones.operator, trace.places)
            return zone, "each request is moved to its operator's nearest zone"
        factor = population.demand_factor[zones.operator]
        drawn = _in_proportion(factor) if traffic is None else _by_weight(factor * traffic.sum(axis=0))
        if trace.region is not None and self._settings.trace.by_region:
            placed = "requests have no place, so each region's clients are put together on the map"
            return drawn[zones_by_region(trace.region, _clients(trace), zones.position_m[drawn])], placed
        hashed = "so each gets a zone by a stable hash of its"
        if trace.client is not None:
            return drawn[_clients(trace) % len(drawn)], f"requests have no place, {hashed} client"
        zone = drawn[_numbers(len(drawn), len(trace))]
        return zone, f"requests have no place or client, {hashed} position in the trace"

    def at(self, epoch: int) -> EpochDemand:
        settings, content = self._settings.trace, self.trace.content
        oldest = newest = epoch
        if not settings.foresight:
            newest = epoch - 1
            oldest = max(newest - int(_FORGOTTEN_HALF_LIVES * settings.half_life_epochs), 0)
        start, end = np.searchsorted(self.epoch, [oldest, newest + 1])
        fading = 0.5 ** (np.arange(newest - oldest + 1) / settings.half_life_epochs)
        weight = fading[newest - self.epoch[start:end]]
        zone = self.zone[start:end]

        known = content[:end].max(initial=0) + 1  # Later objects must not even lengthen a sum.
        size_bytes = np.ones(known, np.int64)
        np.maximum.at(size_bytes, content[:end], self.size_bytes[:end])
        cell = self._taste[zone] * known + content[start:end]
        counts = sum_by(cell, weight, self._regions * known).reshape(-1, known)
        # A region's own counts weigh in as they approach `local_requests`.
        counts += settings.local_requests * _shares(counts.sum(axis=0, keepdims=True))
        rate_per_s = sum_by(zone, weight, len(self.zones)) / (self._settings.epoch_s * (fading.sum() or 1.0))
        if not settings.foresight:
            rate_per_s = evened(rate_per_s)
        return EpochDemand(rate_per_s, self._taste, csr_array(_shares(counts)), size_bytes)


def _in_proportion(factor: Floats) -> Ints:
    """The zones, each as often as its operator's share of demand calls for."""
    repeats = np.ceil(_FINEST_SHARE * factor / factor.max()).astype(np.int64)
    return np.repeat(np.arange(len(factor)), repeats // np.gcd.reduce(repeats))


def _by_weight(weight: Floats) -> Ints:
    """Likewise, for weights that may differ a thousandfold."""
    if not weight.any():
        raise InputError("demand: all the traffic is of operators whose demand_factor is 0.")
    count = max(2**16, 16 * len(weight))
    return np.asarray(np.searchsorted(weight.cumsum(), (np.arange(count) + 0.5) * weight.sum() / count))


def _clients(trace: Trace) -> Ints:
    """A request that names none is a client by itself."""
    if trace.client is not None and trace.client.min() != NO_CLIENT:
        return trace.client
    own = _numbers(2**56, len(trace))
    return own if trace.client is None else np.where(trace.client == NO_CLIENT, own, trace.client)


def _numbers(below: int, count: int) -> Ints:
    """The same ones every time, and more of them only adds to the end."""
    return np.random.default_rng(stable_hash("requests")).integers(below, size=count)


def _shares(counts: Floats) -> Floats:
    total = counts.sum(axis=1, keepdims=True)
    return np.asarray(counts / np.where(total > 0, total, 1.0))


def zones_by_region(region: Ints, client: Ints, position_m: Floats) -> Ints:
    """Each request's zone. `region` and `client` are hashes."""
    which, regions = pd.factorize(region, sort=True)
    # In order of first request. One that travels is new to each region.
    number, _ = pd.factorize(client ^ region)
    first = np.unique(number, return_index=True)[1]
    own_region, within = which[first], client[first] % 2**32 / 2**32
    along, clients, start = np.empty(len(first)), np.zeros(len(regions)), 0
    while start < len(first):
        new = slice(start, int(start * _GROWTH) + 1)
        own = np.maximum(clients[own_region[new]], 1)
        before = (clients.cumsum() - clients)[own_region[new]]
        along[new] = (before + within[new] * own) / (start - clients[own_region[new]] + own)
        clients += np.bincount(own_region[new], minlength=len(regions))
        start = new.stop
    line = np.argsort(_hilbert_distance(position_m), kind="stable")
    return np.asarray(line[(along * len(line)).astype(np.int64)[number]])


def _hilbert_distance(position_m: Floats) -> Ints:
    """How far along Hilbert's curve each point is. Points that are close on the curve are close on the map."""
    offset_m = position_m - position_m.min(axis=0)
    x, y = (offset_m / (offset_m.max() or 1.0) * (2**_BITS - 1)).astype(np.int64).T
    distance = np.zeros(len(x), np.int64)
    for bit in reversed(range(_BITS)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = 4 * distance + (3 * right ^ up)
        # Each lower quarter is the whole curve, mirrored in one of the diagonals.
        x, y = np.where(up, x, np.where(right, ~y, y)), np.where(up, y, np.where(right, ~x, x))
    return distance

"""A trace's requests on the map, and the forecast that planners which do not learn are given.

An epoch's forecast uses only the requests before it, unless foresight is asked for.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from edgemarket import limits
from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.errors import InputError
from edgemarket.kernels.forecast.drift import evened
from edgemarket.readers.workload.traces import Trace
from edgemarket.scenario.network.populations import Population
from edgemarket.scenario.network.zones import taste_region
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.scenario.workload.regions import zones_by_region
from edgemarket.seeds import stable_hash

_FORGOTTEN_HALF_LIVES = 30


class TraceDemand:
    def __init__(self, population: Population, trace: Trace) -> None:
        settings, stations = population.settings, population.stations
        self._settings, self.trace = settings, trace
        self._regions = settings.demand.taste_regions
        if self._regions * len(trace.names) > limits.TASTE_CELLS:
            raise InputError(
                f"demand.taste_regions times the trace's objects is above the limit of {limits.TASTE_CELLS:,}."
            )
        self.zones = population.zones
        self._taste = taste_region(self.zones.position_m, stations, self._regions)
        self.size_bytes = trace.size_bytes()
        self.epoch = (trace.time_s // settings.epoch_s).astype(np.int64)
        self.zone, placed = self._place()
        forecast = "decisions use only earlier requests"
        if settings.trace.foresight:
            forecast = "PERFECT FORESIGHT: each epoch is planned from its own requests"
        self.notes = [f"trace: {placed}.", f"trace: {forecast}."]
        if not self.epoch[-1] and not settings.trace.foresight:
            self.notes.append(
                f"trace: it lasts {trace.time_s[-1]:g} s, so there is no second epoch to plan; lower epoch_s."
            )

    def _place(self) -> tuple[Ints, str]:
        trace, zones = self.trace, self.zones
        if trace.places is not None:
            zone = np.zeros(len(trace), np.int64)
            for operator in np.unique(zones.operator):
                rows = trace.places[:, 2] == operator
                theirs = np.flatnonzero(zones.operator == operator)
                zone[rows] = theirs[KDTree(zones.position_m[theirs]).query(trace.places[rows, :2])[1]]
            return zone, "each request is moved to its operator's nearest zone"
        if trace.region is not None and self._settings.trace.by_region:
            clients = trace.client if trace.client is not None else _numbers(2**56, len(trace))
            placed = "requests have no place, so each region's clients are put together on the map"
            return zones_by_region(trace.region, clients, zones.position_m), placed
        hashed = "so each gets a zone by a stable hash of its"
        if trace.client is not None:
            return trace.client % len(zones), f"requests have no place, {hashed} client"
        return _numbers(
            len(zones), len(trace)
        ), f"requests have no place or client, {hashed} position in the trace"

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


def _numbers(below: int, count: int) -> Ints:
    """The same ones every time, and more of them only adds to the end."""
    return np.random.default_rng(stable_hash("requests")).integers(below, size=count)


def _shares(counts: Floats) -> Floats:
    total = counts.sum(axis=1, keepdims=True)
    return np.asarray(counts / np.where(total > 0, total, 1.0))

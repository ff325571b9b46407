"""A learning replay that also says, step by step, what each station's cache has saved."""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, sum_by
from edgemarket.briefing.briefer import Routes
from edgemarket.kernels.cache.routing import RouteTable
from edgemarket.kernels.cache.simulation import Requests, Served
from edgemarket.kernels.cache.stores import Changes
from edgemarket.worlds.learning import LearningReplay
from edgemarket.worlds.serving import Prefetches

_NO_FETCHES = np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)


class StepOutcome(NamedTuple):
    """By station. A request counts at the station that served it."""

    requests: Floats
    hits: Floats
    waiting_saved_s: Floats  # Against the same requests with no caches. Queues start each step empty.
    prefetch_s: Floats  # The time that its fetches ahead take on its backhaul.


class RewardedReplay(LearningReplay):
    outcome: StepOutcome  # Of the last step.

    def routed(self, epoch: int, routes: Routes | None) -> tuple[RouteTable, Requests]:
        """With no caches, a request's station follows from its route alone. So one byte is sent along each."""
        plan, requests = super().routed(epoch, routes)
        route = np.unique(requests.route)
        one_byte = Requests(0 * route, 0.0 * route, route, 0 * route, 0 * route + 1, 0.0 * route)
        self._routes, self._uncached = route, self.new_simulation().serve(plan, one_byte, Changes.none())
        return plan, requests

    def note_step(self, requests: Requests, served: Served, changes: Changes) -> None:
        super().note_step(requests, served, changes)
        rows, stations = np.searchsorted(self._routes, requests.route), len(self.scenario.stations)
        uncached = Served._make(column[rows] for column in self._uncached)
        uncached = uncached._replace(service_s=uncached.service_s * requests.size_bytes)
        fetches = self._fetches_in(changes)
        saved_s = self.delays_s(requests.number, uncached, _NO_FETCHES)
        saved_s -= self.delays_s(requests.number, served, fetches)
        self.outcome = StepOutcome(
            sum_by(served.station, np.ones(len(saved_s)), stations),
            sum_by(served.station, served.cached_bytes >= requests.size_bytes, stations),
            sum_by(served.station, saved_s, stations),
            sum_by(fetches[1], fetches[2], stations) * self.simulation.links.byte_s[:stations],
        )

    def _fetches_in(self, changes: Changes) -> Prefetches:
        """A station's follow each other, as they would on an idle link."""
        rows = np.flatnonzero(changes.fetch_bytes)
        station, size_bytes = changes.station[rows], changes.fetch_bytes[rows]
        before = size_bytes.cumsum() - size_bytes
        waiting_bytes = before - before[np.searchsorted(station, station)]
        return (
            changes.ordered_s[rows] + waiting_bytes * self.simulation.links.byte_s[station],
            station,
            size_bytes,
        )

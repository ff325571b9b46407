"""Which station a user is sent to: `routing.cheapest`, for one request at a time and among the caches that are up."""

import math
import random
from bisect import bisect
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from edgemarket.live.steering.plan import SteeringPlan
from edgemarket.live.steering.zones import ZoneLocator

Candidate = tuple[int, float, float]  # A station, and what a byte costs there on a hit and on a miss.
_REMEMBERED_ZONES = 2**16


class CacheSelector:
    def __init__(
        self, plan: SteeringPlan, held: Sequence[Mapping[str, int]], locator: ZoneLocator | None = None
    ) -> None:
        """`held` is by station, and may change at any time. An earlier plan's `locator` has zones cached."""
        self.plan, self._held = plan, held
        self.locator = locator or ZoneLocator(plan.zone_position_m, plan.zone_operator)
        self._routes = lru_cache(_REMEMBERED_ZONES)(self._find_routes)
        self._nearest = lru_cache(_REMEMBERED_ZONES)(self._find_nearest)

    def station_for(self, zone: int, url: str, dead: frozenset[int]) -> int | None:
        edges, routes = self._routes(zone)
        candidates = routes[bisect(edges, random.random())] if edges else routes[0]
        best, least_s, origin_s = None, math.inf, self.plan.costs.origin_s
        # If no candidate has it, its size is unknown and does not matter.
        size_bytes = origin_s and max((self._held[one[0]].get(url, 1) for one in candidates), default=1)
        latency_s = origin_s and origin_s / size_bytes
        for station, hit_s, miss_s in candidates:
            cost_s = hit_s if url in self._held[station] else miss_s + latency_s
            if cost_s < least_s and station not in dead:
                best, least_s = station, cost_s
        return self._nearest(zone, dead) if best is None else best

    def _find_routes(self, zone: int) -> tuple[list[float], list[list[Candidate]]]:
        """Each request draws one of its zone's routes. Returns the edges between their shares, and their candidates."""
        costs = self.plan.costs
        rows = slice(*np.searchsorted(costs.zone, [zone, zone + 1]))
        tables = (table[rows].tolist() for table in (costs.station, costs.hit_s, costs.miss_s))
        routes = [[one for one in zip(*row, strict=True) if one[0] >= 0] for row in zip(*tables, strict=True)]
        return costs.share[rows].cumsum()[:-1].tolist(), routes or [[]]

    def _find_nearest(self, zone: int, dead: frozenset[int]) -> int | None:
        """When none of its candidates is up. Its own operator's stations come first."""
        plan = self.plan
        away_m = np.hypot(*(plan.position_m - plan.zone_position_m[zone]).T)
        in_turn = np.lexsort([away_m, plan.operator != plan.zone_operator[zone]]).tolist()
        return next((station for station in in_turn if station not in dead), None)

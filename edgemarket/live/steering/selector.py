"""From a request to its user's zone, and from there to a cache that is up.

The choice is `routing.cheapest`, for one request at a time.
"""

import math
import random
from bisect import bisect
from collections.abc import Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_network
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Floats, Ints
from edgemarket.live.steering.plan import SteeringPlan
from edgemarket.live.urls import slice_key
from edgemarket.seeds import stable_hash
from edgemarket.system.network import ip_of

POSITION_HEADER = "X-Position"
_FARTHEST_M = 1e9
_CELL_M, _REMEMBERED_CELLS = 32, 2**16
Candidate = tuple[int, float, float]  # A station, and what a byte costs there on a hit and on a miss.
_REMEMBERED_ZONES = _REMEMBERED_ADDRESSES = 2**16


class ZoneLocator:
    def __init__(self, position_m: Floats, operator: Ints, networks: Mapping[str, int] | None = None) -> None:
        """The arrays are by zone. `networks` has the zone of some client networks."""
        self._prefixes: dict[tuple[int, int], dict[int, int]] = {}  # By IP version and bits of the host.
        for network, zone in (networks or {}).items():
            parsed = ip_network(network)
            kind = parsed.version, parsed.max_prefixlen - parsed.prefixlen
            self._prefixes.setdefault(kind, {})[int(parsed.network_address) >> kind[1]] = zone
        self._prefixes = dict(sorted(self._prefixes.items()))
        self._zone_at = lru_cache(_REMEMBERED_ADDRESSES)(self._find_zone_at)
        self.position_m, self.operator = position_m, operator
        self._zones = {"": np.arange(len(operator))}
        self._zones |= {str(number + 1): np.flatnonzero(operator == number) for number in np.unique(operator)}
        self._trees = {key: KDTree(position_m[zones]) for key, zones in self._zones.items()}
        self._near = lru_cache(_REMEMBERED_CELLS)(self._find_near)

    def zone_of(self, position: str, address: str) -> int:
        """A position that cannot be read counts as none."""
        x, _, rest = position.partition(",")
        y, _, operator = rest.partition(",")
        try:
            x_m, y_m = point = float(x), float(y)
            if abs(x_m) + abs(y_m) < _FARTHEST_M:
                near = self._near(x_m // _CELL_M, y_m // _CELL_M, operator.strip())
                return min([(math.dist(point, place), zone) for place, zone in near])[1]
        except (ValueError, KeyError):
            pass
        return self._zone_at(address)

    def nearest(self, position_m: tuple[float, float], operator: int | None) -> int:
        """Of that operator's zones, if it has any."""
        key = str(operator + 1) if operator is not None and str(operator + 1) in self._zones else ""
        return int(self._zones[key][self._trees[key].query(position_m)[1]])

    def _find_zone_at(self, address: str) -> int:
        """That of the smallest network that has it, or else any by a stable hash."""
        if ip := ip_of(address):
            for (version, host_bits), zones in self._prefixes.items():
                if version == ip.version and (zone := zones.get(int(ip) >> host_bits)) is not None:
                    return zone
        return stable_hash(address) % len(self.operator)

    def _find_near(self, column: float, row: float, operator: str) -> list[tuple[list[float], int]]:
        """All that could be nearest to a point in this cell. The tree is too slow to ask for each user."""
        tree, middle = self._trees[operator], _CELL_M * np.array([column + 0.5, row + 0.5])
        zones = self._zones[operator][tree.query_ball_point(middle, tree.query(middle)[0] + 1.5 * _CELL_M)]
        return list(zip(self.position_m[zones].tolist(), zones.tolist(), strict=True))

    def position_of(self, zone: int) -> str:
        """As a user there would give it."""
        x_m, y_m = self.position_m[zone].tolist()
        return f"{x_m!r},{y_m!r},{self.operator[zone] + 1}"


class CacheSelector:
    def __init__(
        self, plan: SteeringPlan, held: Sequence[Mapping[str, int]], locator: ZoneLocator | None = None
    ) -> None:
        """`held` is by station, and may change at any time. An earlier plan's `locator` has zones cached."""
        self.plan, self._held = plan, held
        self.locator = locator or ZoneLocator(plan.zone_position_m, plan.zone_operator)
        self._routes = lru_cache(_REMEMBERED_ZONES)(self._find_routes)
        self._nearest = lru_cache(_REMEMBERED_ZONES)(self._find_nearest)

    def station_for(self, zone: int, url: str, dead: frozenset[int], draw: float | None = None) -> int | None:
        """`draw`, from 0 to 1, picks one of the zone's routes. Without it, chance does."""
        edges, routes = self._routes(zone)
        candidates = routes[bisect(edges, random.random() if draw is None else draw)] if edges else routes[0]
        best, least_s, origin_s = None, math.inf, self.plan.costs.origin_s
        # If no candidate has it, its size is unknown and does not matter.
        size_bytes = origin_s and max((self._held[one[0]].get(url, 1) for one in candidates), default=1)
        latency_s = origin_s and origin_s / size_bytes
        for station, hit_s, miss_s in candidates:
            cost_s = hit_s if url in self._held[station] else miss_s + latency_s
            if cost_s < least_s and station not in dead:
                best, least_s = station, cost_s
        return self._nearest(zone, dead) if best is None else best

    def ranking(self, zone: int, url: str, dead: frozenset[int], draw: float, most: int) -> list[int]:
        """The choice, then the choice if that one died, and so on."""
        stations: list[int] = []
        while len(stations) < most:
            if (station := self.station_for(zone, url, dead.union(stations), draw)) is None:
                break
            stations.append(station)
        return stations

    def key_of_range(self, zone: int, url: str, first_byte: int) -> str:
        """The slice that it starts in, if one of the zone's candidates holds that."""
        key, candidates = slice_key(url, first_byte), chain.from_iterable(self._routes(zone)[1])
        return key if any(key in self._held[station] for station, _, _ in candidates) else url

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

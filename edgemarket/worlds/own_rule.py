"""A reactive policy in Python, such as a user's own: a class that is told of each request, and says what to evict."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from edgemarket import plugins
from edgemarket.arrays import MB
from edgemarket.briefing.policy import Policy
from edgemarket.errors import InputError
from edgemarket.kernels.cache import online
from edgemarket.kernels.cache.routing import RouteTable
from edgemarket.kernels.cache.simulation import Requests, Served
from edgemarket.kernels.cache.stores import Changes
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Settings
from edgemarket.seeds import stable_hash, stream
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from edgemarket.worlds.replay import ReplayWorld

_BATCH = 32


@dataclass(frozen=True)
class RequestView:
    """A request just served, as given to a policy's `react(request)`. Objects larger than the cache are not shown."""

    station: str
    """The agent's name, such as `station/operator-1/s1`."""
    time_s: float
    """The request's time."""
    content: str
    """The content's id."""
    size_mb: float
    """The content's size. With `--cache-objects`, always 1."""
    hit: bool
    """Whether this station's own cache had all of the content."""
    cache_mb: float
    """The cache's size."""
    held: Mapping[str, float]
    """Each cached content's size in MB, in order of arrival. It already includes this content."""
    excess_mb: float
    """By how much `held` exceeds the cache's size."""
    station_id: str = ""
    """The id in the tables, such as `s1`."""


class OwnCache:
    """One cache under a user's class, or under one of the online learners."""

    def __init__(
        self, policy: pb.Plugin, settings: Settings, station: str, station_id: str, cache_bytes: int
    ) -> None:
        self._name = policy.name
        if learner := online.POLICIES.get(policy.name):
            random = stream(settings.seed, policy.name, stable_hash(station))
            self._rule: Any = learner(settings.reactive.tuning(policy.name), random)
        else:
            self._rule = plugins.create(policy, "react", {})
        self._station, self._station_id, self._cache_bytes, self._used_bytes = (
            station,
            station_id,
            cache_bytes,
            0,
        )
        self._held_mb: dict[str, float] = {}
        self.held_bytes: dict[str, int] = {}

    def request(self, time_s: float, content: str, size_bytes: int) -> list[str]:
        """Returns the contents whose bytes in the cache have changed."""
        if size_bytes > self._cache_bytes:
            return []
        had_bytes = self.held_bytes.get(content, 0)
        self._hold(content, size_bytes)
        excess_mb = max(self._used_bytes - self._cache_bytes, 0) / MB
        facts = time_s, content, size_bytes / MB, had_bytes == size_bytes, self._cache_bytes / MB
        evicted = self._ask(
            RequestView(self._station, *facts, MappingProxyType(self._held_mb), excess_mb, self._station_id)
        )
        for victim in evicted:
            self._hold(victim, 0)
        if self._used_bytes > self._cache_bytes:
            self._hold(content, had_bytes)
        return evicted + [content] * (self.held_bytes.get(content, 0) != had_bytes)

    def _ask(self, request: RequestView) -> list[str]:
        try:
            answer = self._rule.react(request)
            evicted = [answer] if isinstance(answer, str) else list(() if answer is None else answer)
            if unknown := [victim for victim in evicted if victim not in self.held_bytes]:
                raise ValueError(f"it evicts {unknown[0]!r}, which is not held")
        except (Exception, SystemExit) as error:
            where = f"at {self._station}, on the request for '{request.content}' at {request.time_s:g} s"
            raise InputError(f"'{self._name}' failed {where}: {plugins.describe(error)}") from None
        return evicted

    def _hold(self, content: str, size_bytes: int) -> None:
        self._used_bytes += size_bytes - self.held_bytes.get(content, 0)
        self.held_bytes[content], self._held_mb[content] = size_bytes, size_bytes / MB
        if not size_bytes:
            del self.held_bytes[content], self._held_mb[content]


class OwnRuleReplay(ReplayWorld):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        assert policy.react_class
        self._plugin = policy.react_class
        self._caches = [self._new_cache(station) for station in range(len(scenario.stations))]
        self._number_of = {name: number for number, name in enumerate(scenario.contents.ids)}

    def _new_cache(self, station: int) -> OwnCache:
        scenario, stations = self.scenario, self.scenario.stations
        names = scenario.agents[STATION + station], stations.ids[station]
        return OwnCache(self._plugin, scenario.settings, *names, int(stations.cache_bytes[station]))

    def _wipe(self, station: int) -> None:
        super()._wipe(station)
        self._caches[station] = self._new_cache(station)

    def _serve(self, plan: RouteTable, requests: Requests, changes: Changes) -> None:
        """Requests are routed a few at a time, and the routes hold until one is for a content that has since moved."""
        start, parts = 0, []
        while start < len(requests.number):
            some = requests.rows(slice(start, start + _BATCH))
            served = self.simulation.serve(plan, some, changes)
            told, changes = self._tell(some, served)
            parts.append([column[:told] for column in served])
            start += told
        parts.append([*self.simulation.serve(plan, requests.rows(slice(0)), changes)])
        self.note(requests, Served._make(map(np.concatenate, zip(*parts, strict=True))))

    def _tell(self, requests: Requests, served: Served) -> tuple[int, Changes]:
        """How many of them were routed rightly, and what the caches made of those."""
        ids, moved, rows, told = self.scenario.contents.ids, set[str](), list[int](), 0
        columns = served.station, requests.time_s, requests.content, requests.size_bytes
        for station, time_s, content, size_bytes in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            if ids[content] in moved:
                break
            cache, told = self._caches[station], told + 1
            for name in cache.request(time_s, ids[content], size_bytes):
                moved.add(name)
                rows += 0, station, self._number_of[name], cache.held_bytes.get(name, 0), 0
        return told, Changes.of(np.array(rows, np.int64))

"""Caching as online learning: gradient ascent, follow the perturbed leader, and Thompson sampling.

Each learns a priority for every content from one cache's requests. On a miss the cache evicts the lowest priorities,
which may be the newcomer's. So nothing is fetched but on a miss, and their backhaul compares with LRU's.
"""

import heapq
import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from edgemarket.arrays import Floats, Ints


class ServedRequest(Protocol):
    """What these read of a `RequestView`."""

    @property
    def content(self) -> str: ...
    @property
    def size_mb(self) -> float: ...
    @property
    def cache_mb(self) -> float: ...
    @property
    def excess_mb(self) -> float: ...


class OnlinePolicy(ABC):
    """Its arrays are by content, in order of first request, and grow as needed."""

    def __init__(self, tuning: float, random: np.random.Generator) -> None:
        self.tuning, self.random = tuning, random
        self.requests, self._asked_mb, self.cache_mb = 0, 0.0, 0.0
        self._number_of, self._names = dict[str, int](), list[str]()
        self.count, self.size_mb, self.noise, self.level = np.zeros((4, 0))
        self._held = np.empty(0, np.int64)

    @abstractmethod
    def priority(self, contents: Ints) -> Floats: ...

    def draw_noise(self, count: int) -> Floats:
        """A number for each new content, which it keeps."""
        return np.zeros(count)

    def learn(self, content: int, size_mb: float) -> None:
        self.count[content] += 1
        self.size_mb[content] = size_mb

    @property
    def cache_objects(self) -> float:
        """How many of the mean request's size fit."""
        return self.cache_mb * self.requests / self._asked_mb

    def react(self, request: ServedRequest) -> list[str]:
        content, self.cache_mb = self._number(request.content), request.cache_mb
        self.requests, self._asked_mb = self.requests + 1, self._asked_mb + request.size_mb
        self.learn(content, request.size_mb)
        if content not in self._held:
            self._held = np.append(self._held, content)
        if request.excess_mb <= 0:
            return []
        order = self._held[np.argsort(self.priority(self._held), kind="stable")]
        # Sizes are whole bytes, so half of one is more than any rounding.
        victims = order[: np.searchsorted(self.size_mb[order].cumsum(), request.excess_mb - 5e-7) + 1]
        if content in victims and self.size_mb[content] >= request.excess_mb:
            victims = np.array([content])
        self._held = self._held[~np.isin(self._held, victims)]
        return [self._names[victim] for victim in victims.tolist()]

    def _number(self, name: str) -> int:
        number = self._number_of.setdefault(name, len(self._names))
        if number == len(self._names):
            self._names.append(name)
        if number == len(self.count):
            more = np.zeros(max(number, 64))
            self.count, self.size_mb, self.level = (
                np.append(column, more) for column in (self.count, self.size_mb, self.level)
            )
            self.noise = np.append(self.noise, self.draw_noise(len(more)))
        return number


class PerturbedLeader(OnlinePolicy):
    """After Bhattacharjee, Banerjee and Sinha: count + tuning x √(requests / cache_objects) x a normal number."""

    def draw_noise(self, count: int) -> Floats:
        return self.random.normal(size=count)

    def priority(self, contents: Ints) -> Floats:
        scale = self.tuning * math.sqrt(self.requests / self.cache_objects)
        return np.asarray(self.count[contents] + scale * self.noise[contents])


class ThompsonSampling(OnlinePolicy):
    """A fresh draw of the contents' shares from their Dirichlet posterior. The prior is `tuning` requests for each."""

    def priority(self, contents: Ints) -> Floats:
        return self.random.gamma(self.tuning + self.count[contents])


class GradientAscent(OnlinePolicy):
    """After Paschos, Destounis, Vigneri and Iosifidis. It learns what fraction of each content to hold.

    A request raises its content's fraction by tuning x √(2 cache_objects / requests). Then all fractions fall by one
    amount, within 0 and 1, until they fit: the projection, in the norm that weighs each content by its size. A
    content's priority is its fraction less a uniform number, so its chance to be held is about its fraction.

    A fraction is its `level` less the sum of all falls, so a request touches only the contents that reach 0.
    """

    def __init__(self, tuning: float, random: np.random.Generator) -> None:
        super().__init__(tuning, random)
        self._fallen = self._used_mb = self._positive_mb = 0.0
        self._positive: dict[int, float] = {}  # The level of each content whose fraction is above 0.
        self._by_level: list[tuple[float, int]] = []  # A heap of those, with outdated entries.

    def draw_noise(self, count: int) -> Floats:
        return self.random.random(count)

    def fraction(self, contents: Ints) -> Floats:
        return np.maximum(self.level[contents] - self._fallen, 0.0)

    def priority(self, contents: Ints) -> Floats:
        return self.fraction(contents) - self.noise[contents]

    def learn(self, content: int, size_mb: float) -> None:
        fraction = 0.0
        if content in self._positive:
            fraction = self._positive.pop(content) - self._fallen
            self._used_mb -= fraction * self.size_mb.item(content)
            self._positive_mb -= self.size_mb.item(content)
        super().learn(content, size_mb)
        fraction = self._projected(
            fraction + self.tuning * math.sqrt(2 * self.cache_objects / self.requests), size_mb
        )
        self._used_mb, self._positive_mb = self._used_mb + fraction * size_mb, self._positive_mb + size_mb
        self.level[content] = self._positive[content] = self._fallen + fraction
        heapq.heappush(self._by_level, (self._positive[content], content))

    def _projected(self, raised: float, size_mb: float) -> float:
        """Lower the others, from one bend of the sum to the next, and return the raised fraction."""
        while self._positive and (excess_mb := self._used_mb + size_mb * min(raised, 1) - self.cache_mb) > 0:
            level, weakest = self._by_level[0]
            if self._positive.get(weakest) != level:
                heapq.heappop(self._by_level)
                continue
            to_fit = excess_mb / (self._positive_mb + size_mb * (raised <= 1))
            to_zero, to_cap = level - self._fallen, raised - 1 if raised > 1 else math.inf
            fall = min(to_fit, to_zero, to_cap)
            self._fallen, self._used_mb = self._fallen + fall, self._used_mb - fall * self._positive_mb
            raised = 1.0 if fall == to_cap else raised - fall
            if fall == to_zero:
                del self._positive[weakest]
                self._positive_mb -= self.size_mb.item(weakest)
            elif fall == to_fit:
                break
        return min(raised, 1.0)


POLICIES: dict[str, type[OnlinePolicy]] = {
    "oga": GradientAscent,
    "ftpl": PerturbedLeader,
    "thompson": ThompsonSampling,
}

"""Single requests for a scenario that has no trace, drawn from its demand a short span of time at a time.

Every kind is a Poisson process whose rate follows from the scenario's demand. docs/reference/workloads.md defines them.
A span's requests depend only on the seed and the spans before it, so a longer run starts as a shorter one does,
and, but for the kind `demand`, the length of an epoch changes no request.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.readers.workload.movement import Movement
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.workload.demand import DemandSource
from edgemarket.scenario.workload.mobility import Commuters, ListedUsers, Users
from edgemarket.scenario.workload.sampling import DemandSampler
from edgemarket.seeds import stream

Random = np.random.Generator

_SPAN_REQUESTS, _SPAN_CROWDS = 20_000, 4
_LIVES_FOLLOWED = 12  # A content that fades has six millionths of its requests left by then.


class GeneratedRequests(NamedTuple):
    time_s: Floats
    place: Floats  # Rows of x, y and operator.
    entry: Ints  # In the catalogue. It gives the size and the provider.
    birth: Ints  # 0 for that content itself. A content that was born in the run has its number, from 1.
    user: Ints  # -1 if users are not told apart.

    def rows(self, some: Ints) -> "GeneratedRequests":
        return GeneratedRequests._make(column[some] for column in self)


class Shots(NamedTuple):
    """Contents whose rate of requests starts at birth, and then falls exponentially."""

    birth: Ints
    born_s: Floats
    entry: Ints
    zone: Ints  # Where it starts, if it is local.
    requests: Floats  # Expected, over its whole life.


class Workload:
    """Steady demand: that of the first epoch, for ever."""

    longest_span_s = math.inf

    def __init__(self, settings: Settings, demand: DemandSource, movement: Movement | None) -> None:
        self._settings, self._demand, self._movement = settings, demand, movement
        self.sampler = DemandSampler(demand.at(0), demand.zones)

    def edges_s(self) -> Iterator[float]:
        """Of the spans, without end."""
        return count(0.0, min(_SPAN_REQUESTS / self.sampler.rate_per_s, self.longest_span_s))

    def between(self, start_s: float, end_s: float, random: Random) -> list[GeneratedRequests]:
        time_s = self._arrivals(start_s, end_s, random)
        zone = self.sampler.zones(len(time_s), random)
        return [self._requests(time_s, zone, self.sampler.contents(zone, random), 0 * zone)]

    def _arrivals(self, start_s: float, end_s: float, random: Random) -> Floats:
        return random.uniform(start_s, end_s, random.poisson(self.sampler.rate_per_s * (end_s - start_s)))

    def _requests(self, time_s: Floats, zone: Ints, entry: Ints, birth: Ints) -> GeneratedRequests:
        return GeneratedRequests(time_s, self.sampler.place[zone], entry, birth, np.full(len(zone), -1))


class EachEpoch(Workload):
    """The demand that the formula is given, with its daily curve and its drift."""

    def edges_s(self) -> Iterator[float]:
        epoch_s = self._settings.epoch_s
        yield 0.0
        for epoch in count():
            self.sampler = DemandSampler(self._demand.at(epoch), self._demand.zones)
            spans = int(self.sampler.rate_per_s * epoch_s / _SPAN_REQUESTS) + 1
            yield from np.linspace(epoch * epoch_s, (epoch + 1) * epoch_s, spans + 1)[1:].tolist()


@dataclass
class Births:
    """A Poisson process of shots, which is in its steady state from time 0."""

    rate_per_s: float
    life_s: float
    sampler: DemandSampler
    alive: Shots | None = None
    _born: int = 0

    def newborn(self, start_s: float, end_s: float, random: Random) -> Shots:
        """Each is like a random entry of the catalogue. The caller says how much it is asked for."""
        start_s = start_s or -_LIVES_FOLLOWED * self.life_s
        born = random.poisson(self.rate_per_s * (end_s - start_s))
        birth, self._born = self._born + 1 + np.arange(born), self._born + born
        entry = random.integers(len(self.sampler.demand.size_bytes), size=born)
        born_s = np.sort(random.uniform(start_s, end_s, born))
        return Shots(birth, born_s, entry, self.sampler.zones(born, random), np.zeros(born))

    def asked(self, new: Shots, start_s: float, end_s: float, random: Random) -> tuple[Floats, Shots]:
        """The time of each request for these and the earlier ones, and its shot."""
        shots = Shots._make(map(np.append, self.alive or (column[:0] for column in new), new))
        self.alive = Shots._make(c[shots.born_s > end_s - _LIVES_FOLLOWED * self.life_s] for c in shots)
        # The parts of its requests that each has yet to get, as the span starts and as it ends.
        before, after = (
            np.exp(-np.maximum(at_s - shots.born_s, 0) / self.life_s) for at_s in (start_s, end_s)
        )
        row = np.repeat(np.arange(len(before)), random.poisson(shots.requests * (before - after)))
        time_s = shots.born_s[row] - self.life_s * np.log(random.uniform(after[row], before[row]))
        return np.clip(time_s, start_s, np.nextafter(end_s, 0)), Shots._make(column[row] for column in shots)


class ShotNoise(Workload):
    """A catalogue's worth of contents is born in each lifetime, and each is as popular as the entry that it is like."""

    def __init__(self, settings: Settings, demand: DemandSource, movement: Movement | None) -> None:
        super().__init__(settings, demand, movement)
        self.longest_span_s = life_s = settings.workload.life_s
        self._births = Births(len(self.sampler.demand.size_bytes) / life_s, life_s, self.sampler)

    def between(self, start_s: float, end_s: float, random: Random) -> list[GeneratedRequests]:
        sampler, new = self.sampler, self._births.newborn(start_s, end_s, random)
        new.requests[:] = sampler.demand.popularity[new.entry] * sampler.rate_per_s * self._births.life_s
        time_s, shot = self._births.asked(new, start_s, end_s, random)
        return [self._requests(time_s, sampler.zones_asking_for(shot.entry, random), shot.entry, shot.birth)]


class FlashCrowds(Workload):
    """Steady demand, and now and then a rush for one new content around one zone."""

    def __init__(self, settings: Settings, demand: DemandSource, movement: Movement | None) -> None:
        super().__init__(settings, demand, movement)
        self._terms = terms = settings.workload
        self._births = Births(terms.crowds_per_hour / 3600, terms.crowd_s, self.sampler)
        self.longest_span_s = _SPAN_CROWDS / self._births.rate_per_s

    def between(self, start_s: float, end_s: float, random: Random) -> list[GeneratedRequests]:
        terms, new = self._terms, self._births.newborn(start_s, end_s, random)
        new.requests[:] = [terms.crowd_factor * terms.crowd_s * self._around(one).sum() for one in new.zone]
        time_s, shot = self._births.asked(new, start_s, end_s, random)
        zone = np.empty_like(shot.zone)
        for centre in np.unique(shot.zone).tolist():
            rate_per_s, rows = self._around(centre), shot.zone == centre
            zone[rows] = random.choice(len(rate_per_s), rows.sum(), p=rate_per_s / rate_per_s.sum())
        return [
            *super().between(start_s, end_s, random),
            self._requests(time_s, zone, shot.entry, shot.birth),
        ]

    def _around(self, centre: int) -> Floats:
        """Each zone's usual rate, if it is within a crowd's radius."""
        offset_m = self.sampler.place[:, :2] - self.sampler.place[centre, :2]
        return np.asarray(
            self.sampler.demand.rate_per_s * (np.hypot(*offset_m.T) <= self._terms.crowd_radius_m)
        )


class Mobility(Workload):
    """All users ask equally often, each with the taste of its home."""

    def __init__(self, settings: Settings, demand: DemandSource, movement: Movement | None) -> None:
        super().__init__(settings, demand, movement)
        terms = settings.workload
        self.users: Users = (
            ListedUsers(self.sampler, movement)
            if movement
            else Commuters(self.sampler, terms.users, terms.day_s, stream(settings.seed, "commuters"))
        )

    def between(self, start_s: float, end_s: float, random: Random) -> list[GeneratedRequests]:
        time_s = self._arrivals(start_s, end_s, random)
        user = random.integers(len(self.users.home), size=len(time_s))
        place, inside = self.users.at(user, time_s)
        entry = self.sampler.contents(self.users.home[user], random)
        return [GeneratedRequests(time_s, place, entry, 0 * user, user).rows(np.flatnonzero(inside))]


_KINDS = {
    "demand": EachEpoch,
    "zipf": Workload,
    "shot-noise": ShotNoise,
    "flash-crowd": FlashCrowds,
    "mobility": Mobility,
}


def generate(
    settings: Settings, demand: DemandSource, movement: Movement | None, epochs: int
) -> Iterator[GeneratedRequests]:
    """In order of time."""
    kind, duration_s, random = (
        settings.workload_kind,
        epochs * settings.epoch_s,
        stream(settings.seed, "requests"),
    )
    assert kind
    _check_size(settings, demand, duration_s)
    workload = _KINDS[kind](settings, demand, movement)
    for start_s, end_s in pairwise(workload.edges_s()):
        parts = workload.between(start_s, end_s, random)
        every = GeneratedRequests._make(map(np.concatenate, zip(*parts, strict=True)))
        yield every.rows(np.argsort(every.time_s, kind="stable")[: (every.time_s < duration_s).sum()])
        if end_s >= duration_s:
            return


def _check_size(settings: Settings, demand: DemandSource, duration_s: float) -> None:
    first, kind, terms = demand.at(0), settings.workload_kind, settings.workload
    requests = first.rate_per_s.sum() * duration_s
    if not requests and kind != "demand":
        raise InputError(f"workload: {kind} takes its rates from the first epoch's demand, and that is 0.")
    if requests > limits.REQUESTS:
        raise InputError(
            f"workload: about {requests:.3g} requests are above the limit of {limits.REQUESTS:,}. "
            f"Lower epochs, or the demand."
        )
    lives, each, key = {
        "shot-noise": (duration_s / terms.life_s, len(first.size_bytes), "Raise life_s"),
        "flash-crowd": (
            duration_s / terms.crowd_s,
            terms.crowds_per_hour * terms.crowd_s / 3600,
            "Lower crowds_per_hour or crowd_s",
        ),
    }.get(str(kind), (0.0, 0.0, ""))
    if (births := (lives + _LIVES_FOLLOWED) * each) > limits.BIRTHS:
        raise InputError(
            f"workload: {births:.3g} new contents are above the limit of {limits.BIRTHS:,}. {key}."
        )

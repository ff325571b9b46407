"""Users who move. Each keeps the taste of a home zone, wherever it is."""

from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.readers.workload.movement import Movement
from edgemarket.scenario.workload.sampling import DemandSampler, RowSampler

# When commuters leave home and work, as parts of a day: around 08:00 and 18:00, give or take an hour.
_LEAVING, _SPREAD = np.array([[8 / 24], [18 / 24]]), 1 / 24


class Users(Protocol):
    home: Ints  # Each one's zone.

    def at(self, user: Ints, time_s: Floats) -> tuple[Floats, Bools]:
        """Their places, as in a trace, and whether those are within the network."""


class Commuters:
    """Homes and workplaces are drawn in proportion to demand. A user's two are of one operator."""

    def __init__(self, sampler: DemandSampler, count: int, day_s: float, random: np.random.Generator) -> None:
        self._place, self._day_s = sampler.place, day_s
        self.home, operator = sampler.zones(count, random), sampler.place[:, 2].astype(np.int64)
        self.work = RowSampler.by_label(operator, sampler.demand.rate_per_s).draw(operator[self.home], random)
        self._leaves_home, self._leaves_work = random.normal(_LEAVING, _SPREAD, (2, count))

    def at(self, user: Ints, time_s: Floats) -> tuple[Floats, Bools]:
        part_of_day = time_s / self._day_s % 1
        at_work = (self._leaves_home[user] <= part_of_day) & (part_of_day < self._leaves_work[user])
        return self._place[np.where(at_work, self.work[user], self.home[user])], np.ones(len(user), bool)


class ListedUsers:
    """A user is at its first row's place from the start. Its home is the zone with demand nearest to that."""

    def __init__(self, sampler: DemandSampler, movement: Movement) -> None:
        self._movement, self._times_s = movement, np.unique(movement.time_s)
        self._first = np.unique(movement.user, return_index=True)[1]
        self._keys = self._key(movement.user, movement.time_s)
        busy = np.flatnonzero(sampler.demand.rate_per_s)
        self.home = busy[KDTree(sampler.place[busy, :2]).query(movement.place[self._first, :2])[1]]

    def _key(self, user: Ints, time_s: Floats) -> Ints:
        """It sorts by user, then time."""
        return user * (len(self._times_s) + 1) + np.searchsorted(self._times_s, time_s, side="right")

    def at(self, user: Ints, time_s: Floats) -> tuple[Floats, Bools]:
        last = np.searchsorted(self._keys, self._key(user, time_s), side="right") - 1
        row = np.maximum(last, self._first[user])
        return self._movement.place[row], self._movement.inside[row]

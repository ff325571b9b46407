"""Zones: the places where users are."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Floats, Ints
from edgemarket.readers.sites import Stations

FARTHEST_USER_M = 400  # From a lone station; a small one's rate is down to a few Mbit/s there.


@dataclass(frozen=True)
class Zones:
    position_m: Floats
    operator: Ints
    weight: Floats  # Relative traffic, or area in m² in the overlap model.

    def __len__(self) -> int:
        return len(self.operator)

    def by_weight(self, total: float) -> Floats:
        return np.asarray(total * self.weight / self.weight.sum())


def gaps_m(stations: Stations, rank: int) -> Floats:
    """From each station to the `rank`-th nearest other site of its operator; infinite if there is none."""
    gap_m = np.empty(len(stations))
    for operator in range(len(stations.operators)):
        mine = stations.operator == operator
        sites = np.unique(stations.position_m[mine], axis=0)
        nth = np.clip(len(sites), 2, rank + 1)  # The nearest site is the station's own.
        gap_m[mine] = np.ravel(KDTree(sites).query(stations.position_m[mine], [nth])[0])
    return gap_m


def taste_region(position_m: Floats, stations: Stations, regions: int) -> Ints:
    """Tiles over the sites' bounding box, as near square as `regions` allows."""
    low = stations.position_m.min(axis=0)
    high = stations.position_m.max(axis=0)
    rows = max(divisor for divisor in range(1, int(np.sqrt(regions)) + 1) if regions % divisor == 0)
    shape = np.array([regions // rows, rows])
    tile = np.clip((position_m - low) / np.maximum(high - low, 1.0) * shape, 0, shape - 1).astype(np.int64)
    return np.asarray(tile[:, 1] * shape[0] + tile[:, 0])

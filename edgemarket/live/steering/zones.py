"""From what a request says of its user to a zone."""

import math
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Floats, Ints
from edgemarket.seeds import stable_hash

HEADER = "X-Position"
_FARTHEST_M = 1e9
_CELL_M, _REMEMBERED_CELLS = 32, 2**16


class ZoneLocator:
    def __init__(self, position_m: Floats, operator: Ints) -> None:
        """By zone."""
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

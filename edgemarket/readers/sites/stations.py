"""A network's stations."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.readers.options import SiteOptions
from edgemarket.readers.sites.places import Frame

OUTSIDE = -1  # In place of a station that a crop left out.


class Circle(NamedTuple):
    x_m: float
    y_m: float
    radius_m: float

    def distance_m(self, position_m: Floats) -> Floats:
        """From its centre."""
        return np.asarray(np.hypot(position_m[:, 0] - self.x_m, position_m[:, 1] - self.y_m))


@dataclass(frozen=True)
class Stations:
    ids: list[str]
    operators: list[str]
    operator: Ints
    position_m: Floats
    macro: Bools
    cache_bytes: Ints
    backhaul_bps: Floats
    frame: Frame
    hub_names: list[str] | None = None  # As the site list has them, if it does. Some may be empty.
    crop: Circle | None = None
    rows: Ints | None = None  # How many of the site list's each stands for.
    # What else demand may call a station: the id of a row that was merged into it, or one that it shares with others.
    other_ids: dict[str, list[int]] = field(default_factory=dict)
    cropped_ids: "pd.Series[str] | None" = None
    id_rank: Ints | None = None  # Of the least id among its rows; 0 if the list has no ids.
    listed_at: Ints | None = None  # Each one's place in the order of the site list, once they are sorted.
    installed_bytes: Ints | None = None  # The caches as they were before a deal closed some.

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def is_listed(self) -> bool:
        """Or else generated."""
        return self.rows is not None

    @property
    def by_name(self) -> dict[str, list[int]]:
        """Those that each name may mean."""
        return {name: [number] for number, name in enumerate(self.ids)} | self.other_ids

    def inside(self, position_m: Floats) -> Bools:
        circle = self.crop or Circle(0.0, 0.0, np.inf)
        return circle.distance_m(position_m) <= circle.radius_m


def tier_defaults(macro: Bools, options: SiteOptions) -> tuple[Floats, Floats]:
    """Cache in MB and backhaul in Mbit/s."""
    return (
        np.where(macro, options.macro_cache_mb, options.cache_mb).astype(np.float64),
        np.where(macro, options.macro_backhaul_mbps, options.backhaul_mbps).astype(np.float64),
    )

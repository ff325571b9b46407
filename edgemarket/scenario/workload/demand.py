"""What users ask for in each epoch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.demand import DemandTable
from edgemarket.scenario.network.zones import Zones


@dataclass(frozen=True)
class EpochDemand:
    """Kept in factors: a rate for each zone, and a row of shares for each taste."""

    rate_per_s: Floats
    taste: Ints
    share: csr_array  # Tastes x contents.
    size_bytes: Ints
    users: Floats | None = None

    @cached_property
    def popularity(self) -> Floats:
        by_taste = sum_by(self.taste, self.rate_per_s, self.share.shape[0])
        return np.asarray(self.share.T @ by_taste / (by_taste.sum() or 1.0))

    @property
    def taste_count(self) -> int:
        return int(self.share.shape[0])

    @property
    def mean_bytes(self) -> float:
        return float((self.popularity * self.size_bytes).sum())


class DemandSource(Protocol):
    zones: Zones
    notes: list[str]

    def at(self, epoch: int) -> EpochDemand: ...


class GivenDemand:
    """Rows for the same place and content add up. Each zone has a taste of its own."""

    def __init__(self, table: DemandTable, contents: Contents) -> None:
        self._table, self._contents = table, contents
        self.zones = Zones(table.zone_position_m, table.zone_operator, np.ones(len(table.zone_operator)))
        self.notes: list[str] = []

    def at(self, epoch: int) -> EpochDemand:
        table = self._table
        rows = np.flatnonzero(((table.epoch == epoch) | (table.epoch < 0)) & (table.rate_per_s > 0))
        zone, rate_per_s = table.zone[rows], table.rate_per_s[rows]
        total_per_s = sum_by(zone, rate_per_s, len(self.zones))
        shape = (len(self.zones), len(self._contents))
        share = csr_array((rate_per_s / total_per_s[zone], (zone, table.content[rows])), shape=shape)
        return EpochDemand(total_per_s, np.arange(len(self.zones)), share, self._contents.size_bytes)

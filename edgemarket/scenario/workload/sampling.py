"""Drawing single requests from an epoch's demand."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.scenario.network.zones import Zones
from edgemarket.scenario.workload.demand import EpochDemand


class RowSampler:
    """Draws a column from a row of a table, in proportion to the row's entries."""

    def __init__(self, weights: csr_array) -> None:
        weights = weights.copy()
        weights.eliminate_zeros()
        self._first, self._column = weights.indptr, weights.indices.astype(np.int64)
        self._edges = np.append(0.0, weights.data.cumsum())

    @classmethod
    def by_label(cls, label: Ints, weight: Floats) -> "RowSampler":
        """Each label's row has the positions that carry it."""
        return cls(csr_array((weight, (label, np.arange(len(label))))))

    def draw(self, row: Ints, random: np.random.Generator) -> Ints:
        first, end = self._first[row], self._first[row + 1]
        point = self._edges[first] + random.random(len(row)) * (self._edges[end] - self._edges[first])
        return np.asarray(self._column[np.clip(np.searchsorted(self._edges, point) - 1, first, end - 1)])


class DemandSampler:
    def __init__(self, demand: EpochDemand, zones: Zones) -> None:
        self.demand, self.rate_per_s = demand, float(demand.rate_per_s.sum())
        self.place = np.column_stack([zones.position_m, zones.operator])  # By zone, as in a trace.
        self._content_of_taste = RowSampler(demand.share)

    def zones(self, count: int, random: np.random.Generator) -> Ints:
        return self._zone_of_all.draw(np.zeros(count, np.int64), random)

    def contents(self, zone: Ints, random: np.random.Generator) -> Ints:
        """One that the users of each of these zones ask for."""
        return self._content_of_taste.draw(self.demand.taste[zone], random)

    def zones_asking_for(self, content: Ints, random: np.random.Generator) -> Ints:
        return self._zone_of_taste.draw(self._taste_of_content.draw(content, random), random)

    @cached_property
    def _zone_of_all(self) -> RowSampler:
        return RowSampler.by_label(0 * self.demand.taste, self.demand.rate_per_s)

    @cached_property
    def _zone_of_taste(self) -> RowSampler:
        return RowSampler.by_label(self.demand.taste, self.demand.rate_per_s)

    @cached_property
    def _taste_of_content(self) -> RowSampler:
        demand = self.demand
        taste_per_s = sum_by(demand.taste, demand.rate_per_s, demand.taste_count)
        return RowSampler(csr_array(demand.share.multiply(taste_per_s[:, None]).T))

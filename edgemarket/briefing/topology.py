"""The network as it stands in an epoch: who is up, and which stations can serve each zone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgemarket.arrays import Bools, Ints, groups
from edgemarket.scenario.coverage import Coverage
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.addresses import STATION


@dataclass(frozen=True)
class Topology:
    scenario: Scenario
    down: frozenset[int] = frozenset()  # Addresses.

    def is_up(self, role: int, count: int) -> Bools:
        return ~np.isin(role + np.arange(count), list(self.down))

    @cached_property
    def up(self) -> Bools:
        return self.is_up(STATION, len(self.scenario.stations))

    @cached_property
    def coverage(self) -> Coverage:
        return self.scenario.population.cover(self.scenario.demand.zones, self.up, self.scenario.network)

    @cached_property
    def own_zones(self) -> list[Ints]:
        """By station: where it is the strongest."""
        return groups(self.coverage.station[:, 0], len(self.up))

    @cached_property
    def networks(self) -> list[Ints]:
        """The live stations of each operator, or of operators that share."""
        stations = self.scenario.stations
        network = np.where(self.up, self.scenario.network[stations.operator], -1)
        return [members for members in groups(network, len(stations.operators)) if len(members)]

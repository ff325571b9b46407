"""Users of the cluster model."""

from edgemarket.arrays import Floats
from edgemarket.scenario.populations.base import Population
from edgemarket.scenario.zones import Zones


class ClusterPopulation(Population):
    def peak_traffic(self, zones: Zones) -> Floats:
        return self.peak_loads() * self.settings.cluster.service_per_s

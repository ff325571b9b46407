"""Users of the queue model, with traffic in bits a second."""

from dataclasses import replace

from edgemarket.arrays import MB, Floats
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.populations.base import Population
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.zones import Zones


def mean_request_bytes(settings: Settings, demand: EpochDemand) -> float:
    return MB * (settings.queue.mean_size_mb or 0) or demand.mean_bytes


class QueuePopulation(Population):
    def peak_traffic(self, zones: Zones) -> Floats:
        return self.peak_loads() * self.settings.queue.radio_mbps * 1e6 / self.settings.queue.origin_factor

    def as_requests(
        self, traffic: EpochDemand, zones: Zones, epoch: int, requests_per_user: float
    ) -> EpochDemand:
        mean_bytes = mean_request_bytes(self.settings, traffic) or 1.0
        return replace(traffic, rate_per_s=traffic.rate_per_s / (8 * mean_bytes))

"""What stations of the queue model are told."""

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.briefing.by_group import GroupBriefer
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.populations.queue import mean_request_bytes
from edgemarket.scenario.settings import QueueSettings
from edgemarket.wire import setup_pb2
from edgemarket.wire.packing import pack_f64


def route_bps(queue: QueueSettings) -> Floats:
    return queue.radio_mbps * 1e6 / np.array([1, queue.peer_factor, queue.origin_factor])


class QueueBriefer(GroupBriefer):
    def group_size(self) -> int:
        return self.settings.queue.group_size

    def set_up_model(self, setup: setup_pb2.StationSetup, group: Ints) -> None:
        setup.queue.route_bps = pack_f64(route_bps(self.settings.queue))

    def mean_bytes(self, demand: EpochDemand) -> float:
        return mean_request_bytes(self.settings, demand)

    def assumptions(self) -> list[str]:
        return (
            []
            if self.settings.queue.mean_size_mb
            else ["queue: service times use the mean size of a request."]
        )

"""What stations of the cluster model are told."""

from edgemarket.arrays import Ints
from edgemarket.briefing.by_group import GroupBriefer
from edgemarket.wire import setup_pb2


class ClusterBriefer(GroupBriefer):
    def group_size(self) -> int:
        return self.settings.cluster.group_size

    def set_up_model(self, setup: setup_pb2.StationSetup, group: Ints) -> None:
        cluster = self.settings.cluster
        setup.cluster.CopyFrom(
            setup_pb2.ClusterSetup(
                service_per_s=cluster.service_per_s,
                origin_s=cluster.origin_s,
                link_bps=cluster.link_mbps * 1e6,
                offload_limit=cluster.offload_limit,
                largest=cluster.rule == "paper",
            )
        )

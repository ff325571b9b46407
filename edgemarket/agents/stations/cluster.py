"""A station of the cluster model. The first in each cluster shares the contents out."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.peers import PeerStation
from edgemarket.models import cluster
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import i32, i64, pack_i32


class ClusterStation(PeerStation):
    def _cluster(self) -> cluster.Cluster:
        model, shortlist = self.setup.cluster, self.contents.shortlist
        arrivals_per_s = float(self.rate_per_s[self.order].sum())
        limit = model.offload_limit
        if arrivals_per_s and not model.HasField("offload_limit"):
            traffic_bps = (self.rate_per_s * shortlist.provider_bits[self.taste].sum(axis=1))[
                self.order
            ].sum()
            limit = cluster.offload_limit(model.link_bps, len(self.order), traffic_bps)
        return cluster.Cluster(
            rate=self.group_demand()[0],
            arrivals_per_s=arrivals_per_s or np.finfo(float).tiny,
            size_bytes=shortlist.size_bytes,
            cache_bytes=i64(self.setup.cache_bytes)[self.order],
            service_per_s=model.service_per_s,
            origin_s=model.origin_s,
            offload_limit=limit,
        )

    def on_plan(self, sender: int, plan: pb.Plan) -> None:
        group = self._cluster()
        if plan.rule == "uniform":
            held = cluster.uniform(group)
        else:
            held = cluster.share_out(group, self.setup.cluster.largest)
        for member, cache in zip(self.neighbours[self.order].tolist(), held, strict=True):
            self.send((STATION + member,), pb.Share(contents=pack_i32(np.flatnonzero(cache))))

    def on_share(self, sender: int, share: pb.Share) -> None:
        contents = np.unique(i32(share.contents))
        if sender != STATION + self.neighbours.min():
            raise Refusal("it is not the first of this cluster")
        known = contents.max(initial=-1) < self.items.count
        if not known or self.items.size_bytes[contents].sum() > self.cache_bytes:
            raise Refusal("it names an unknown content, or does not fit")
        self.replace(contents)

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        group = self._cluster()
        _, offloaded = group.shares(self.held[self.order])
        queue_s = group.queue_s(offloaded)
        outcome = self.route_outcome(np.array([queue_s, 2 * queue_s, group.origin_s]))
        outcome.load = group.load(offloaded)
        outcome.figures["distinct_contents"] = self.held.any(axis=0).sum()
        outcome.figures["offloaded_share"] = offloaded
        outcome.figures["offload_limit"] = group.offload_limit
        self.report(outcome)

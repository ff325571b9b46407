"""A station of the cluster model. The first in each cluster shares the contents out."""

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.peers import Peers
from edgemarket.agents.station.placement import Ranker
from edgemarket.agents.station.site import Site
from edgemarket.kernels.delay import cluster
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION


def parts(site: Site) -> tuple[object, ...]:
    cache = Cache(site)
    return cache, Ranker(site, cache), ClusterRouter(site, cache)


class ClusterRouter:
    def __init__(self, site: Site, cache: Cache) -> None:
        self._site, self._cache, self._peers = site, cache, Peers(site)

    def _cluster(self) -> cluster.Cluster:
        site, order = self._site, self._peers.order
        model, shortlist = site.setup.cluster, site.shortlist
        arrivals_per_s = float(site.rate_per_s[order].sum())
        limit = model.offload_limit
        if arrivals_per_s and not model.HasField("offload_limit"):
            traffic_bps = (site.rate_per_s * shortlist.request_bits[site.taste])[order].sum()
            limit = cluster.offload_limit(model.link_bps, len(order), traffic_bps)
        return cluster.Cluster(
            rate=self._peers.rates_per_s()[0],
            arrivals_per_s=arrivals_per_s or np.finfo(float).tiny,
            size_bytes=shortlist.size_bytes,
            cache_bytes=self._site.setup.cache_bytes[order],
            service_per_s=model.service_per_s,
            origin_s=model.origin_s,
            offload_limit=limit,
        )

    def on_plan(self, sender: int, plan: pb.Plan) -> None:
        site, group = self._site, self._cluster()
        if plan.rule == "uniform":
            held = cluster.uniform(group)
        else:
            held = cluster.share_out(group, site.setup.cluster.largest)
        for member, cache in zip(site.neighbours[self._peers.order].tolist(), held, strict=True):
            site.outbox.send((STATION + member,), pb.Share(contents=np.flatnonzero(cache)))

    def on_share(self, sender: int, share: pb.Share) -> None:
        contents, items = np.unique(share.contents), self._cache.items
        if sender != STATION + self._site.neighbours.min():
            raise Refusal("it is not the first of this cluster")
        known = contents.max(initial=-1) < items.count
        if not known or items.size_bytes[contents].sum() > self._site.cache_bytes:
            raise Refusal("it names an unknown content, or does not fit")
        self._cache.replace(contents)

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        group, held = self._cluster(), self._cache.held
        _, offloaded = group.shares(held[self._peers.order])
        queue_s = group.queue_s(offloaded)
        outcome = self._peers.measure(held, np.array([queue_s, 2 * queue_s, group.origin_s]))
        outcome.load = group.load(offloaded)
        outcome.figures["distinct_contents"] = held.any(axis=0).sum()
        outcome.figures["offloaded_share"] = offloaded
        outcome.figures["offload_limit"] = group.offload_limit
        self._site.outbox.report(outcome)

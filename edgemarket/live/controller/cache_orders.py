"""A station's standing order as its sidecar takes it: with URLs in place of numbers."""

from collections.abc import Sequence

import numpy as np

from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.live.sidecar.inventory import InventoryReplica
from edgemarket.live.urls import is_shareable
from edgemarket.readers.workload.contents import Contents
from edgemarket.wire import typed_pb2 as pb


def cache_order(
    terms: pb.CacheTerms,
    orders: Orders,
    station: int,
    contents: Contents,
    replicas: Sequence[InventoryReplica],
) -> pb.CacheOrder:
    """`replicas` are by station. Contents whose URLs have been forgotten are left out."""
    listed, ahead = (slice(*first[station : station + 2]) for first in (orders.first, orders.first_prefetch))
    content, candidates, weight = orders.content[listed], orders.prefetch[ahead], orders.weight[station]
    rows = [
        row for row, number in enumerate(content.tolist()) if number < len(contents) and contents.ids[number]
    ]
    content, share = content[rows], orders.share[listed][rows]
    # So that a sidecar of an earlier release still ranks by the weights.
    if not replicas[station].view.knows_weights:
        share *= weight[contents.provider[content]] / (weight.mean() or 1.0)
    given = pb.CacheOrder(
        terms=terms,
        order=pb.StandingOrder(
            content=range(len(rows)),
            share=share,
            probation_share=orders.probation_share[station],
            request_share=orders.request_share[station],
            wish=np.searchsorted(content, candidates[np.isin(candidates, content)]),
            fetch_share=orders.fetch_share[station],
        ),
        urls=[contents.ids[number] for number in content.tolist()],
        size_bytes=contents.size_bytes[content],
        provider=contents.provider[content],
        providers=contents.providers,
        near=[pb.Urls(urls=filter(is_shareable, replicas[other].held)) for other in terms.near.tolist()],
        weight=weight,
        own_floor=orders.own_floor[station],
    )
    given.terms.lease_bytes = given.terms.lease_floor = 0 * weight  # Such a sidecar requires these.
    return given

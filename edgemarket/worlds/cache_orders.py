"""From a station's standing order, which numbers contents, to its keeper's, which names URLs."""

from collections.abc import Sequence

import numpy as np

from edgemarket.caches.inventory import Mirror
from edgemarket.caches.urls import is_shareable
from edgemarket.readers.contents import Contents
from edgemarket.wire import caches_pb2
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.packing import f64, i32, pack_f64, pack_i32, pack_i64


def cache_order(
    terms: pb.CacheTerms, order: pb.StandingOrder, contents: Contents, mirrors: Sequence[Mirror]
) -> caches_pb2.CacheOrder:
    """`mirrors` are by station. Contents whose URLs have been forgotten are left out."""
    content = i32(order.content)
    rows = [
        row for row, number in enumerate(content.tolist()) if number < len(contents) and contents.ids[number]
    ]
    content, wish = content[rows], i32(order.wish)
    given = caches_pb2.CacheOrder(
        terms=terms,
        order=order,
        urls=[contents.ids[number] for number in content.tolist()],
        size_bytes=pack_i64(contents.size_bytes[content]),
        provider=pack_i32(contents.provider[content]),
        providers=contents.providers,
        near=[
            caches_pb2.Urls(urls=filter(is_shareable, mirrors[station].held))
            for station in i32(terms.near).tolist()
        ],
    )
    given.order.content, given.order.share = pack_i32(range(len(rows))), pack_f64(f64(order.share)[rows])
    given.order.wish = pack_i32(np.searchsorted(content, wish[np.isin(wish, content)]))
    return given

"""From a station's standing order, which numbers contents, to its keeper's, which names URLs."""

from collections.abc import Sequence

import numpy as np

from edgemarket.caches.inventory import Mirror
from edgemarket.caches.urls import is_shareable
from edgemarket.readers.contents import Contents
from edgemarket.wire import typed_pb2 as pb


def cache_order(
    terms: pb.CacheTerms, order: pb.StandingOrder, contents: Contents, mirrors: Sequence[Mirror]
) -> pb.CacheOrder:
    """`mirrors` are by station. Contents whose URLs have been forgotten are left out."""
    content = order.content
    rows = [
        row for row, number in enumerate(content.tolist()) if number < len(contents) and contents.ids[number]
    ]
    content, wish = content[rows], order.wish
    given = pb.CacheOrder(
        terms=terms,
        order=order,
        urls=[contents.ids[number] for number in content.tolist()],
        size_bytes=contents.size_bytes[content],
        provider=contents.provider[content],
        providers=contents.providers,
        near=[pb.Urls(urls=filter(is_shareable, mirrors[station].held)) for station in terms.near.tolist()],
    )
    given.order.content, given.order.share = range(len(rows)), order.share[rows]
    given.order.wish = np.searchsorted(content, wish[np.isin(wish, content)])
    return given

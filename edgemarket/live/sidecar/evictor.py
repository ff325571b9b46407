"""A standing order, applied to URLs by the same kernels that simulated caches use."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.kernels.cache import standing_orders, stores, transfers
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.live.urls import UrlTable, is_shareable
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from edgemarket.worlds.orders import read_terms

_MOST_UNLISTED = 100_000


class CopyEvent(NamedTuple):
    url: str
    size_bytes: int  # 0 if the copy is gone.
    asked: bool = False  # By a user.


def first_order(capacity_bytes: int) -> pb.CacheOrder:
    """All scores are equal, so the least recently used goes."""
    return pb.CacheOrder(capacity_bytes=capacity_bytes, fill_bps=1, providers=["anyone"])


def load_kernels() -> None:
    """On a new install that takes a while, which a sidecar at work cannot spare."""
    given = first_order(1)
    given.near.add()
    given.terms.near, given.terms.overlap = [0], [0]
    evictor_for(given, {"/": 1})[0].prefetch_candidates()


def check_order(given: pb.CacheOrder) -> None:
    """Kernels check no bounds, and a URL to prefetch is sent to the cache."""
    with suppress(ValueError):  # An array may be cut short.
        if _is_sound(given):
            return
    raise InputError("its lists do not fit each other, it has no fill rate, or a URL is not a path")


def _is_sound(given: pb.CacheOrder) -> bool:
    terms, order, urls, providers = given.terms, given.order, len(given.urls), len(given.providers)
    return (
        len(given.size_bytes) == len(order.share) == len(given.provider) == urls
        and len(_weights(given)) == providers > 0
        and all(0 <= weight < np.inf for weight in _weights(given).tolist())
        and len(terms.overlap) == len(terms.near) == len(given.near)
        and order.content.tolist() == list(range(urls))
        and all(0 <= row < urls for row in order.wish.tolist())
        and all(0 <= provider < providers for provider in given.provider.tolist())
        and given.fill_bps > 0
        and len(set(given.urls)) == urls
        and all(map(is_shareable, given.urls))
        and all(is_shareable(url) for near in given.near for url in near.urls)
    )


def _weights(given: pb.CacheOrder) -> Floats:
    return given.weight if given.HasField("weight") else np.ones(len(given.providers))


def _as_table(given: pb.CacheOrder) -> Orders:
    """For a network of one station."""
    order = given.order
    return Orders(
        first=np.array([0, len(order.content)]),
        content=order.content,
        share=order.share,
        asked_here=np.ones(len(order.content), bool),
        probation_share=np.array([order.probation_share]),
        request_share=np.array([order.request_share]),
        first_prefetch=np.array([0, len(order.wish)]),
        prefetch=order.wish,
        fetch_share=np.array([order.fetch_share]),
        weight=_weights(given)[None],
        own_floor=np.array([given.own_floor]),
    )


class Evictor:
    """It starts empty."""

    def __init__(self, given: pb.CacheOrder) -> None:
        self._given, self._turn = given, 0
        listed = dict(zip(given.urls, given.provider.tolist(), strict=True))
        self._table = UrlTable(len(listed), list(given.providers), listed, grows=True)
        self._numbers(given.urls)  # As the order numbers them.
        self._stores = stores.new_stores(np.array([given.capacity_bytes, *[0] * len(given.near)]))
        self._links = transfers.new_links(np.zeros(1), np.full(1, -1), 0.0)
        terms = read_terms({STATION: given.terms}, 1)
        terms = terms._replace(near=1 + np.arange(len(given.near))[None])  # The cache itself is station 0.
        self._order_state = standing_orders.begin(terms, _as_table(given), self._table.provider)
        for station, near in enumerate(given.near, 1):
            stores.mark_held(self._stores, station, self._numbers(near.urls))
        self._unlisted_from = len(self._table)

    def admit(self, events: Sequence[CopyEvent]) -> list[str]:
        """Returns what must be removed."""
        urls, size_bytes, asked = zip(*events, strict=True)
        columns = self._numbers(urls), np.array(size_bytes), np.array(asked)
        order_state = self._order_state._replace(provider=self._table.provider)
        unwanted = standing_orders.admit(self._stores, self._links, order_state, self._turn, *columns)
        self._unlisted_from += len(events) * (not self._turn)  # The first are what the cache holds.
        self._turn += len(events)
        return [self._table.urls[number] for number in unwanted.tolist()]

    def prefetch_candidates(self) -> list[CopyEvent]:
        """What it pays to fetch ahead. The evictor takes them for fetched, so it is of no use afterwards."""
        order_state = self._order_state._replace(provider=self._table.provider)
        size_bytes = self._given.size_bytes
        standing_orders.prefetch(self._stores, self._links, order_state, size_bytes, self._turn, 0.0)
        changes = stores.Changes.of(stores.flattened(order_state.log))
        rows = zip(changes.content.tolist(), changes.fetch_bytes.tolist(), strict=True)
        return [CopyEvent(self._table.urls[number], size) for number, size in rows if size]

    @property
    def needs_rebuild(self) -> bool:
        """It remembers every URL that it meets, so without new orders it must be made anew now and then."""
        return len(self._table) - self._unlisted_from > _MOST_UNLISTED

    def _numbers(self, urls: Sequence[str]) -> Ints:
        return np.array([self._table.number(url) for url in urls], np.int64)


def evictor_for(given: pb.CacheOrder, held: Mapping[str, int]) -> tuple[Evictor, list[str]]:
    """An evictor for a cache with these copies, the least recently used first; and those that it has no room for."""
    evictor = Evictor(given)
    return evictor, evictor.admit([CopyEvent(*copy) for copy in held.items()]) if held else []

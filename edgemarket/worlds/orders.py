"""From the stations' standing orders, as messages by address, to the tables that caches follow."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from edgemarket.arrays import Floats, Ints, padded
from edgemarket.kernels.cache.standing_orders import EpochTerms, Orders
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION


def read_terms(messages: dict[int, pb.CacheTerms], stations: int, providers: int) -> EpochTerms:
    no_leases = np.zeros(providers)
    terms = _by_station(messages, stations, pb.CacheTerms(lease_bytes=no_leases, lease_floor=no_leases))
    every = pb.CacheTerms.joined(terms)
    near = padded([one.near for one in terms])
    overlap = np.zeros(near.shape)
    overlap[near >= 0] = every.overlap
    return EpochTerms(
        byte_s=_numbers(terms, "byte_s"),
        request_s=_numbers(terms, "request_s"),
        near=near,
        overlap=overlap,
        least_part=_numbers(terms, "least_part"),
        lease_bytes=every.lease_bytes.reshape(len(terms), -1),
        lease_floor=every.lease_floor.reshape(len(terms), -1),
        allowance_bytes=np.array([one.allowance_bytes for one in terms], np.int64),
    )


def read_orders(messages: dict[int, pb.StandingOrder], stations: int) -> Orders:
    orders = _by_station(messages, stations, pb.StandingOrder())
    every = pb.StandingOrder.joined(orders)
    return Orders(
        first=_firsts(orders, "content"),
        content=every.content,
        share=every.share,
        probation_share=_numbers(orders, "probation_share"),
        request_share=_numbers(orders, "request_share"),
        first_prefetch=_firsts(orders, "wish"),
        prefetch=every.wish,
        fetch_share=_numbers(orders, "fetch_share"),
        floor_part=_numbers(orders, "floor_part"),
    )


def _by_station(messages: dict[int, Any], stations: int, if_down: Any) -> list[Any]:
    return [messages.get(STATION + station, if_down) for station in range(stations)]


def _numbers(messages: Iterable[object], field: str) -> Floats:
    return np.array([getattr(message, field) for message in messages])


def _firsts(messages: Iterable[pb.StandingOrder], field: str) -> Ints:
    return np.cumsum([0, *pb.StandingOrder.lengths(messages, field)])

"""From the stations' standing orders, as messages by address, to the tables that caches follow."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from edgemarket.arrays import Floats, Ints, padded
from edgemarket.models.standing_orders import EpochTerms, Orders
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import f64, i32, i64, joined, rows_of


def read_terms(messages: dict[int, pb.CacheTerms], stations: int, providers: int) -> EpochTerms:
    no_leases = bytes(8 * providers)
    terms = _by_station(messages, stations, pb.CacheTerms(lease_bytes=no_leases, lease_floor=no_leases))
    near = padded([i32(one.near) for one in terms])
    overlap = np.zeros(near.shape)
    overlap[near >= 0] = f64(joined(terms, "overlap"))
    return EpochTerms(
        byte_s=_numbers(terms, "byte_s"),
        request_s=_numbers(terms, "request_s"),
        near=near,
        overlap=overlap,
        least_part=_numbers(terms, "least_part"),
        lease_bytes=i64(joined(terms, "lease_bytes")).reshape(len(terms), -1),
        lease_floor=f64(joined(terms, "lease_floor")).reshape(len(terms), -1),
        allowance_bytes=np.array([one.allowance_bytes for one in terms], np.int64),
    )


def read_orders(messages: dict[int, pb.StandingOrder], stations: int) -> Orders:
    orders = _by_station(messages, stations, pb.StandingOrder())
    return Orders(
        first=_firsts(orders, "content"),
        content=i32(joined(orders, "content")),
        share=f64(joined(orders, "share")),
        probation_share=_numbers(orders, "probation_share"),
        request_share=_numbers(orders, "request_share"),
        first_wish=_firsts(orders, "wish"),
        wish=i32(joined(orders, "wish")),
        fetch_share=_numbers(orders, "fetch_share"),
        floor_part=_numbers(orders, "floor_part"),
    )


def _by_station(messages: dict[int, Any], stations: int, if_down: Any) -> list[Any]:
    return [messages.get(STATION + station, if_down) for station in range(stations)]


def _numbers(messages: Iterable[object], field: str) -> Floats:
    return np.array([getattr(message, field) for message in messages])


def _firsts(messages: Iterable[object], field: str) -> Ints:
    return np.cumsum([0, *rows_of(messages, field)])

"""From the stations' terms, as messages by address, to the table that caches follow."""

from collections.abc import Iterable

import numpy as np

from edgemarket.arrays import Floats, padded
from edgemarket.kernels.cache.standing_orders import EpochTerms
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION


def read_terms(messages: dict[int, pb.CacheTerms], stations: int) -> EpochTerms:
    """A station that is down has none."""
    terms = [messages.get(STATION + station) or pb.CacheTerms() for station in range(stations)]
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
        allowance_bytes=np.array([one.allowance_bytes for one in terms], np.int64),
    )


def _numbers(messages: Iterable[object], field: str) -> Floats:
    return np.array([getattr(message, field) for message in messages])

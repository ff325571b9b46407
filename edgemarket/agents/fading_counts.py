"""Fading counts in a snapshot."""

from edgemarket.kernels.forecast.counting import Counts
from edgemarket.wire import typed_pb2 as pb


def saved(counts: Counts) -> pb.FadingCounts:
    return pb.FadingCounts(
        content=counts.content, size_bytes=counts.size_bytes, weight=counts.weight, total=counts.total
    )


def restored(stored: pb.FadingCounts, half_lives: int) -> Counts:
    if len(stored.total) != half_lives:
        return Counts.none(half_lives)
    weight = stored.weight.reshape(-1, half_lives)
    return Counts(stored.content, stored.size_bytes, weight, stored.total)

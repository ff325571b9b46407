"""Fading counts in a snapshot."""

from edgemarket.models.counting import Counts
from edgemarket.wire import setup_pb2
from edgemarket.wire.packing import f64, i32, i64, pack_f64, pack_i32, pack_i64


def saved(counts: Counts) -> setup_pb2.FadingCounts:
    return setup_pb2.FadingCounts(
        content=pack_i32(counts.content),
        size_bytes=pack_i64(counts.size_bytes),
        weight=pack_f64(counts.weight),
        total=pack_f64(counts.total),
    )


def restored(stored: setup_pb2.FadingCounts, half_lives: int) -> Counts:
    if len(f64(stored.total)) != half_lives:
        return Counts.none(half_lives)
    weight = f64(stored.weight).reshape(-1, half_lives)
    return Counts(i32(stored.content), i64(stored.size_bytes), weight, f64(stored.total))

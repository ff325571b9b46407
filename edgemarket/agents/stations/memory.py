"""All that a station carries into the next epoch."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import zstandard

from edgemarket.arrays import Narrow, narrowed, widened
from edgemarket.models.ribbon import Pieces
from edgemarket.wire import setup_pb2
from edgemarket.wire.packing import i64, pack_i64

_LISTS = ("content", "start_byte", "end_byte", "favourites")  # Each is as long as a cache has contents.
_COMPRESSED_FROM_BYTES = 2**16


def _no_numbers() -> Narrow:
    return np.empty(0, np.int64)


@dataclass
class Memory:
    """The fields of `StationState`. A message would not do: it frees no old value for as long as it lives."""

    content: Narrow = field(default_factory=_no_numbers)
    start_byte: Narrow = field(default_factory=_no_numbers)
    end_byte: Narrow = field(default_factory=_no_numbers)
    load: float = 0.0
    traffic_bps: float = 0.0
    favourites: Narrow = field(default_factory=_no_numbers)
    turnover: bytes = b""
    counts: setup_pb2.FadingCounts | None = None
    zone: bytes = b""
    zone_rate_per_s: bytes = b""
    provider_rate_per_s: bytes = b""

    @property
    def stored(self) -> Pieces:
        return Pieces(widened(self.content), widened(self.start_byte), widened(self.end_byte))

    @stored.setter
    def stored(self, pieces: Pieces) -> None:
        self.content, self.start_byte, self.end_byte = map(narrowed, pieces.columns)

    @classmethod
    def restored(cls, snapshot: bytes) -> Self:
        if snapshot.startswith(zstandard.FRAME_HEADER):  # No `StationState` does.
            snapshot = zstandard.decompress(snapshot)
        saved = {one.name: value for one, value in setup_pb2.StationState.FromString(snapshot).ListFields()}
        return cls(**saved | {name: narrowed(i64(saved.get(name, b""))) for name in _LISTS})

    def snapshot(self) -> bytes:
        fields = vars(self) | {name: pack_i64(getattr(self, name)) for name in _LISTS}
        state = setup_pb2.StationState(**fields).SerializeToString(deterministic=True)
        return zstandard.compress(state, 1) if len(state) > _COMPRESSED_FROM_BYTES else state

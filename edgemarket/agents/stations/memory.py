"""All that a station carries into the next epoch."""

from dataclasses import dataclass
from typing import Self

from edgemarket.wire import setup_pb2


@dataclass
class Memory:
    """The fields of `StationState`. A message would not do: it frees no old value for as long as it lives."""

    content: bytes = b""
    start_byte: bytes = b""
    end_byte: bytes = b""
    load: float = 0.0
    traffic_bps: float = 0.0
    favourites: bytes = b""
    turnover: bytes = b""
    counts: setup_pb2.FadingCounts | None = None
    zone: bytes = b""
    zone_rate_per_s: bytes = b""
    provider_rate_per_s: bytes = b""

    @classmethod
    def restored(cls, snapshot: bytes) -> Self:
        fields = setup_pb2.StationState.FromString(snapshot).ListFields()
        return cls(**{field.name: value for field, value in fields})

    def snapshot(self) -> bytes:
        return setup_pb2.StationState(**vars(self)).SerializeToString(deterministic=True)

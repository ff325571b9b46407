"""All that a station carries into the next epoch."""

from dataclasses import dataclass, fields
from typing import Self

from edgemarket.arrays import Floats, Ints, Narrow, narrowed, widened
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb

_LISTS = ("content", "start_byte", "end_byte", "favourites")  # Each is as long as a cache has contents.
_COMPRESSED_FROM_BYTES = 2**16


@dataclass
class StationState:
    """The fields of its snapshot. A message would not do: it frees no old value for as long as it lives."""

    content: Narrow
    start_byte: Narrow
    end_byte: Narrow
    load: float
    traffic_bps: float
    favourites: Narrow
    turnover: Floats
    counts: pb.FadingCounts | None
    zone: Ints
    zone_rate_per_s: Floats
    provider_rate_per_s: Floats
    last_served: Ints
    plan: pb.StationPlan | None

    @property
    def stored(self) -> Pieces:
        return Pieces(widened(self.content), widened(self.start_byte), widened(self.end_byte))

    @stored.setter
    def stored(self, pieces: Pieces) -> None:
        self.content, self.start_byte, self.end_byte = map(narrowed, pieces.columns)

    @classmethod
    def restored(cls, snapshot: bytes) -> Self:
        saved = pb.StationState.parse(snapshot)
        found = {one.name: getattr(saved, one.name) for one in fields(cls)}
        found |= {name: found[name].copy() if saved.HasField(name) else None for name in ("counts", "plan")}
        return cls(**found | {name: narrowed(found[name]) for name in _LISTS})

    def snapshot(self) -> bytes:
        given = {name: value for name, value in vars(self).items() if value is not None}
        saved = pb.StationState(**given)
        return (
            saved.compressed()
            if self.counts or saved.ByteSize() > _COMPRESSED_FROM_BYTES
            else saved.serialise()
        )

"""Arrays as packed little-endian bytes. Unless a function says otherwise, arrays come out writable and 64 bits wide."""

import struct
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgemarket.arrays import Floats, Ints

_F64 = np.dtype("<f8")
_I64 = np.dtype("<i8")
_I32 = np.dtype("<i4")
ONE_I32 = struct.Struct("<i")


def pack_f64(values: ArrayLike) -> bytes:
    return np.asarray(values, _F64).tobytes()


def pack_i64(values: ArrayLike) -> bytes:
    return np.asarray(values, _I64).tobytes()


def pack_i32(values: ArrayLike) -> bytes:
    return np.asarray(values, _I32).tobytes()


def pack_narrow(values: Ints) -> bytes:
    """Numbers from 0 up, each in 1, 2, 4 or 8 bytes, as the largest needs."""
    return values.astype(np.min_scalar_type(values.max(initial=0)).newbyteorder("<")).tobytes()


def narrow(packed: bytes, rows: int) -> Ints:
    return np.frombuffer(packed, f"<u{len(packed) // rows}").astype(np.int64)


def i32_tuple(packed: bytes) -> tuple[int, ...]:
    """Quicker than `i32` for a handful."""
    return struct.unpack(f"<{len(packed) // ONE_I32.size}i", packed)


def f64(packed: bytes) -> Floats:
    return np.frombuffer(packed, _F64).astype(np.float64)


def i64(packed: bytes) -> Ints:
    return np.frombuffer(packed, _I64).astype(np.int64)


def i32(packed: bytes) -> Ints:
    return np.frombuffer(packed, _I32).astype(np.int64)


def i32_view(packed: bytes) -> NDArray[np.int32]:
    """Not a copy, so it is narrow and cannot be written to."""
    return np.frombuffer(packed, _I32)


def joined(messages: Iterable[object], field: str) -> bytes:
    """One packed field of several messages, end to end."""
    return b"".join([getattr(message, field) for message in messages])


def joined_or_zeros(messages: Collection[object], field: str, rows: list[int], row_bytes: int) -> bytes:
    """Like `joined`, for a field that some leave out. It is empty if all do."""
    parts = [getattr(message, field) for message in messages]
    if not any(parts):
        return b""
    return b"".join([part or bytes(count * row_bytes) for part, count in zip(parts, rows, strict=True)])


def column_of(messages: Collection[object], field: str, rows: list[int], dtype: str = "<f8") -> NDArray[Any]:
    """That field as an array, which cannot be written to. It takes no memory if all leave it out."""
    packed = joined_or_zeros(messages, field, rows, np.dtype(dtype).itemsize)
    return np.frombuffer(packed or bytes(sum(rows) * np.dtype(dtype).itemsize), dtype)


def rows_of(messages: Iterable[object], field: str) -> list[int]:
    """The length of each message's `i32[]` field."""
    return [len(getattr(message, field)) // _I32.itemsize for message in messages]

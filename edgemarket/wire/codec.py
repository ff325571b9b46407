"""Messages whose fields are arrays, where the wire has packed little-endian bytes.

`make stubs` writes typed_pb2.py, with a `TypedMessage` for each message that has an array. A message stays packed,
which is how it is counted, sent and kept. Each read of an array gives a fresh, writable, 64-bit copy, so agents that
share a host share no state; in a loop, read it once.
"""

import mmap
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise
from operator import attrgetter
from typing import Any, ClassVar, Generic, Self, TypeVar, dataclass_transform

import numpy as np
import zstandard
from google.protobuf.message import Message
from numpy.typing import ArrayLike, DTypeLike, NDArray

Values = TypeVar("Values", bound=NDArray[Any])
Inner = TypeVar("Inner", bound="TypedMessage")
Derived = TypeVar("Derived")

_WORTH_MAPPING = 2_000
PLAIN: Any = object()  # Marks a field that is read and written as it is.


class Array(Generic[Values]):
    def __init__(self, dtype: str) -> None:
        self.dtype = np.dtype(dtype)
        self._wide: Any = np.dtype(np.float64 if self.dtype.kind == "f" else np.int64)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._may_be_narrow = name, self.dtype.kind == "i" and "narrow_rows" in vars(owner)

    def __get__(self, message: "TypedMessage", owner: type) -> Values:
        packed, dtype = getattr(message.proto, self._name), self.dtype
        if self._may_be_narrow and packed and (rows := message.proto.narrow_rows):
            dtype = np.dtype(f"<u{len(packed) // rows}")
        return np.frombuffer(packed, dtype).astype(self._wide)  # type: ignore[return-value]

    def __set__(self, message: "TypedMessage", values: ArrayLike) -> None:
        setattr(message.proto, self._name, np.asarray(values, self.dtype).tobytes())


class Nested(Generic[Inner]):
    def __init__(self, kind: type[Inner]) -> None:
        self._kind = kind

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, message: "TypedMessage", owner: type) -> Inner:
        return self._kind.of(getattr(message.proto, self._name))

    def __set__(self, message: "TypedMessage", inner: Inner) -> None:
        getattr(message.proto, self._name).CopyFrom(inner.proto)


@dataclass_transform(kw_only_default=True, eq_default=False)
class TypedMessage:
    proto: Any
    _proto_class: ClassVar[Any]
    _dtypes: ClassVar[dict[str, np.dtype[Any]]]  # Of its arrays, on the wire.
    _derived: Mapping[object, Any] = {}

    def __init_subclass__(cls, proto: type[Message]) -> None:
        fields = dict(vars(cls))
        cls._proto_class = proto
        cls._dtypes = {name: field.dtype for name, field in fields.items() if isinstance(field, Array)}
        for name in (name for name, field in fields.items() if field is PLAIN):
            setattr(cls, name, _plain_field(name))

    def __init__(self, **fields: Any) -> None:
        dtypes = self._dtypes
        for name, value in fields.items():
            if name in dtypes:
                fields[name] = np.asarray(value, dtypes[name]).tobytes()
            elif isinstance(value, TypedMessage):
                fields[name] = value.proto
        self.proto = self._proto_class(**fields)

    @classmethod
    def of(cls, proto: Any) -> Self:
        """Not a copy."""
        message = object.__new__(cls)
        message.proto = proto
        return message

    @classmethod
    def parse(cls, serialised: bytes) -> Self:
        """It may be `compressed`. No message starts as that does."""
        if serialised.startswith(zstandard.FRAME_HEADER):
            serialised = zstandard.decompress(serialised)
        return cls.of(cls._proto_class.FromString(serialised))

    @classmethod
    def joined(cls, messages: Iterable[Self]) -> Self:
        """Their arrays, end to end. Its other fields cannot be read."""
        return cls.of(_EndToEnd([message.proto for message in messages]))

    @classmethod
    def lengths(cls, messages: Iterable[Self], field: str) -> list[int]:
        """The length of that array in each."""
        row_bytes = cls._dtypes[field].itemsize
        return [len(getattr(message.proto, field)) // row_bytes for message in messages]

    @classmethod
    def column(cls, messages: Collection[Self], field: str, rows: list[int]) -> NDArray[Any]:
        """A joined array, with so many zeros for each that leaves it out. It takes no memory if all do.

        It is as narrow as on the wire, and must not be written to.
        """
        dtype, parts = cls._dtypes[field], [getattr(message.proto, field) for message in messages]
        if not any(parts):
            return untouched_zeros(sum(rows), dtype)
        filled = [part or bytes(count * dtype.itemsize) for part, count in zip(parts, rows, strict=True)]
        return np.frombuffer(b"".join(filled), dtype)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in self._dtypes}

    def split(self, labels: NDArray[Any]) -> dict[int, Self]:
        """A table's rows, in a message for each label that they have. It is many times quicker than making each."""
        order = np.argsort(labels, kind="stable")
        found, starts = np.unique(labels[order], return_index=True)
        columns = [
            (name, dtype.itemsize, np.frombuffer(getattr(self.proto, name), dtype)[order].tobytes())
            for name, dtype in self._dtypes.items()
        ]
        return {
            label: self.of(
                self._proto_class(**{name: rows[start * size : end * size] for name, size, rows in columns})
            )
            for label, (start, end) in zip(
                found.tolist(), pairwise([*starts.tolist(), len(order)]), strict=True
            )
        }

    def HasField(self, field: str) -> bool:
        """An array counts if it is not empty."""
        return bool(getattr(self.proto, field) if field in self._dtypes else self.proto.HasField(field))

    def ByteSize(self) -> int:
        size_bytes: int = self.proto.ByteSize()
        return size_bytes

    def serialise(self) -> bytes:
        """Equal messages give equal bytes."""
        serialised: bytes = self.proto.SerializeToString(deterministic=True)
        return serialised

    def compressed(self) -> bytes:
        return zstandard.compress(self.serialise(), 1)

    def copy(self) -> Self:
        copy = type(self)()
        copy.proto.CopyFrom(self.proto)
        return copy

    def narrow(self, rows: int) -> None:
        """Pack each integer array, of so many numbers from 0 up, in 1, 2, 4 or 8 bytes as its largest needs."""
        for name, values in self.arrays().items():
            if values.dtype.kind == "i":
                narrowest = np.min_scalar_type(values.max(initial=0)).newbyteorder("<")
                setattr(self.proto, name, values.astype(narrowest).tobytes())
        self.proto.narrow_rows = rows

    def derive(self, build: Callable[..., Derived], *others: object) -> Derived:
        """`build(self, *others)`, worked out once for all the agents on a host that were sent this message.

        It goes when the message does. Nobody may write to it.
        """
        if (key := (build, others)) not in self._derived:
            self._derived = {**self._derived, key: build(self, *others)}
        derived: Derived = self._derived[key]
        return derived


Body = Message | TypedMessage


def proto_of(body: Body) -> Any:
    return body.proto if isinstance(body, TypedMessage) else body


def untouched_zeros(count: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """They take no memory. `np.zeros` would reuse freed memory and fill it, unless the array were very large."""
    if count < _WORTH_MAPPING:
        return np.zeros(count, dtype)
    return np.frombuffer(mmap.mmap(-1, count * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype)


def _plain_field(name: str) -> property:
    return property(attrgetter(f"proto.{name}"), lambda message, value: setattr(message.proto, name, value))


class _EndToEnd:
    def __init__(self, protos: list[Message]) -> None:
        self._protos = protos

    def __getattr__(self, field: str) -> bytes:
        return b"".join([getattr(proto, field) for proto in self._protos])

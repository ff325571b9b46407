"""One Parquet file from small ones that were written elsewhere, with no row decoded or encoded again.

A file is a magic word, its row groups, and a footer that says where each column of each group starts. So the groups
are copied as they are, and only the offsets in the footers change. PyArrow can join footers but cannot move them,
which is why this reads their encoding, Thrift's compact protocol.
"""

from io import BytesIO
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

_MAGIC = b"PAR1"
_TAIL_BYTES = 4 + len(_MAGIC)  # The footer's length, and the word again.
# Offsets, by the field numbers that lead to them in parquet.thrift: a row group's, its columns', and their pages'.
_OFFSETS = {(4, 5), (4, 1, 2), (4, 1, 3, 9), (4, 1, 3, 11)}
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def encoded(rows: pa.Table) -> bytes:
    """Contents repeat too little within a part to be worth a dictionary."""
    file, repeating = BytesIO(), ["epoch", "station", "operator", "provider"]
    pq.write_table(rows, file, use_dictionary=repeating, write_statistics=repeating, compression="zstd")
    return file.getvalue()


def decoded(part: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(part)).read(use_threads=False)


def row_count(part: bytes) -> int:
    return int(pq.read_metadata(pa.BufferReader(part)).num_rows)


class JoinedParquet:
    """All parts must come from `encoded`, and have the same columns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._metadata: Any = None
        path.write_bytes(_MAGIC)

    def add(self, part: bytes) -> None:
        end = len(part) - _TAIL_BYTES
        start = end - int.from_bytes(part[end : end + 4], "little")
        footer = _MovedFooter(part[start:end], self._path.stat().st_size - len(_MAGIC)).written
        metadata = pq.read_metadata(
            pa.BufferReader(_MAGIC + footer + len(footer).to_bytes(4, "little") + _MAGIC)
        )
        self._append(memoryview(part)[len(_MAGIC) : start])
        if self._metadata is None:
            self._metadata = metadata
        else:
            self._metadata.append_row_groups(metadata)

    def finish(self) -> None:
        without_rows = BytesIO()
        self._metadata.write_metadata_file(without_rows)
        self._append(without_rows.getbuffer()[len(_MAGIC) :])

    def _append(self, data: memoryview) -> None:
        with self._path.open("ab") as file:
            file.write(data)


class _MovedFooter:
    def __init__(self, footer: bytes, by_bytes: int) -> None:
        self._footer, self._by_bytes = footer, by_bytes
        self._at = self._copied_to = 0
        self.written = bytearray()
        self._struct(())
        self.written += footer[self._copied_to :]

    def _struct(self, path: tuple[int, ...]) -> None:
        field = 0
        while header := self._byte():
            field = field + (header >> 4) if header >> 4 else self._varint() // 2
            if (kind := header & 15) > _FALSE:  # A field's truth is in its header.
                self._value(kind, (*path, field))

    def _value(self, kind: int, path: tuple[int, ...]) -> None:
        if kind in (_I16, _I32, _I64):
            self._move_offset() if path in _OFFSETS else self._varint()
        elif kind == _STRUCT:
            self._struct(path)
        elif kind in (_LIST, _SET):
            header = self._byte()
            for _ in range(header >> 4 if header >> 4 < 15 else self._varint()):
                self._value(header & 15, path)
        else:
            assert kind != _MAP, "parquet.thrift has no maps"
            size_bytes = self._varint() if kind == _BINARY else 8 if kind == _DOUBLE else 1
            self._at += size_bytes

    def _move_offset(self) -> None:
        """Integers are stored doubled, with the sign in the last bit. An offset of 0 means none."""
        self.written += self._footer[self._copied_to : self._at]
        stored = self._varint()
        stored += 2 * self._by_bytes if stored else 0
        while stored >= 0x80:
            self.written.append(stored & 0x7F | 0x80)
            stored >>= 7
        self.written.append(stored)
        self._copied_to = self._at

    def _byte(self) -> int:
        self._at += 1
        return self._footer[self._at - 1]

    def _varint(self) -> int:
        value = shift = 0
        while (byte := self._byte()) >= 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

"""libCacheSim's binary traces, oracleGeneral."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.errors import InputError
from edgemarket.readers.fields import fields_of
from edgemarket.readers.files import File, open_bytes, stored_bytes
from edgemarket.readers.reading import Reading

_RECORD = np.dtype([("timestamp", "<u4"), ("obj_id", "<u8"), ("obj_size", "<u4"), ("next_access", "<i8")])


def read_oracle(file: File, reading: Reading) -> dict[str, NDArray[Any]]:
    names = _RECORD.names or ()
    reading.form, reading.fields = "oracleGeneral", fields_of([], len(names), names)
    reading.roles = {"time": 0, "content": 1, "size_bytes": 2}
    reading.roles_read.update(reading.roles)
    reading.check_size(stored_bytes(file) // _RECORD.itemsize)
    parts: dict[str, list[NDArray[Any]]] = {"time": [], "content": [], "size": []}
    with open_bytes(file) as stream:
        while block := stream.read(_RECORD.itemsize << 15):
            records = np.frombuffer(block, _RECORD, len(block) // _RECORD.itemsize)
            if len(block) % _RECORD.itemsize or records["next_access"].min() < -1:
                raise InputError(f"{file} is neither text nor whole oracleGeneral records of 24 bytes.")
            reading.rows += len(records)
            reading.check_size(reading.rows)
            if not records["obj_size"].all():
                reading.note("records of size 0 are skipped, as libCacheSim does")
                records = records[records["obj_size"] > 0]
            for chunks, name in zip(parts.values(), names, strict=False):
                chunks.append(records[name].copy())
    return {role: np.concatenate(chunks) for role, chunks in parts.items()}

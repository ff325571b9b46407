"""One file for each finished epoch: a zip of NumPy arrays and JSON, with no pickles."""

import hashlib
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.briefing.briefer import Maps, Routes
from edgemarket.errors import InputError
from edgemarket.results.record import Caches, Dropped, Effort, Incident, Record, Statement, TradeTable
from edgemarket.storage import FORMAT, check_format, replacing

_SEAL_BYTES = 64
# Where format 1 keeps the fields of a record: in the JSON as values or lists of rows, as arrays, or as an array for
# each column of a table, under a prefix.
_VALUES = (
    "block_bytes",
    "gaps",
    "requests_per_s",
    "unserved_per_s",
    "hits_per_s",
    "figures",
    "messages",
    "down",
    "least_waiting",
)
_ROWS = {"statements": Statement, "incidents": Incident, "dropped": Dropped}
_ARRAYS = ("provider_waiting", "subscriber_waiting", "station_load", "station_backhaul_bps")
_TABLES: dict[str, tuple[str, Any]] = {
    "caches": ("cache", Caches),
    "trades": ("trade", TradeTable),
    "maps": ("map", Maps),
    "routes": ("route", Routes),
}


class Checkpoints:
    """Of one policy in one run. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None, policy: str) -> None:
        self._folder = folder
        self._stem = re.sub(r"\W", "-", policy)

    def _path(self, epoch: int) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._stem}.{epoch:05d}.npz"

    def save(self, record: Record) -> None:
        if self._folder is None:
            return
        self._folder.mkdir(exist_ok=True)
        text = json.dumps({"format": FORMAT, "epoch": record.epoch, "facts": _facts(record)})
        facts = np.frombuffer(text.encode(), np.uint8)
        with replacing(self._path(record.epoch)) as scratch:
            with scratch.open("wb") as file:
                np.savez(file, allow_pickle=False, facts=facts, **_arrays(record))
            # The zip's comment is a hash of all before it, since its own checksums leave its index uncovered.
            with zipfile.ZipFile(scratch, "a") as archive:
                archive.comment = b"0" * _SEAL_BYTES
            body = scratch.read_bytes()[:-_SEAL_BYTES]
            scratch.write_bytes(body + _seal(body))

    def load(self) -> list[Record]:
        saved = sorted(self._folder.glob(f"{self._stem}.*.npz")) if self._folder else []
        return [self._load(epoch) for epoch in range(len(saved))]

    def _load(self, epoch: int) -> Record:
        path = self._path(epoch)
        try:
            content = path.read_bytes()
            if _seal(content[:-_SEAL_BYTES]) != content[-_SEAL_BYTES:]:
                raise ValueError("its hash does not match")
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
            stored = json.loads(arrays.pop("facts").tobytes())
            if stored["epoch"] != epoch:
                raise ValueError(f"it is of epoch {stored['epoch']}")
        except (OSError, ValueError, KeyError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"The checkpoint {path} is damaged: {getattr(error, 'strerror', None) or error}. "
                f"Delete it and those after it to go on from the one before."
            ) from None
        check_format(stored["format"], path)
        return _record(epoch, stored["facts"], arrays)


def _facts(record: Record) -> dict[str, Any]:
    facts = {name: getattr(record, name) for name in (*_VALUES, *_ROWS)}
    return facts | record.effort._asdict() | {"bytes": record.message_bytes}


def _arrays(record: Record) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(record, name) for name in _ARRAYS}
    for name, (prefix, _) in _TABLES.items():
        if table := getattr(record, name):
            arrays |= {f"{prefix}_{column}": values for column, values in table._asdict().items()}
    return arrays | {
        "snapshot_address": np.array(list(record.snapshots), np.int64),
        "snapshot_end": np.cumsum([len(state) for state in record.snapshots.values()], dtype=np.int64),
        "snapshot_bytes": np.frombuffer(b"".join(record.snapshots.values()), np.uint8),
    }


def _record(epoch: int, facts: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Record:
    fields = {name: facts[name] for name in _VALUES} | {name: arrays[name] for name in _ARRAYS}
    fields |= {name: [kind(*row) for row in facts[name]] for name, kind in _ROWS.items()}
    for name, (prefix, kind) in _TABLES.items():
        keys = [f"{prefix}_{column}" for column in kind._fields]
        fields[name] = kind(*(arrays[key] for key in keys)) if keys[0] in arrays else None
    states = map(bytes, np.split(arrays["snapshot_bytes"], arrays["snapshot_end"]))
    snapshots = dict(zip(arrays["snapshot_address"].tolist(), states, strict=False))
    effort = Effort._make(facts[name] for name in Effort._fields)
    return Record(epoch, effort=effort, message_bytes=facts["bytes"], snapshots=snapshots, **fields)


def _seal(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()

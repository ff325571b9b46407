"""One file for each finished epoch: a zip of NumPy arrays and JSON, with no pickles."""

import hashlib
import json
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import narrowed, widened
from edgemarket.briefing.briefer import Maps, Routes
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.measurement import Measurement
from edgemarket.errors import InputError
from edgemarket.kernels.cache.stores import Changes
from edgemarket.results.record import Caches, Dropped, Effort, Incident, Record, Statement
from edgemarket.system.storage import FORMAT, check_format, replacing

_SEAL_BYTES = 64
# Format 1 has a record's numbers and lists as JSON, and each column of a table as an array under the table's prefix.
# The stored names are the fields' own, so a field that is added or renamed needs a fallback in `_record`.
_VALUES = ("block_bytes", "gaps", "unserved_per_s", "messages", "down", "least_waiting", "timed_fetches")
_ROWS = {"statements": Statement, "incidents": Incident, "dropped": Dropped}
_TABLES: dict[str, tuple[str, Any]] = {
    "caches": ("cache", Caches),
    "trades": ("trade", Trades),
    "maps": ("map", Maps),
    "routes": ("route", Routes),
    "changes": ("change", Changes),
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
        stored = _flattened(record)
        arrays = {name: stored.pop(name) for name in list(stored) if isinstance(stored[name], np.ndarray)}
        text = json.dumps({"format": FORMAT, "epoch": record.epoch, "facts": stored})
        with replacing(self._path(record.epoch)) as scratch:
            with zipfile.ZipFile(scratch, "w") as archive:
                for name, array in {"facts": np.frombuffer(text.encode(), np.uint8), **arrays}.items():
                    is_narrowed = name.startswith(("cache_", "trade_")) and array.dtype == np.int64
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, narrowed(array) if is_narrowed else array, allow_pickle=False)
                # The comment is a hash of all before it, since the zip's own checksums leave its index uncovered.
                archive.comment = b"0" * _SEAL_BYTES
            with scratch.open("rb+") as file:
                file.write(_seal(file))

    @property
    def epochs(self) -> int:
        return len(self._saved())

    def last(self) -> Record | None:
        return self.load(self.epochs - 1) if self.epochs else None

    def keep_only(self, epoch: int) -> None:
        for path in self._saved():
            if path != self._path(epoch):
                path.unlink()

    def _saved(self) -> list[Path]:
        return list(self._folder.glob(f"{self._stem}.*.npz")) if self._folder else []

    def load(self, epoch: int) -> Record:
        path = self._path(epoch)
        try:
            with path.open("rb") as file:
                if _seal(file) != file.read():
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
        return _record(epoch, stored["facts"] | arrays)


def _flattened(record: Record) -> dict[str, Any]:
    stored = {name: getattr(record, name) for name in (*_VALUES, *_ROWS)}
    stored |= record.measured._asdict() | record.effort._asdict()
    for name, (prefix, _) in _TABLES.items():
        if table := getattr(record, name):
            stored |= {f"{prefix}_{column}": values for column, values in table._asdict().items()}
    if record.listings:
        names, parts = map(list, zip(*record.listings, strict=True))
        stored |= {"listing_tables": names, **_end_to_end("listing", parts)}
    return stored | {
        "bytes": record.message_bytes,
        "snapshot_address": np.array(list(record.snapshots), np.int64),
        **_end_to_end("snapshot", list(record.snapshots.values())),
    }


def _end_to_end(prefix: str, parts: list[bytes]) -> dict[str, NDArray[Any]]:
    return {
        f"{prefix}_end": np.cumsum(list(map(len, parts)), dtype=np.int64),
        f"{prefix}_bytes": np.frombuffer(b"".join(parts), np.uint8),
    }


def _apart(prefix: str, stored: dict[str, Any]) -> list[bytes]:
    return list(map(bytes, np.split(stored[f"{prefix}_bytes"], stored[f"{prefix}_end"])))[:-1]


def _record(epoch: int, stored: dict[str, Any]) -> Record:
    stored.setdefault("station_peer_bps", np.zeros_like(stored["station_load"]))
    stored.setdefault("cache_kept_bytes", np.zeros_like(stored["cache_station"]))
    stored.setdefault("timed_fetches", False)
    if "route_price" in stored:
        stored.setdefault("route_hub_price", np.ones_like(stored["route_price"]))
    fields = {name: stored[name] for name in _VALUES}
    fields |= {name: [kind(*row) for row in stored[name]] for name, kind in _ROWS.items()}
    for name, (prefix, kind) in _TABLES.items():
        keys = [f"{prefix}_{column}" for column in kind._fields]
        fields[name] = kind._make(_as_it_was(stored[key]) for key in keys) if keys[0] in stored else None
    fields["measured"] = Measurement._make(stored[name] for name in Measurement._fields)
    fields["effort"] = Effort._make(stored[name] for name in Effort._fields)
    fields["snapshots"] = dict(
        zip(stored["snapshot_address"].tolist(), _apart("snapshot", stored), strict=True)
    )
    if tables := stored.get("listing_tables"):
        fields["listings"] = list(zip(tables, _apart("listing", stored), strict=True))
    return Record(epoch, message_bytes=stored["bytes"], **fields)


def _as_it_was(column: NDArray[Any]) -> NDArray[Any]:
    return widened(column) if column.dtype.kind == "i" and column.ndim == 1 else column


def _seal(file: BinaryIO) -> bytes:
    """Of all but the file's own seal, at which it stops reading."""
    digest, left = hashlib.sha256(), os.fstat(file.fileno()).st_size - _SEAL_BYTES
    while left > 0 and (chunk := file.read(min(left, 2**20))):
        digest.update(chunk)
        left -= len(chunk)
    return digest.hexdigest().encode()

"""One file for each finished epoch: a zip of NumPy arrays and JSON, with no pickles."""

import hashlib
import json
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from edgemarket.errors import InputError
from edgemarket.runs.record import Record
from edgemarket.storage import FORMAT, check_format, replacing

_SEAL_BYTES = 64


class Checkpoints:
    """Of one policy in one run. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None, policy: str) -> None:
        self._folder = folder
        self._stem = re.sub(r"\W", "-", policy)

    def _path(self, epoch: int) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._stem}.{epoch:05d}.npz"

    def save(self, epoch: int, record: Record) -> None:
        if self._folder is None:
            return
        self._folder.mkdir(exist_ok=True)
        facts = np.frombuffer(
            json.dumps({"format": FORMAT, "epoch": epoch, "facts": record.facts}).encode(), np.uint8
        )
        with replacing(self._path(epoch)) as scratch:
            with scratch.open("wb") as file:
                np.savez(file, allow_pickle=False, facts=facts, **record.arrays)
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
        return Record(stored["facts"], arrays)


def _seal(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()

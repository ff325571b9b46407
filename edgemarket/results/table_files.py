"""CSV files that gain rows at each epoch and may lose their oldest. Anyone may rotate them.

Each row starts with its epoch, and the rows are in order.
"""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from edgemarket.errors import InputError
from edgemarket.results.spreadsheets import append_csv, write_csv
from edgemarket.system.storage import blamed_on, replacing, sync

# A table may run over its age by a part, and is cut to a part of its size, so that it is seldom rewritten.
_SPARE_PART = 0.25
# Our own rows, or the zeros of a block that a power cut left unwritten.
_LEFT_BY_A_CRASH, _SAMPLE_BYTES = re.compile(rb"\d+,|\d*\0"), 2**16


def size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def append(path: Path, rows: pd.DataFrame) -> None:
    """They are on the disk when it returns. A table that was moved away or emptied starts again."""
    with blamed_on(path):
        if size_of(path):
            append_csv(path, rows)
            sync(path)
        else:
            write_csv(path, rows)


def cut_from(path: Path, epoch: int) -> None:
    """Remove what a crash left: the rows from that epoch on, and any half row."""
    with path.open("rb") as file:
        end_byte = next(start for start, own in _rows(file) if own is None or own >= epoch)
        file.seek(end_byte)
        rest = file.read(_SAMPLE_BYTES)
    if re.search(rb"\S[\r\n]", rest) and not _LEFT_BY_A_CRASH.match(rest):
        raise InputError(
            f"{path} has a row that does not start with an epoch and a comma, as if another program had saved it. "
            f"Move the file away, and it starts again."
        )
    os.truncate(path, end_byte)


def drop_oldest(path: Path, last_epoch: int, keep_epochs: float, most_bytes: float) -> None:
    """Whole epochs go, but never the last."""
    with path.open("rb") as file:
        rows, size_bytes = _rows(file), size_of(path)
        header_bytes, oldest = next(rows)
        is_old = oldest is not None and last_epoch - oldest >= (1 + _SPARE_PART) * keep_epochs
        if oldest in (None, last_epoch) or not (is_old or size_bytes > most_bytes):
            return
        for start, epoch in rows:
            if epoch in (None, last_epoch):
                break
            fits = size_bytes <= most_bytes or size_bytes - start <= (1 - _SPARE_PART) * most_bytes
            if epoch != oldest and fits and last_epoch - (epoch or 0) < keep_epochs:
                break
            oldest = epoch
        with replacing(path) as scratch, scratch.open("wb") as kept:
            kept.write(os.pread(file.fileno(), header_bytes, 0))
            file.seek(start)
            shutil.copyfileobj(file, kept)


def _rows(file: BinaryIO) -> Iterator[tuple[int, int | None]]:
    """The first byte and the epoch of each whole row. Last comes their end, with no epoch."""
    start, row = 0, b""
    for line in file:
        row += line
        if row.endswith(b"\n") and row.count(b'"') % 2 == 0:  # A name may have a line break.
            if start:
                if not (epoch := row.partition(b",")[0]).isdigit():
                    break
                yield start, int(epoch)
            start, row = start + len(row), b""
    yield start, None

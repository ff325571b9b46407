"""Following a cache's log as it is written, renamed and truncated, and keeping totals that count no line twice."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edgemarket.errors import InputError
from edgemarket.live.backends.driver import CacheDriver, CacheOutcome, LogEntry, SliceFetch
from edgemarket.system.storage import FORMAT, read_json, write_json
from edgemarket.wire import typed_pb2 as pb

_MOST_BYTES = 2**20  # In one read.
_LINGER_S = 60  # A server writes to a renamed log until it is told to open the new one.
_SAVE_EVERY_S = 5


class Position(NamedTuple):
    inode: int
    offset: int


class _OpenLog:
    def __init__(self, path: Path) -> None:
        self.file = path.open("rb", buffering=0)
        self.inode, self.offset = os.fstat(self.file.fileno()).st_ino, 0

    def lines(self) -> list[bytes]:
        """A line that is still being written is left for the next time."""
        if os.fstat(self.file.fileno()).st_size < self.offset:
            self.offset = 0
        chunk = os.pread(self.file.fileno(), _MOST_BYTES, self.offset)
        *lines, rest = chunk.split(b"\n")
        self.offset += len(chunk) - len(rest) if len(rest) < _MOST_BYTES else len(rest)
        return lines


class LogTail:
    def __init__(self, path: Path, position: Position | None = None) -> None:
        """It goes on from `position`, or with none from the log's present end."""
        self._path, self._log = path, _opened(path)
        self._renamed: list[tuple[_OpenLog, float]] = []  # Each with the time of its last line.
        if self._log and not position:
            self._log.offset = self._log.file.seek(0, os.SEEK_END)
        elif self._log and position and position.inode == self._log.inode:
            self._log.offset = position.offset

    @property
    def position(self) -> Position:
        return Position(self._log.inode, self._log.offset) if self._log else Position(0, 0)

    def lines(self) -> list[bytes]:
        self._follow_the_name()
        lines, now_s, renamed, self._renamed = [], time.monotonic(), self._renamed, []
        for log, last_s in renamed:
            lines += (late := log.lines())
            if late or now_s - last_s < _LINGER_S:
                self._renamed.append((log, now_s if late else last_s))
            else:
                log.file.close()
        return lines + (self._log.lines() if self._log else [])

    def _follow_the_name(self) -> None:
        try:
            if self._path.stat().st_ino == self.position.inode:
                return
        except FileNotFoundError:
            return
        if self._log:
            self._renamed.append((self._log, time.monotonic()))
        self._log = _opened(self._path)

    def close(self) -> None:
        for log in filter(None, [self._log, *(log for log, _ in self._renamed)]):
            log.file.close()


def _opened(path: Path) -> _OpenLog | None:
    try:
        return _OpenLog(path)
    except FileNotFoundError:
        return None


def totals_of(tally: pb.Tally) -> dict[str, float]:
    return {field.name: getattr(tally, field.name) for field in tally.DESCRIPTOR.fields}


class AccessLogStats:
    def __init__(self, driver: CacheDriver, path: Path) -> None:
        self._driver, self._path, self._saved_s = driver, path, 0.0
        self.tally, self._saved = pb.Tally(), None
        with suppress(InputError, KeyError, TypeError, ValueError):  # Totals are no reason not to start.
            stored = read_json(path)
            self.tally, self._saved = pb.Tally(**stored["tally"]), Position(*stored["position"])
        self._tail = LogTail(driver.log_path, self._saved)

    def lines(self, disk_bytes: int) -> list[LogEntry | SliceFetch]:
        if time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            self._save()
        lines = [line for text in self._tail.lines() if (line := self._driver.read_line(text))]
        for line in lines:
            self._count(line, disk_bytes)
        return lines

    def _count(self, line: LogEntry | SliceFetch, disk_bytes: int) -> None:
        tally = self.tally
        if line.is_prefetch:
            tally.prefetch_bytes += line.origin_bytes
            return
        tally.miss_bytes += line.origin_bytes
        if isinstance(line, SliceFetch):
            return
        tally.served_bytes += line.sent_bytes
        if line.is_request:
            tally.requests += 1
            tally.hits += line.outcome is CacheOutcome.HIT
            tally.errors += line.status >= 500
            tally.disk_byte_requests += disk_bytes

    def _save(self) -> None:
        self._saved_s, position = time.monotonic(), self._tail.position
        if position != self._saved:
            with suppress(OSError):  # On a full disk, evicting matters more.
                write_json(
                    self._path, {"format": FORMAT, "position": position, "tally": totals_of(self.tally)}
                )
                self._saved = position

    def close(self) -> None:
        self._save()
        self._tail.close()

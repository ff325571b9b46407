"""Following a cache's log as it is written, renamed and truncated, and keeping totals that count no line twice."""

import json
import os
import time
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple

from edgemarket.errors import InputError
from edgemarket.live.backends.driver import CacheDriver, CacheOutcome, LogEntry, SliceFetch
from edgemarket.system.storage import FORMAT, read_json, replacing
from edgemarket.wire import typed_pb2 as pb

_MOST_BYTES = 2**18  # In one read.
_LONGEST_LAG_S = 10  # Beyond it, lines that change no copy are left unread.
_LINGER_S = 60  # A server writes to a renamed log until it is told to open the new one.
_SAVE_EVERY_S = 1


class Position(NamedTuple):
    inode: int
    offset: int


class _OpenLog:
    def __init__(self, path: Path) -> None:
        self.file = path.open("rb", buffering=0)
        self.inode, self.offset = os.fstat(self.file.fileno()).st_ino, 0
        self.is_at_end = False

    def lines(self) -> list[bytes]:
        """A line that is still being written is left for the next time."""
        if os.fstat(self.file.fileno()).st_size < self.offset:
            self.offset = 0
        chunk = os.pread(self.file.fileno(), _MOST_BYTES, self.offset)
        *lines, rest = chunk.split(b"\n")
        self.is_at_end = len(chunk) < _MOST_BYTES
        self.offset += len(chunk) - len(rest) if len(rest) < _MOST_BYTES else len(rest)
        return lines


class LogTail:
    def __init__(self, path: Path, position: Position | None = None) -> None:
        """It goes on from `position`, or with none from the log's present end."""
        self._path, self._log = path, _opened(path)
        self._renamed: dict[_OpenLog, float] = {}  # Each with the time of its last line.
        if self._log and not position:
            self._log.offset = self._log.file.seek(0, os.SEEK_END)
        elif self._log and position and position.inode == self._log.inode:
            self._log.offset = position.offset
        elif position:
            self._find_renamed(position)

    def _find_renamed(self, position: Position) -> None:
        for path in self._path.parent.glob(f"{self._path.name}?*"):
            if path.stat().st_ino == position.inode and (log := _opened(path)):
                log.offset = position.offset
                self._renamed[log] = time.monotonic()

    @property
    def _logs(self) -> list[_OpenLog]:
        """The oldest first."""
        return [*self._renamed, *filter(None, [self._log])]

    @property
    def position(self) -> Position:
        log = next((log for log in self._logs if not log.is_at_end), self._log)
        return Position(log.inode, log.offset) if log else Position(0, 0)

    @property
    def is_at_end(self) -> bool:
        return all(log.is_at_end for log in self._logs)

    def lines(self) -> list[bytes]:
        self._follow_the_name()
        lines, now_s = [], time.monotonic()
        for log in self._renamed.copy():
            lines += (late := log.lines())
            if not log.is_at_end:
                return lines
            if late:
                self._renamed[log] = now_s
            elif now_s - self._renamed[log] > _LINGER_S:
                del self._renamed[log]
                log.file.close()
        return lines + (self._log.lines() if self._log else [])

    def _follow_the_name(self) -> None:
        try:
            if self._path.stat().st_ino == (self._log and self._log.inode):
                return
        except FileNotFoundError:
            return
        if self._log:
            self._renamed[self._log] = time.monotonic()
        self._log = _opened(self._path)

    def close(self) -> None:
        for log in self._logs:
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
        self._tail, self._at_end_s = LogTail(driver.log_path, self._saved), time.monotonic()

    @property
    def lag_s(self) -> float:
        return time.monotonic() - self._at_end_s

    @property
    def is_at_end(self) -> bool:
        return self._tail.is_at_end

    def lines(self, disk_bytes: int) -> list[LogEntry | SliceFetch]:
        if time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            self.save()
        texts = self._tail.lines()
        if self.is_at_end:
            self._at_end_s = time.monotonic()
        elif self.lag_s > _LONGEST_LAG_S:
            kept = list(filterfalse(self._driver.is_routine, texts))
            self.tally.shed_requests += len(texts) - len(kept)
            texts = kept
        lines = [line for text in texts if (line := self._driver.read_line(text))]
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
            tally.shed_misses += line.was_shed
            tally.errors += line.status >= 500
            tally.disk_byte_requests += disk_bytes

    def save(self) -> None:
        """It does not wait for the disk, since a busy one may take a second."""
        self._saved_s, position = time.monotonic(), self._tail.position
        if position != self._saved:
            text = json.dumps({"format": FORMAT, "position": position, "tally": totals_of(self.tally)})
            with suppress(OSError):  # On a full disk, evicting matters more.
                with replacing(self._path, durable=False) as scratch:
                    scratch.write_text(text)
                self._saved = position

    def close(self) -> None:
        self.save()
        self._tail.close()

"""When a cache must stop storing and pass its misses through: its disk is full, or its sidecar is behind or failing."""

import os
import time
from collections import deque
from collections.abc import Sequence

from edgemarket.arrays import GB
from edgemarket.live.backends.driver import CacheOutcome, LogEntry, SliceFetch
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.wire import typed_pb2 as pb

# A sidecar is behind if it finds so many new copies at once, and they are this share of the cache.
_MANY_COPIES, _OVERRUN_SHARE = 50, 0.03
# So much of the disk stays free: a share of it, up to a limit; and room for several of the largest recent object.
_FREE_SHARE, _MOST_FREE_BYTES, _MOST_FREE_INODES = 0.1, GB, 10_000
_FREE_OBJECTS, _RECENT_S = 8, 600
_AFTER_ERROR_S = 5
_FLOOD_PER_S = 1000


class LoadShedder:
    def __init__(self, cache: CacheSettings) -> None:
        self._cache, self._is_behind, self._is_full, self._free_bytes = cache, False, False, 0
        self._largest_bytes, self._largest_until_s, self._failing_until_s = 0, 0.0, 0.0
        self._fetched_s = deque[float](maxlen=_FLOOD_PER_S)

    @property
    def is_flooded(self) -> bool:
        """Whether the cache would overrun if its sidecar were busy with something else for a moment."""
        return len(self._fetched_s) == _FLOOD_PER_S and time.monotonic() - self._fetched_s[0] < 1

    @property
    def may_store(self) -> bool:
        return not (self._is_behind or self._is_full or time.monotonic() < self._failing_until_s)

    def note(self, lines: Sequence[LogEntry | SliceFetch], is_at_end: bool) -> None:
        """The lines that have just been read, and whether they are the log's last."""
        fetches = [
            line
            for line in lines
            if 0 < line.origin_bytes <= self._cache.capacity_bytes
            and (isinstance(line, SliceFetch) or line.outcome is CacheOutcome.MISS)
        ]
        stored = [line.origin_bytes for line in fetches if isinstance(line, SliceFetch) or not line.was_shed]
        overruns = len(stored) >= _MANY_COPIES and sum(stored) > _OVERRUN_SHARE * self._cache.capacity_bytes
        self._is_behind = self._cache.managed and (overruns or not is_at_end)
        self._fetched_s.extend([time.monotonic()] * len(fetches))
        self._check_disk(max((line.origin_bytes for line in fetches), default=0))

    def _check_disk(self, largest_bytes: int) -> None:
        """nginx cuts an answer short if it cannot write the copy, so it must stop before that."""
        if largest_bytes >= self._largest_bytes or time.monotonic() > self._largest_until_s:
            self._largest_bytes, self._largest_until_s = largest_bytes, time.monotonic() + _RECENT_S
        disk = os.statvfs(self._cache.folder)
        self._free_bytes = disk.f_bavail * disk.f_frsize
        least_bytes = min(_FREE_SHARE * disk.f_blocks * disk.f_frsize, _MOST_FREE_BYTES)
        lacks_inodes = disk.f_favail < min(_FREE_SHARE * disk.f_files, _MOST_FREE_INODES)
        self._is_full = lacks_inodes or self._free_bytes < max(
            least_bytes, _FREE_OBJECTS * self._largest_bytes
        )

    def note_error(self) -> None:
        self._failing_until_s = time.monotonic() + _AFTER_ERROR_S

    def health(self, lag_s: float) -> pb.CacheHealth:
        return pb.CacheHealth(
            storing=self.may_store,
            disk_full=self._is_full,
            disk_free_bytes=self._free_bytes,
            lag_s=lag_s,
            max_copies=self._cache.max_copies,
        )

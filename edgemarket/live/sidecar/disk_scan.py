"""Comparing a cache's files with what its sidecar believes, a little at a time.

This finds what the log has not told: copies from before, expired ones, and those that a slow user still reads.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence

from edgemarket.live.backends.driver import CacheDriver
from edgemarket.live.sidecar.evictor import CopyEvent

_STEP_S, _SHARE_OF_TIME = 0.01, 0.03
_LEAST_GAP_S = 0.25  # Between whole scans.


class DiskScan:
    def __init__(self, driver: CacheDriver, held: Mapping[str, int]) -> None:
        """`held` changes in place."""
        self._driver, self._held = driver, held
        self._files, self._next_s = self._whole_scan(), 0.0
        self._step_s = math.inf  # Nothing can be evicted well until every copy is known.

    def step(self, logged: Sequence[CopyEvent]) -> list[CopyEvent]:
        """The differences, from `held` with those events, that it finds now."""
        if (began_s := time.monotonic()) < self._next_s:
            return []
        found, gap_s = {}, 0.0
        for key, size_bytes in self._files:
            found[key] = size_bytes
            if time.monotonic() - began_s > self._step_s:
                break
        else:
            self._files, self._step_s, gap_s = self._whole_scan(), _STEP_S, _LEAST_GAP_S
        self._next_s = time.monotonic() + max(
            min(time.monotonic() - began_s, _STEP_S) / _SHARE_OF_TIME, gap_s
        )
        return self._differences(found, {event.url: event.size_bytes for event in logged})

    def new_copies(self) -> list[CopyEvent]:
        return self._differences(dict(self._driver.scan(only_new=True)), {})

    def _whole_scan(self) -> Iterator[tuple[str, int]]:
        unseen = set(self._held)
        for key, size_bytes in self._driver.scan():
            unseen.discard(key)
            yield key, size_bytes
        for key in unseen:
            if key in self._held:
                yield key, self._driver.size_of(key)

    def _differences(self, found: dict[str, int], logged: dict[str, int]) -> list[CopyEvent]:
        return [
            CopyEvent(key, size_bytes, asked=size_bytes > 0)
            for key, size_bytes in found.items()
            if size_bytes != logged.get(key, self._held.get(key, 0))
        ]

"""Fetching ahead, one URL at a time and no faster than the fill rate."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from edgemarket.live.sidecar.evictor import CopyEvent

_LONGEST_REST_ORDERS = 16


class Prefetcher:
    def __init__(self, fetch: Callable[[str], None]) -> None:
        self._fetch, self._news = fetch, threading.Condition()
        self._waiting: deque[CopyEvent] = deque()
        self._fill_bps, self._orders, self._is_stopped = 1.0, 0, False
        self._failures: dict[str, tuple[int, int]] = {}  # The next rest, and the order that ends this one.
        self.candidates: set[str] = set()
        threading.Thread(target=self._work, daemon=True).start()

    def order(self, copies: Sequence[CopyEvent], fill_bps: float) -> None:
        """These take the place of any that still wait."""
        with self._news:
            self._orders, self._fill_bps = self._orders + 1, fill_bps
            self.candidates = {one.url for one in copies}
            self._failures = {
                url: failure for url, failure in self._failures.items() if url in self.candidates
            }
            self._waiting = deque(
                one for one in copies if self._failures.get(one.url, (0, 0))[1] <= self._orders
            )
            self._news.notify()

    def failed(self, url: str) -> None:
        """It is tried again with the next order, and after that ever more rarely."""
        with self._news:
            rest = self._failures.get(url, (1, 0))[0]
            self._failures[url] = min(2 * rest, _LONGEST_REST_ORDERS), self._orders + rest

    def drop(self, url: str) -> None:
        """A user has brought it in."""
        with self._news:
            if url in self.candidates:
                self._waiting = deque(one for one in self._waiting if one.url != url)

    def stop(self) -> None:
        with self._news:
            self._is_stopped = True
            self._news.notify()

    def _work(self) -> None:
        next_s = 0.0
        while True:
            with self._news:
                self._news.wait_for(lambda: self._is_stopped, next_s - time.monotonic())
                self._news.wait_for(lambda: self._is_stopped or self._waiting)
                if self._is_stopped:
                    return
                url, size_bytes, _ = self._waiting.popleft()
                next_s = time.monotonic() + min(8 * size_bytes / self._fill_bps, threading.TIMEOUT_MAX / 2)
            self._fetch(url)

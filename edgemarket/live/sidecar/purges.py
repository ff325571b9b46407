"""Purges that are under way.

A fetch that began before a purge may store the old content after it. So the URL passes the cache by until no fetch of
it is left. Then its copies are removed once more, and it may be stored again.
"""

import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from edgemarket.live.backends.driver import CacheDriver

_MOST_URLS = 10_000
_ASKING_S, _ASK_AGAIN_S = 0.005, 0.05
_SHARE_OF_TIME = 0.1  # For ending purges, which lists the cache's files.


class Purges:
    def __init__(self, driver: CacheDriver) -> None:
        self._driver, self._next_end_s = driver, 0.0
        self._ask_at_s = OrderedDict[str, float]()  # The URLs that may still be on their way.
        self._arrived: set[str] = set()
        self._purged_s = OrderedDict[str, float]()
        for url in driver.bypassed():
            self.begin(url)

    def begin(self, url: str) -> None:
        self._driver.bypass(url)
        self._arrived.discard(url)
        self._ask_at_s[url] = 0.0
        self._ask_at_s.move_to_end(url, last=False)
        self._purged_s[url] = time.time()
        self._purged_s.move_to_end(url)
        if len(self._purged_s) > _MOST_URLS:
            self._purged_s.popitem(last=False)

    def came_after(self, url: str, began_s: float) -> bool:
        """Whether the URL was purged since then. This also catches a fetch that the cache could not be asked about."""
        return began_s <= self._purged_s.get(url, 0.0)

    @contextmanager
    def ending(self, at_once: bool) -> Iterator[set[str]]:
        """Yields the URLs whose copies must now be removed for the last time."""
        self._ask_the_cache(_ASK_AGAIN_S if at_once else _ASKING_S)
        began_s = time.monotonic()
        urls = self._arrived.copy() if at_once or began_s >= self._next_end_s else set()
        yield urls
        if urls:
            self._driver.end_bypass(urls)
            self._arrived -= urls
            self._next_end_s = began_s + (time.monotonic() - began_s) / _SHARE_OF_TIME

    def _ask_the_cache(self, for_s: float) -> None:
        while len(self._ask_at_s) > _MOST_URLS:  # They come faster than it can be asked.
            self._arrived.add(self._ask_at_s.popitem()[0])
        until_s = time.monotonic() + for_s
        while self._ask_at_s:
            url, due_s = next(iter(self._ask_at_s.items()))
            if not due_s <= time.monotonic() < until_s:
                return
            is_fetching = self._driver.is_fetching(url)
            del self._ask_at_s[url]
            if is_fetching:
                self._ask_at_s[url] = time.monotonic() + _ASK_AGAIN_S
            else:
                self._arrived.add(url)

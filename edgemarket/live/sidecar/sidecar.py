"""A station's hands and eyes at its real cache.

The cache stores all that passes through. The sidecar learns of each copy from the log, and at once removes those that
the standing order does not want. It also scans the cache's files, so what it reports is what is there.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from edgemarket.live.backends import nginx_setup
from edgemarket.live.backends.driver import CacheDriver, CacheOutcome, LogEntry, SliceFetch
from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.sidecar import evictor
from edgemarket.live.sidecar.access_log import AccessLogStats
from edgemarket.live.sidecar.evictor import CopyEvent
from edgemarket.live.sidecar.inventory import Inventory
from edgemarket.live.sidecar.prefetcher import Prefetcher
from edgemarket.live.urls import CacheKeys, is_shareable, url_of
from edgemarket.system.storage import locked
from edgemarket.wire import typed_pb2 as pb

_MOST_VISITS = 200_000  # That wait for a controller. The oldest make way.
_MOST_RECALLED = 10_000
_LEAST_SCAN_GAP_S, _SCAN_SHARE = 0.25, 0.01  # Of the time.
_AWAITED_S = 0.7  # A request that waits for another's fetch looks for the copy twice a second.
_IN_FLIGHT_S = 600
_PAUSE_S = 0.01  # A cache holds more than it may for about this long.


class Sidecar:
    def __init__(self, cache: CacheSettings, driver: CacheDriver) -> None:
        self._cache, self._driver, self._lock = cache, driver, threading.RLock()
        self._stats = AccessLogStats(driver, cache.folder / "tally.json")
        self._keys, self.inventory = CacheKeys(cache.ignore_query), Inventory()
        # The last Origin that CORS allowed. Without it, a prefetched copy would serve no player.
        self._web_origin = ""
        self._prefetcher = Prefetcher(lambda key: driver.fetch(key, self._web_origin))
        self._visits: deque[tuple[str, int, str, str, int]] = deque(maxlen=_MOST_VISITS)
        # A line may come when its copy has gone, and a copy may come after its purge.
        self._recent_bytes: dict[str, int] = {}
        self._purged_s: dict[str, float] = {}
        self._awaited_until_s: dict[str, float] = {}  # Copies that other users are waiting for.
        self._disk_bytes = self._peak_disk_bytes = 0
        self._next_scan_s = 0.0
        self._order = evictor.first_order(cache.capacity_bytes)
        self._rebuild_evictor()

    def reconcile(self) -> None:
        with self._lock:
            events: list[CopyEvent] = []
            for line in self._stats.lines(self._disk_bytes):
                if outdated := self._outdated_by(line):
                    self._act(events)  # They may be of slices that must go too.
                    events = [event for url in outdated for event in self._drop(url)]
                if isinstance(line, LogEntry):
                    events += self._events_of(line)
            if time.monotonic() >= self._next_scan_s:
                events += self._scan_disk({event.url: event.size_bytes for event in events})
            self._act(events)
            self._end_waits()
            self._driver.heartbeat()

    def _outdated_by(self, line: LogEntry | SliceFetch) -> list[str]:
        if isinstance(line, SliceFetch):
            # nginx would cut every answer that mixed the old slices with the new.
            oldest = next(iter(self.inventory.slices.get(line.url, ())), None)
            return [line.url] if oldest and self._driver.etag_of(oldest) not in (None, line.etag) else []
        urls = list(filter(is_shareable, map(self._keys.of, line.invalidated)))
        for url in urls:
            self.inventory.invalidate(url)
        return urls

    def _events_of(self, line: LogEntry) -> Iterator[CopyEvent]:
        key, missed = line.key, line.outcome is CacheOutcome.MISS
        if line.outcome is CacheOutcome.UNCACHEABLE:
            if line.is_prefetch and line.status >= 400:  # The origin wants a token.
                self._fetch_failed(key)
            return
        self._web_origin = line.allowed_origin or self._web_origin
        held_bytes = self.inventory.held.get(key, 0)
        if missed and line.began_s <= self._purged_s.get(url_of(key), 0.0):
            self._driver.remove(key)
        size_bytes = held_bytes if held_bytes and not missed else self._driver.size_of(key)
        if size_bytes:
            _recall(self._recent_bytes, key, size_bytes)
        if line.has_waited and key not in self._awaited_until_s:
            self._awaited_until_s[key] = time.monotonic() + _AWAITED_S
            if not size_bytes:
                self._driver.stop_collapsing(key)
        if line.is_prefetch:
            if not size_bytes and missed:
                self._fetch_failed(key)
        elif line.status < 400 and (known := size_bytes or line.size_bytes or self._recent_bytes.get(key)):
            self._visits.append((key, known, line.position, line.address, 0 if missed else line.used_bytes))
        if size_bytes or held_bytes:
            yield CopyEvent(key, size_bytes, asked=not line.is_prefetch)

    def _fetch_failed(self, key: str) -> None:
        self._stats.tally.failed_fetches += 1
        self._prefetcher.failed(key)

    def _drop(self, url: str) -> list[CopyEvent]:
        """The whole and every slice, and later what was on its way."""
        _recall(self._purged_s, url, time.time())
        keys = [url, *self.inventory.slices.get(url, ())]
        self._remove(keys)
        return [CopyEvent(key, 0) for key in keys]

    def _end_waits(self) -> None:
        now_s = time.monotonic()
        for key in [key for key, until_s in self._awaited_until_s.items() if until_s < now_s]:
            del self._awaited_until_s[key]
            if self._cache.managed and key not in self.inventory.held:
                self._driver.remove(key)

    def _scan_disk(self, logged: dict[str, int]) -> list[CopyEvent]:
        """What the log has not told: copies from before, expired ones, and those that a slow user still reads."""
        began_s = time.monotonic()
        found, self._disk_bytes = self._driver.scan_disk()
        self._peak_disk_bytes = max(self._peak_disk_bytes, self._disk_bytes)
        believed = self.inventory.held | logged
        events = [CopyEvent(url, 0) for url in believed if url not in found]
        for url, size_bytes in found.items() - believed.items():
            # Only its line could say whether it is older than the purge.
            if time.time() - self._purged_s.get(url_of(url), 0.0) < _IN_FLIGHT_S:
                self._driver.remove(url)
                size_bytes = 0
            else:
                _recall(self._recent_bytes, url, size_bytes)
            events.append(CopyEvent(url, size_bytes, asked=True))
        self._next_scan_s = began_s + max((time.monotonic() - began_s) / _SCAN_SHARE, _LEAST_SCAN_GAP_S)
        return events

    def _act(self, events: list[CopyEvent]) -> None:
        if not events:
            return
        sizes = {event.url: event.size_bytes for event in events}
        asked = {event.url for event in events if event.asked}
        if self._cache.managed:
            unwanted = self._evictor.admit(events)
            self._remove(key for key in unwanted if key not in self._awaited_until_s)
            sizes |= dict.fromkeys(unwanted, 0)
        for url, size_bytes in sizes.items():
            self.inventory.put(
                url, size_bytes, fetched=url in self._prefetcher.candidates and url not in asked
            )
            if size_bytes:
                self._prefetcher.drop(url)
        if self._evictor.needs_rebuild:
            self._rebuild_evictor()

    def _remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._driver.remove(key)
            self.inventory.put(key, 0)

    def _rebuild_evictor(self) -> None:
        self._evictor, unwanted = evictor.evictor_for(self._order, self.inventory.held)
        self._remove(unwanted)

    def follow(self, order: pb.CacheOrder) -> None:
        """Nothing is evicted for a prefetch candidate until that has arrived whole."""
        evictor.check_order(order)
        order.capacity_bytes = min(order.capacity_bytes, self._cache.capacity_bytes)
        if self._cache.managed:
            with self._lock:
                self.reconcile()
                self._order = order
                self._rebuild_evictor()
                trial, _ = evictor.evictor_for(order, self.inventory.held)
                self._prefetcher.order(trial.prefetch_candidates(), order.fill_bps)

    def purge(self, urls: Iterable[str]) -> int:
        """Returns how many had a copy, whole or in part."""
        urls = set(filter(is_shareable, map(self._keys.of, urls)))
        with self._lock:
            self.reconcile()
            copies = sum(self.inventory.has_any_of(url) or self._driver.size_of(url) > 0 for url in urls)
            self._act([event for url in urls for event in self._drop(url)])
            self._next_scan_s = 0.0
            self.reconcile()
        return copies

    def look(self, since: pb.Bookmark, take_visits: bool) -> pb.CacheView:
        with self._lock:
            if take_visits:
                self.reconcile()
            view = self.inventory.view(since)
            view.url, view.origin = self._cache.users_url, self._cache.origin
            view.disk_bytes, view.knows_weights = self._disk_bytes, True
            view.tally.CopyFrom(self._stats.tally)
            if take_visits:
                for url, size_bytes, position, address, hit_bytes in self._visits:
                    view.visits.add(
                        url=url,
                        size_bytes=size_bytes,
                        position=position,
                        address=address,
                        hit_bytes=hit_bytes,
                    )
                view.peak_disk_bytes, self._peak_disk_bytes = self._peak_disk_bytes, self._disk_bytes
                self._visits.clear()
        return view

    def close(self) -> None:
        with self._lock:
            self._prefetcher.stop()
            self._stats.close()


def _recall(facts: dict[str, Any], url: str, fact: float) -> None:
    facts.pop(url, None)
    facts[url] = fact
    if len(facts) > _MOST_RECALLED:
        del facts[next(iter(facts))]


@contextmanager
def running_sidecars(
    caches: Mapping[str, CacheSettings], log: Callable[[str], None]
) -> Iterator[dict[str, Sidecar]]:
    """Each has adopted what its cache holds before the block begins."""
    sidecars, stop = dict[str, Sidecar](), threading.Event()
    with ExitStack() as stack:
        for name, cache in caches.items():
            stack.enter_context(locked(cache.folder, f"Another sidecar is still at work in {cache.folder}."))
            log(f"the nginx of {name} is to include {nginx_setup.write_include(cache)}")
            evictor.load_kernels()
            sidecars[name] = stack.enter_context(closing(Sidecar(cache, Nginx(cache))))
            sidecars[name].reconcile()
        if sidecars:
            rounds = threading.Thread(target=_reconcile_all, args=(sidecars, stop, log), daemon=True)
            rounds.start()
            stack.callback(rounds.join)
            stack.callback(stop.set)
        yield sidecars


def _reconcile_all(
    sidecars: Mapping[str, Sidecar], stop: threading.Event, log: Callable[[str], None]
) -> None:
    troubles, took_s = dict[str, str](), 0.0
    while not stop.wait(max(_PAUSE_S - took_s, 0.001)):
        began_s = time.monotonic()
        for name, sidecar in sidecars.items():
            try:
                sidecar.reconcile()
            except OSError as error:
                if troubles.get(name) != error.strerror:
                    log(f"the cache of {name} cannot be kept, so it stores nothing new: {error}")
                troubles[name] = str(error.strerror)
        took_s = time.monotonic() - began_s

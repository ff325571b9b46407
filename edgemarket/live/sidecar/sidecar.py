"""A station's hands and eyes at its real cache.

The cache stores all that passes through. The sidecar learns of each copy from the log, and at once removes those that
the standing order does not want. It also scans the cache's files, so what it reports is what is there.
"""

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

from edgemarket.live.backends.driver import CacheDriver, CacheOutcome, LogEntry, SliceFetch
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.sidecar import evictor
from edgemarket.live.sidecar.access_log import AccessLogStats
from edgemarket.live.sidecar.disk_scan import DiskScan
from edgemarket.live.sidecar.evictor import CopyEvent
from edgemarket.live.sidecar.inventory import Inventory
from edgemarket.live.sidecar.load_shedding import LoadShedder
from edgemarket.live.sidecar.prefetcher import Prefetcher
from edgemarket.live.sidecar.purges import Purges
from edgemarket.live.urls import CacheKeys, is_shareable, url_of
from edgemarket.wire import typed_pb2 as pb

_MOST_VISITS = 200_000  # That wait for a controller. The oldest make way.
_MOST_RECALLED = 10_000
_NEARLY_FULL = 0.9
_AWAITED_S = 0.7  # A request that waits for another's fetch looks for the copy twice a second.


class Sidecar:
    def __init__(
        self,
        cache: CacheSettings,
        driver: CacheDriver,
        on_error: Callable[[Exception], None] = lambda _: None,
    ) -> None:
        self._cache, self._driver, self._on_error, self._lock = cache, driver, on_error, threading.RLock()
        self._stats = AccessLogStats(driver, cache.folder / "tally.json")
        self._keys, self.inventory = CacheKeys(cache.ignore_query), Inventory()
        self._scan, self._purges = DiskScan(driver, self.inventory.held), Purges(driver)
        self._shedder = LoadShedder(cache)
        # The last Origin that CORS allowed. Without it, a prefetched copy would serve no player.
        self._web_origin = ""
        self._prefetcher = Prefetcher(self._prefetch)
        self._visits: deque[tuple[str, int, str, str, int]] = deque(maxlen=_MOST_VISITS)
        self._recent_bytes = OrderedDict[str, int]()  # A line may come when its copy has gone.
        self._awaited_until_s: dict[str, float] = {}  # Copies that other users are waiting for.
        self._peak_disk_bytes = 0
        self._order = evictor.first_order(cache.capacity_bytes)
        self._rebuild_evictor()

    def reconcile(self) -> None:
        with self._lock:
            lines, events = self._stats.lines(self._driver.disk_bytes), list[CopyEvent]()
            self._shedder.note(lines, self._stats.is_at_end)
            if not self._shedder.may_store:
                self._driver.heartbeat(may_store=False)
            for line in lines:
                if outdated := self._outdated_by(line):
                    self._act(events)  # They may be of slices that must go too.
                    events = []
                    self._begin_purge(outdated)
                if isinstance(line, LogEntry):
                    events += self._events_of(line)
            for found in self._scan.step(events):
                events.append(found)
                if found.size_bytes:
                    self._recall(found.url, found.size_bytes)
            self._act(events)
            self._peak_disk_bytes = max(self._peak_disk_bytes, self._driver.disk_bytes)
            self._end_purges()
            self._end_waits()
            self._driver.heartbeat(self._shedder.may_store)

    @contextmanager
    def surviving_errors(self) -> Iterator[None]:
        """For work in the background. The cache then stores nothing for a while, and a metric says so."""
        try:
            yield
        except Exception as error:
            with self._lock:
                self._stats.tally.sidecar_errors += 1
                self._shedder.note_error()
            self._on_error(error)

    def _prefetch(self, key: str) -> None:
        with self.surviving_errors():
            if self._shedder.may_store:
                self._driver.fetch(key, self._web_origin)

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
        if missed and self._purges.came_after(url_of(key), line.began_s):
            self._driver.remove(key)
        size_bytes = held_bytes if held_bytes and not missed else self._driver.size_of(key)
        if size_bytes:
            self._recall(key, size_bytes)
        if line.has_waited and key not in self._awaited_until_s:
            self._awaited_until_s[key] = time.monotonic() + _AWAITED_S
            if not size_bytes and not line.was_shed:
                self._driver.stop_collapsing(key)
        if line.is_prefetch:
            if not size_bytes and missed:
                self._fetch_failed(key)
        elif line.status < 400 and (known := size_bytes or self._size_without_copy(line)):
            self._stats.tally.shed_requests += len(self._visits) == _MOST_VISITS
            self._visits.append((key, known, line.position, line.address, 0 if missed else line.used_bytes))
        if size_bytes or held_bytes:
            yield CopyEvent(key, size_bytes, asked=not line.is_prefetch)

    def _size_without_copy(self, line: LogEntry) -> int:
        """0 if it cannot be stored. What passed through while nothing was stored is demand all the same."""
        passed_bytes = line.origin_bytes if line.was_shed else 0
        return line.size_bytes or self._recent_bytes.get(line.key, passed_bytes)

    def _recall(self, key: str, size_bytes: int) -> None:
        self._recent_bytes[key] = size_bytes
        self._recent_bytes.move_to_end(key)
        if len(self._recent_bytes) > _MOST_RECALLED:
            self._recent_bytes.popitem(last=False)

    def _fetch_failed(self, key: str) -> None:
        self._stats.tally.failed_fetches += 1
        self._prefetcher.failed(key)

    def _begin_purge(self, urls: Collection[str]) -> None:
        for url in urls:
            self._purges.begin(url)
        self._drop(urls)

    def _end_purges(self, at_once: bool = False) -> None:
        """What was on its way has arrived by now, perhaps as a slice or a variant that no line has told of."""
        with self._purges.ending(at_once) as urls:
            if urls:
                self._act(self._scan.new_copies())
                self._drop(urls)

    def _drop(self, urls: Iterable[str]) -> None:
        """The wholes and every slice."""
        urls = set(urls)
        keys = [key for url in urls for key in (url, *self.inventory.slices.get(url, ()))]
        keys += [key for key in self._awaited_until_s if url_of(key) in urls]
        self._remove(keys)
        self._act([CopyEvent(key, 0) for key in keys])

    def _end_waits(self) -> None:
        now_s = time.monotonic()
        for key in [key for key, until_s in self._awaited_until_s.items() if until_s < now_s]:
            del self._awaited_until_s[key]
            if self._cache.managed and key not in self.inventory.held:
                self._driver.remove(key)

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
                if self._shedder.is_flooded and self._is_nearly_full():
                    self._driver.heartbeat(may_store=False)  # Taking in an order reads no log.
                self._order = order
                self._rebuild_evictor()
                held = self.inventory.held.copy()
            wanted = (
                evictor.evictor_for(order, held)[0].prefetch_candidates() if len(order.order.wish) else []
            )
            self._prefetcher.order(wanted, order.fill_bps)

    def _is_nearly_full(self) -> bool:
        return sum(self.inventory.held.values()) > _NEARLY_FULL * self._cache.capacity_bytes

    def purge(self, urls: Iterable[str]) -> int:
        """Returns how many had a copy, whole or in part. From then on, no user gets one from before."""
        urls = set(filter(is_shareable, map(self._keys.of, urls)))
        with self._lock:
            self.reconcile()
            copies = sum(self.inventory.has_any_of(url) or self._driver.size_of(url) > 0 for url in urls)
            self._begin_purge(urls)
            self._end_purges(at_once=True)
        return copies

    def look(self, since: pb.Bookmark, take_visits: bool) -> pb.CacheView:
        with self._lock:
            if take_visits:
                self.reconcile()
            view = self.inventory.view(since)
            view.url, view.origin = self._cache.users_url, self._cache.origin
            view.disk_bytes, view.knows_weights = self._driver.disk_bytes, True
            view.health.CopyFrom(self._shedder.health(self._stats.lag_s))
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
                view.peak_disk_bytes, self._peak_disk_bytes = self._peak_disk_bytes, view.disk_bytes
                self._visits.clear()
                self._stats.save()  # Or the next sidecar would report them again, and they would be charged twice.
        return view

    def close(self) -> None:
        with self._lock:
            self._prefetcher.stop()
            self._stats.close()

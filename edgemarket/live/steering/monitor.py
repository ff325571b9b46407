"""What steering knows, kept fresh beside the requests: the plan, what each cache holds, and which are up."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from queue import SimpleQueue

import aiohttp

from edgemarket.live import tls
from edgemarket.live.sidecar.access_log import totals_of
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.live.sidecar.inventory import InventoryReplica
from edgemarket.live.steering.plan import PLAN, Directory, SteeringPlan
from edgemarket.live.steering.selector import CacheSelector, ZoneLocator
from edgemarket.live.urls import HEALTH_PATH

_PLAN_EVERY_S = 0.1
_LOOK_GAP_S, _LOOK_WAIT_S = 0.005, 1.0
_CHECK_EVERY_S, _CHECK_WITHIN_S, _TRIES = 1.0, 1.0, 2
_LATELY_S, _SILENT_S = 30, 5


class HealthMonitor:
    def __init__(self, directory: Directory, folder: Path, log: Callable[[str], None]) -> None:
        self.directory, self._plan_path, self._log = directory, folder / PLAN, log
        self._clients = [SidecarClient({name: server}) for name, server in directory.keepers.items()]
        replica_of = {name: replica for client in self._clients for name, replica in client.replicas.items()}
        self.replicas: list[InventoryReplica] = [replica_of[station.name] for station in directory.stations]
        self.dead = frozenset[int]()
        self.tallies = [deque[tuple[float, dict[str, float]]](maxlen=_LATELY_S) for _ in self.replicas]
        self._invalidated = SimpleQueue[str]()
        self._tasks: list[asyncio.Future[None]] = []
        self._heard_s: dict[str, float] = {}  # When the sidecar of each station last answered.

    async def start(self) -> None:
        """Returns once users can be steered."""
        until_s = time.monotonic() + _LOOK_WAIT_S
        self._tasks = [_in_thread(partial(self._follow, client)) for client in self._clients]
        while time.monotonic() < until_s and not all(replica.view.url for replica in self.replicas):
            await asyncio.sleep(_LOOK_GAP_S)
        while not self._plan_path.exists():
            await asyncio.sleep(_PLAN_EVERY_S)
        self._plan_ns = self._plan_path.stat().st_mtime_ns
        self.selector = self._read_plan()
        self._tasks.append(_in_thread(self._spread_invalidations))
        timeout = aiohttp.ClientTimeout(total=_CHECK_WITHIN_S)
        connector = aiohttp.TCPConnector(limit=0, ssl=tls.client_context(self.directory.cert_file))
        self._session = aiohttp.ClientSession(timeout=timeout, connector=connector)
        await self._check_caches()
        self._tasks += [asyncio.create_task(work) for work in (self._follow_plans(), self._follow_health())]

    async def failure(self) -> None:
        """Raises whatever ends one of its tasks, since steering must not go on blind."""
        await asyncio.gather(*self._tasks)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await self._session.close()

    def hears_sidecar(self, station: str) -> bool:
        return time.monotonic() - self._heard_s.get(station, -math.inf) < _SILENT_S

    def _read_plan(self, locator: ZoneLocator | None = None) -> CacheSelector:
        plan = SteeringPlan.read(self._plan_path)
        locator = locator or ZoneLocator(plan.zone_position_m, plan.zone_operator, self.directory.networks)
        return CacheSelector(plan, [replica.held for replica in self.replicas], locator)

    def _follow(self, client: SidecarClient) -> None:
        while True:
            news = client.look(_LOOK_WAIT_S)
            self._heard_s.update(dict.fromkeys(news, time.monotonic()))
            for url in {url for update in news.values() for url in update.view.invalidated}:
                if any(replica.has_any_of(url) for replica in self.replicas):
                    self._invalidated.put(url)
            time.sleep(_LOOK_GAP_S if news else _LOOK_WAIT_S)

    def _spread_invalidations(self) -> None:
        """A POST passes through one cache, and the next GET may be sent to another."""
        client = SidecarClient(self.directory.keepers)
        while True:
            urls = {self._invalidated.get()}
            while not self._invalidated.empty():
                urls.add(self._invalidated.get())
            client.purge(sorted(urls))

    async def _follow_plans(self) -> None:
        while True:
            await asyncio.sleep(_PLAN_EVERY_S)
            try:
                changed_ns = self._plan_path.stat().st_mtime_ns
            except OSError:
                continue
            if changed_ns != self._plan_ns:
                self._plan_ns = changed_ns
                self.selector = await asyncio.to_thread(self._read_plan, self.selector.locator)

    async def _follow_health(self) -> None:
        while True:
            for replica, tallies in zip(self.replicas, self.tallies, strict=True):
                if replica.view.url:  # Its sidecar has answered.
                    tallies.append((time.monotonic(), totals_of(replica.view.tally)))
            await asyncio.sleep(_CHECK_EVERY_S)
            await self._check_caches()

    async def _check_caches(self) -> None:
        async def check(number: int, url: str) -> None:
            fault = await self._fault_of(url)
            if bool(fault) != (number in self.dead):
                self.dead ^= {number}
                self._log(f"the cache at {url} is {f'down: {fault}' if fault else 'up again'}")

        await asyncio.gather(*(check(number, one.url) for number, one in enumerate(self.directory.stations)))

    async def _fault_of(self, url: str) -> str:
        """Empty if it is up."""
        for _ in range(_TRIES):
            try:
                async with self._session.get(url + HEALTH_PATH, allow_redirects=False) as answer:
                    return "" if answer.status == 204 else f"it answered {answer.status}"
            except (aiohttp.ClientError, TimeoutError) as error:
                fault = str(error) or "it is silent"
        return fault


def _in_thread(work: Callable[[], None]) -> asyncio.Future[None]:
    """For work that never returns, and that an executor would therefore wait for at exit."""
    outcome = Future[None]()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work()
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(outcome)

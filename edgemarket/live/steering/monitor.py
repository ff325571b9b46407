"""What steering knows, kept fresh beside the requests: the plan, what each cache holds, and which are up."""

import asyncio
import threading
import time
from collections import deque
from pathlib import Path

import aiohttp

from edgemarket.live.sidecar.access_log import totals_of
from edgemarket.live.sidecar.client import Fleet
from edgemarket.live.sidecar.inventory import Mirror
from edgemarket.live.steering.directory import PLAN, Directory
from edgemarket.live.steering.plan import Plan
from edgemarket.live.steering.selector import Guide
from edgemarket.live.steering.zones import Places
from edgemarket.live.urls import HEALTH_PATH

_PLAN_EVERY_S = 0.1
_LOOK_GAP_S, _LOOK_WAIT_S = 0.005, 1.0
_CHECK_EVERY_S, _CHECK_WITHIN_S, _TRIES = 1.0, 1.0, 2
_LATELY_S = 30


class Lookout:
    def __init__(self, directory: Directory, folder: Path) -> None:
        self.directory, self._plan_path = directory, folder / PLAN
        self._fleets = [Fleet({name: server}) for name, server in directory.keepers.items()]
        mirror_of = {name: mirror for fleet in self._fleets for name, mirror in fleet.mirrors.items()}
        self.mirrors: list[Mirror] = [mirror_of[station.name] for station in directory.stations]
        self.dead = frozenset[int]()
        self.tallies = [deque[tuple[float, dict[str, float]]](maxlen=_LATELY_S) for _ in self.mirrors]
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        """Returns once users can be steered."""
        until_s = time.monotonic() + _LOOK_WAIT_S
        for fleet in self._fleets:
            threading.Thread(target=_follow, args=(fleet,), daemon=True).start()
        while time.monotonic() < until_s and not all(mirror.view.url for mirror in self.mirrors):
            await asyncio.sleep(_LOOK_GAP_S)
        while not self._plan_path.exists():
            await asyncio.sleep(_PLAN_EVERY_S)
        self._plan_ns = self._plan_path.stat().st_mtime_ns
        self.guide = self._read_plan()
        timeout = aiohttp.ClientTimeout(total=_CHECK_WITHIN_S)
        self._session = aiohttp.ClientSession(timeout=timeout, connector=aiohttp.TCPConnector(limit=0))
        await self._check_caches()
        self._tasks = [asyncio.create_task(work) for work in (self._follow_plans(), self._follow_health())]

    async def failure(self) -> None:
        """Raises whatever ends one of its tasks, since steering must not go on blind."""
        await asyncio.gather(*self._tasks)

    def _read_plan(self, places: Places | None = None) -> Guide:
        return Guide(Plan.read(self._plan_path), [mirror.held for mirror in self.mirrors], places)

    async def _follow_plans(self) -> None:
        while True:
            await asyncio.sleep(_PLAN_EVERY_S)
            try:
                changed_ns = self._plan_path.stat().st_mtime_ns
            except OSError:
                continue
            if changed_ns != self._plan_ns:
                self._plan_ns = changed_ns
                self.guide = await asyncio.to_thread(self._read_plan, self.guide.places)

    async def _follow_health(self) -> None:
        while True:
            for mirror, tallies in zip(self.mirrors, self.tallies, strict=True):
                if mirror.view.url:  # Its keeper has answered.
                    tallies.append((time.monotonic(), totals_of(mirror.view.tally)))
            await asyncio.sleep(_CHECK_EVERY_S)
            await self._check_caches()

    async def _check_caches(self) -> None:
        async def check(number: int, url: str) -> None:
            is_up = await self._answers(url)
            if is_up == (number in self.dead):
                self.dead ^= {number}

        await asyncio.gather(*(check(number, one.url) for number, one in enumerate(self.directory.stations)))

    async def _answers(self, url: str) -> bool:
        for _ in range(_TRIES):
            try:
                async with self._session.get(url + HEALTH_PATH, allow_redirects=False) as answer:
                    return answer.status == 204
            except (aiohttp.ClientError, TimeoutError):
                continue
        return False


def _follow(fleet: Fleet) -> None:
    while True:
        time.sleep(_LOOK_GAP_S if fleet.look(_LOOK_WAIT_S) else _LOOK_WAIT_S)

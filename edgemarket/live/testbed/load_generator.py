"""The testbed's users. They send a step's requests, and only then does the controller take its next step."""

import asyncio
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AbstractAsyncContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

import aiohttp
import numpy as np
import uvloop
from aiohttp import web
from yarl import URL

from edgemarket.errors import RunError
from edgemarket.live.controller.clock import StopSignal
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.steering.selector import POSITION_HEADER, ZoneLocator
from edgemarket.live.steering.server import STATUS_PATH
from edgemarket.live.testbed.origin import TraceOrigin
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.forecast import TraceDemand
from edgemarket.system.network import ServerAddress

_AT_ONCE = 4
_SILENCE_S = 30
Returned = TypeVar("Returned")


class LoadGenerator:
    """Its loop has a thread of its own, so that the origin also answers while the controller plans."""

    def __init__(self, scenario: Scenario, stop: StopSignal, progress: Callable[[str, float], None]) -> None:
        assert isinstance(scenario.demand, TraceDemand)
        self._demand, self._settings = scenario.demand, scenario.settings
        self._stop, self._progress = stop, progress
        self._origin, self._loop = TraceOrigin(scenario.contents), uvloop.new_event_loop()
        self._locator = ZoneLocator(self._demand.zones.position_m, self._demand.zones.operator)
        self._end = int(np.searchsorted(self._demand.epoch, scenario.epochs))
        self.first_reported = int(
            np.searchsorted(self._demand.trace.time_s, self._settings.trace.report_from_s)
        )
        self.sent = self.hits = self._unreported_bytes = 0
        self.faults, self.sending_s = Counter[str](), 0.0

    @contextmanager
    def origin(self) -> Iterator[ServerAddress]:
        thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        thread.start()
        with ExitStack() as stack:
            stack.callback(thread.join)
            stack.callback(self._loop.call_soon_threadsafe, self._loop.stop)
            origin = self._do(self._open())
            stack.callback(lambda: self._do(self._close()))
            yield origin

    def _do(self, work: Coroutine[Any, Any, Returned]) -> Returned:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _open(self) -> ServerAddress:
        timeout = aiohttp.ClientTimeout(sock_connect=_SILENCE_S, sock_read=_SILENCE_S)
        self._session = aiohttp.ClientSession(
            timeout=timeout, cookie_jar=aiohttp.DummyCookieJar(), read_bufsize=2**18
        )
        self._runner = web.ServerRunner(web.Server(self._origin.answer, access_log=None), shutdown_timeout=1)
        await self._runner.setup()
        await web.TCPSite(self._runner, *ANY_PORT.socket_address).start()
        return ANY_PORT._replace(port=self._runner.addresses[0][1])

    async def _close(self) -> None:
        await self._session.close()
        await self._runner.cleanup()

    def steered_by(self, steering: ServerAddress) -> "LoadGenerator":
        self._steering = steering.from_here.url
        return self

    @property
    def origin_bytes(self) -> int:
        """Since the first request that is reported."""
        return self._origin.sent_bytes - self._unreported_bytes

    def pass_step(self, epoch: int, step: int) -> bool:
        settings, trace = self._settings, self._demand.trace
        end = int(np.searchsorted(self._demand.epoch, epoch + 1))
        if step + 1 < settings.steps:
            end = min(
                end,
                int(np.searchsorted(trace.time_s, epoch * settings.epoch_s + (step + 1) * settings.step_s)),
            )
        if not step:
            self._do(self._wait_for_plan(epoch))
        if self.sent < self.first_reported:
            self._do(self._send(min(end, self.first_reported)))
            self._unreported_bytes = self._origin.sent_bytes
        self._do(self._send(end))
        self._progress(f"{self.sent:,} of {self._end:,} requests", self.sent / self._end)
        return self.sent < self._end and not self._stop.is_asked

    async def _wait_for_plan(self, epoch: int) -> None:
        try:
            async with asyncio.timeout(_SILENCE_S):
                while True:
                    async with self._session.get(self._steering + STATUS_PATH) as answer:
                        if (await answer.json())["epoch"] == epoch:
                            return
                    await asyncio.sleep(0.02)
        except (aiohttp.ClientError, TimeoutError) as error:
            raise RunError(
                f"Steering did not take the plan of epoch {epoch}: {str(error) or 'it is silent'}."
            ) from None

    async def _send(self, end: int) -> None:
        began_s, first = time.monotonic(), self.sent
        gap_s = 1 / (self._settings.live.requests_per_s or math.inf)

        async def user() -> None:
            while self.sent < end and not self._stop.is_asked:
                request, self.sent = self.sent, self.sent + 1
                await asyncio.sleep(began_s + (request - first) * gap_s - time.monotonic())
                try:
                    await self._ask(request)
                except (aiohttp.ClientError, TimeoutError) as error:
                    self.faults[f"no whole answer ({type(error).__name__})"] += 1

        await asyncio.gather(*(user() for _ in range(_AT_ONCE)))
        self.sending_s += time.monotonic() - began_s

    async def _ask(self, request: int) -> None:
        content = self._demand.trace.content.item(request)
        url = self._steering + self._origin.urls[content]
        headers = {POSITION_HEADER: self._locator.position_of(self._demand.zone.item(request))}
        async with self._get(url, headers) as answer:
            if answer.status != 302:
                self.faults[f"status {answer.status} from steering"] += 1
                return
        async with self._get(answer.headers["Location"], headers) as answer:
            if answer.status != 200:
                self.faults[f"status {answer.status} from a cache"] += 1
            elif not await self._origin.is_body(content, answer.content):
                self.faults["wrong body"] += 1
            elif request >= self.first_reported:
                self.hits += answer.headers.get("X-Cache-Status") == "HIT"

    def _get(self, url: str, headers: dict[str, str]) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        return self._session.get(URL(url, encoded=True), headers=headers, allow_redirects=False)

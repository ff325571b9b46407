"""The users' port. `python -m edgemarket.live.steering.server FOLDER` serves a live run's."""

import base64
import hmac
import logging
import sys
from contextlib import suppress
from pathlib import Path

import uvloop
from aiohttp import web

from edgemarket.live.steering import status
from edgemarket.live.steering.monitor import HealthMonitor
from edgemarket.live.steering.plan import PAGE, Directory
from edgemarket.live.steering.selector import POSITION_HEADER
from edgemarket.live.urls import HEALTH_PATH, in_ascii
from edgemarket.runtime.grpc.connection import read_token
from edgemarket.system.network import ServerAddress, is_loopback

_PAGE_PATH, STATUS_PATH, _METRICS_PATH = "/-/", "/-/status", "/-/metrics"
_UNSTORED = {"Cache-Control": "no-store"}
_RELAYED = ("Forwarded", "X-Forwarded-For", "X-Real-IP")  # By a proxy here, for someone who may not be.
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Steering:
    def __init__(self, monitor: HealthMonitor, page: bytes, token: str | None) -> None:
        self._monitor, self._page, self._token = monitor, page, token
        self._urls = [station.url for station in monitor.directory.stations]
        self._redirects = [0] * len(self._urls)

    async def answer(self, request: web.BaseRequest) -> web.Response:
        url = request.raw_path
        if not url.startswith("/"):
            return _text(400, "Ask for a path. This is no proxy.")
        if url.startswith(_PAGE_PATH) and (own := self._own(request, url.partition("?")[0])) is not None:
            return own
        if not (url.isascii() and url.isprintable()):
            url = in_ascii(url)
        selector = self._monitor.selector
        zone = selector.locator.zone_of(request.headers.get(POSITION_HEADER, ""), request.remote or "")
        station = selector.station_for(zone, url, self._monitor.dead)
        if station is None:
            return self._health()
        self._redirects[station] += 1
        code = 302 if request.method in ("GET", "HEAD") else 307  # After a 302, clients drop the body.
        return web.Response(status=code, headers={"Location": self._urls[station] + url, **_UNSTORED})

    def _own(self, request: web.BaseRequest, path: str) -> web.Response | None:
        if path == HEALTH_PATH:
            return self._health()
        if path not in (_PAGE_PATH, STATUS_PATH, _METRICS_PATH):
            return None
        is_near = is_loopback(f"{request.remote}:0") and not any(name in request.headers for name in _RELAYED)
        if not is_near and not self._has_token(request):
            challenge = {"WWW-Authenticate": 'Basic realm="edgemarket"'}
            return _text(401, "From another machine, this needs the token of --token-file.", challenge)
        if path == _PAGE_PATH:
            return web.Response(body=self._page, content_type="text/html", charset="utf-8", headers=_UNSTORED)
        facts = status.status(self._monitor, self._redirects)
        if path == STATUS_PATH:
            return web.json_response(facts, headers=_UNSTORED)
        return web.Response(body=status.metrics(facts), headers={"Content-Type": _METRICS_TYPE, **_UNSTORED})

    def _health(self) -> web.Response:
        if len(self._monitor.dead) == len(self._urls):
            return _text(503, "No cache is up.", {"Retry-After": "2"})
        return _text(200, "Steering.")

    def _has_token(self, request: web.BaseRequest) -> bool:
        """As a bearer's, or from a browser as the password of any name."""
        scheme, _, text = request.headers.get("Authorization", "").partition(" ")
        given = text.encode(errors="replace")
        if scheme.lower() == "basic":
            with suppress(ValueError):
                given = base64.b64decode(given).partition(b":")[2]
        return self._token is not None and hmac.compare_digest(given, self._token.encode())


def _text(code: int, text: str, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(status=code, text=text + "\n", headers=_UNSTORED | (headers or {}))


async def serve(folder: Path) -> None:
    directory = Directory.read(folder)
    monitor = HealthMonitor(directory, folder)
    steering = Steering(monitor, (folder / PAGE).read_bytes(), read_token(directory.token_file))
    await monitor.start()
    # Users' bad requests are no news, and would fill the log.
    runner = web.ServerRunner(
        web.Server(steering.answer, access_log=None, logger=_silent(), keepalive_timeout=75)
    )
    await runner.setup()
    await web.TCPSite(
        runner, *ServerAddress.at_address(directory.listen).socket_address, backlog=2048
    ).start()
    await monitor.failure()


def _silent() -> logging.Logger:
    logger = logging.getLogger(__name__)
    logger.disabled = True
    return logger


if __name__ == "__main__":
    uvloop.run(serve(Path(sys.argv[1])))

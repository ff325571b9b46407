"""What steering answers to users, and to those who watch it."""

import base64
import hmac
import re
from contextlib import suppress

from aiohttp import web

from edgemarket.live.steering import clients, status
from edgemarket.live.steering.content_steering import STEER_PATH, ContentSteering
from edgemarket.live.steering.monitor import HealthMonitor
from edgemarket.live.steering.selector import POSITION_HEADER
from edgemarket.live.urls import HEALTH_PATH, CacheKeys, in_ascii
from edgemarket.system.network import is_loopback

_PAGE_PATH, STATUS_PATH, _METRICS_PATH = "/-/", "/-/status", "/-/metrics"
_UNSTORED = {"Cache-Control": "no-store"}
_RELAYED = ("Forwarded", "X-Forwarded-For", "X-Real-IP")  # By a proxy here, for someone who may not be.
_NO_CACHE, _RETRY = "No cache is up.", {"Retry-After": "2"}
_AUTHORITY, _FIRST_BYTE = re.compile(r"(?i)https?://[^/?]*/?"), re.compile(r"bytes=(\d{1,15})-")
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Steering:
    def __init__(self, monitor: HealthMonitor, page: bytes, token: str | None) -> None:
        self._monitor, self._page, self._token = monitor, page, token
        self._urls = [station.url for station in monitor.directory.stations]
        self._redirects = [0] * len(self._urls)
        self._keys = CacheKeys(monitor.directory.ignore_query)
        self._proxies = clients.TrustedProxies(monitor.directory.trusted_proxies)
        self._content_steering = ContentSteering(monitor)

    async def answer(self, request: web.BaseRequest) -> web.Response:
        url = request.raw_path
        if not url.startswith("/"):
            # In the absolute form, the host is ignored as the header Host is.
            if not (authority := _AUTHORITY.match(url)):
                return _text(400, "Ask for a path. This is no proxy.")
            url = "/" + url[authority.end() :]
        if (allowed := clients.preflight(request)) is not None:
            return allowed
        if url.startswith(_PAGE_PATH) and (own := self._own(request, url.partition("?")[0])) is not None:
            return own
        if not (url.isascii() and url.isprintable()):
            url = in_ascii(url)
        key, zone = self._keys.of(url), self._zone_of(request)
        if self._content_steering.wants(request, key) and (own_url := self._proxies.url_asked(request)):
            user = self._proxies.address_of(request)
            steered = await self._content_steering.manifest(request, url, key, zone, user, own_url)
            if steered:
                self._redirects[steered[0]] += 1
                return steered[1]
        return self._redirect(request, url, key, zone)

    async def close(self) -> None:
        await self._content_steering.close()

    def _zone_of(self, request: web.BaseRequest, last_position: str = "") -> int:
        position = request.headers.get(POSITION_HEADER, last_position)
        return self._monitor.selector.locator.zone_of(position, self._proxies.address_of(request))

    def _redirect(self, request: web.BaseRequest, url: str, key: str, zone: int) -> web.Response:
        selector, headers = self._monitor.selector, _UNSTORED | clients.cors_headers(request)
        if (asked := request.headers.get("Range")) and (first := _FIRST_BYTE.match(asked)):
            key = selector.key_of_range(zone, key, int(first[1]))
        station = selector.station_for(zone, key, self._monitor.dead)
        if station is None:
            return _text(503, _NO_CACHE, headers | _RETRY)
        self._redirects[station] += 1
        code = 302 if request.method in ("GET", "HEAD") else 307  # After a 302, clients drop the body.
        return web.Response(status=code, headers={"Location": self._urls[station] + url, **headers})

    def _steer(self, request: web.BaseRequest) -> web.Response:
        zone, headers = (
            self._zone_of(request, request.query.get("position", "")),
            clients.cors_headers(request),
        )
        if (reply := self._content_steering.reply(request.query, zone)) is None:
            return _text(400, "This is for players, at the URL that their manifest gives.", headers)
        return web.json_response(reply, headers=_UNSTORED | headers)

    def _own(self, request: web.BaseRequest, path: str) -> web.Response | None:
        if path == HEALTH_PATH:
            return self._health()
        if path == STEER_PATH:
            return self._steer(request)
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
            return _text(503, _NO_CACHE, _RETRY)
        return _text(200, "\n".join(["Steering.", *status.alarms(self._monitor)]))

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

"""HLS and DASH Content Steering: a player gets a manifest that lists several caches, and asks again which to use.

Nothing is remembered of a player. What its later questions need is in the URL that it is given.
"""

import random
import re
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import aiohttp
from aiohttp import web
from multidict import CIMultiDict
from yarl import URL

from edgemarket.live import tls
from edgemarket.live.steering import manifests
from edgemarket.live.steering.monitor import HealthMonitor
from edgemarket.live.steering.selector import POSITION_HEADER
from edgemarket.seeds import stable_hash
from edgemarket.system.network import ServerAddress

STEER_PATH = "/-/steer"
LONGEST_HEADER_BYTES = 60 * 1024  # As at the caches.
_TTL_S = 2  # How soon a player asks again.
_PATHWAYS, _TRIES = 8, 3
_LARGEST_MANIFEST_BYTES, _REMEMBERED_PLAYLISTS = 4 * 2**20, 10_000
_MANIFEST = re.compile(r"(?i)[^?]*\.(m3u8|mpd)(\?|$)")
# These know no Content Steering, and some would open every pathway at once.
_PLAIN_PLAYER = re.compile(r"Lavf|mpv|VLC|GStreamer")
_UNSENT = re.compile(r"(?i)host|connection|keep-alive|te|upgrade|expect|accept-encoding|if-.*|x-position")
_PASSED_ON = re.compile(r"(?i)access-control-.*|timing-allow-origin|content-type|date|(x-)?cache-status")


class ContentSteering:
    def __init__(self, monitor: HealthMonitor) -> None:
        self._monitor = monitor
        self._caches = [ServerAddress.at_url(station.url) for station in monitor.directory.stations]
        self._media_playlists = OrderedDict[str, None]()
        self._session: aiohttp.ClientSession | None = None

    def wants(self, request: web.BaseRequest, key: str) -> bool:
        """Whether this may be for a manifest that can be steered."""
        if not _MANIFEST.match(key) or request.method != "GET" or request.body_exists:
            return False
        if "Range" in request.headers or _PLAIN_PLAYER.search(request.headers.get("User-Agent", "")):
            return False
        return _is_browser(request) or key not in self._media_playlists

    async def manifest(
        self, request: web.BaseRequest, url: str, key: str, zone: int, user: str, own_url: str
    ) -> tuple[int, web.Response] | None:
        """The first pathway's station, and the answer. None if the user is better sent to a cache."""
        draw = _draw_for(user, key)
        stations = self._monitor.selector.ranking(zone, key, self._monitor.dead, draw, _PATHWAYS)
        if not (fetched := await self._fetch(request, url, zone, stations)):
            return None
        first, headers, body = fetched
        stations = [first, *(station for station in stations if station != first)]
        pathways = {_pathway(station): self._caches[station].url + url for station in stations}
        is_hls = body.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"#EXTM3U")
        question = {"format": "hls" if is_hls else "dash", "url": key, "draw": draw}
        question |= {"listed": "-".join(map(str, stations))}
        if position := request.headers.get(POSITION_HEADER):
            question["position"] = position[:100]
        server_url = f"{own_url}{STEER_PATH}?{urlencode(question, errors='replace')}"
        if not is_hls:
            steered = manifests.steered_dash(body, pathways, server_url, self._monitor.directory.failover_s)
        elif manifests.is_media_playlist(body):
            self._remember(key)
            # A script may not expect a playlist of another kind.
            steered = manifests.steered_media_playlist(pathways, server_url) if _is_browser(request) else None
        else:
            steered = manifests.steered_hls(body, pathways, server_url)
        return (first, web.Response(body=steered, headers=headers)) if steered else None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    def _remember(self, key: str) -> None:
        self._media_playlists[key] = None
        if len(self._media_playlists) > _REMEMBERED_PLAYLISTS:
            self._media_playlists.popitem(last=False)

    async def _fetch(
        self, request: web.BaseRequest, url: str, zone: int, stations: list[int]
    ) -> tuple[int, CIMultiDict[str], bytes] | None:
        """As the user would, from the first cache that answers. The health check may not yet know of a death."""
        self._session = self._session or _new_session(self._monitor.directory.cert_file)
        headers = [(name, value) for name, value in request.headers.items() if not _UNSENT.fullmatch(name)]
        headers.append((POSITION_HEADER, self._monitor.selector.locator.position_of(zone)))
        for station in stations[:_TRIES]:
            there = URL(self._caches[station].url + url, encoded=True)
            with suppress(aiohttp.ClientError, TimeoutError, ValueError):
                async with self._session.get(there, headers=headers, allow_redirects=False) as answer:
                    # A cookie would be set for steering's host, where no segment is.
                    if answer.status != 200 or "Set-Cookie" in answer.headers:
                        return None
                    body = bytearray()
                    async for chunk in answer.content.iter_any():
                        body += chunk
                        if len(body) > _LARGEST_MANIFEST_BYTES:
                            return None
                    passed = [header for header in answer.headers.items() if _PASSED_ON.fullmatch(header[0])]
                    return station, CIMultiDict([*passed, ("Cache-Control", "no-store")]), bytes(body)
        return None

    def reply(self, question: Mapping[str, str], zone: int) -> dict[str, object] | None:
        """To a player that asks which pathway to use. None if we did not write its URL."""
        try:
            listed, draw = [int(one) for one in question["listed"].split("-")], float(question["draw"])
            is_hls, key = question["format"] == "hls", question["url"]
        except (KeyError, ValueError):
            return None
        if max(listed) >= len(self._caches) or not 0 <= draw < 1:
            return None
        dead, priority, clones = self._monitor.dead, [], []
        for station in self._monitor.selector.ranking(zone, key, dead, draw, _PATHWAYS):
            if station in listed:
                priority.append(station)
            elif clone := self._clone(station, listed[0], is_hls):  # The user has moved, or a cache is back.
                priority.append(station)
                clones.append(clone)
        priority += [station for station in listed if station not in priority and station not in dead]
        return {
            "VERSION": 1,
            "TTL": _TTL_S,
            "PATHWAY-PRIORITY": list(map(_pathway, priority or listed)),
            "PATHWAY-CLONES": clones,
        }

    def _clone(self, station: int, base: int, is_hls: bool) -> dict[str, object] | None:
        """A pathway like another, on a new host. In HLS that is a name alone, so the port must be the same."""
        cache, like = self._caches[station], self._caches[base]
        if cache.scheme != like.scheme or (is_hls and cache.port != like.port):
            return None
        host = cache.host if is_hls else cache.authority
        return {"BASE-ID": _pathway(base), "ID": _pathway(station), "URI-REPLACEMENT": {"HOST": host}}


def _draw_for(user: str, key: str) -> float:
    """Of a route. A live MPD is asked for again and again, and its player should not wander."""
    number = stable_hash(user + key) if ".mpd" in key.lower() else random.getrandbits(32)
    return number % 1000 / 1000


def _pathway(station: int) -> str:
    return f"cache-{station + 1}"


def _is_browser(request: web.BaseRequest) -> bool:
    return request.headers.get("User-Agent", "").startswith("Mozilla/")


def _new_session(cert_file: Path | None) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=10, sock_connect=1),
        connector=aiohttp.TCPConnector(limit=0, ssl=tls.client_context(cert_file)),
        cookie_jar=aiohttp.DummyCookieJar(),
        max_field_size=LONGEST_HEADER_BYTES,
    )

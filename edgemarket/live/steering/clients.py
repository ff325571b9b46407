"""Who is asking, and what a browser needs before it lets a page of another origin read our answer."""

import re
from collections.abc import Sequence
from functools import lru_cache
from ipaddress import ip_network

from aiohttp import web

from edgemarket.errors import InputError
from edgemarket.system.network import ServerAddress, ip_of

_REMEMBERED_ADDRESSES = 2**12
_PREFLIGHT_S = "7200"  # The most that Chromium heeds.


class TrustedProxies:
    def __init__(self, networks: Sequence[str]) -> None:
        self._networks = [ip_network(network) for network in networks]
        self._is_trusted = lru_cache(_REMEMBERED_ADDRESSES)(self._includes)

    def _includes(self, address: str) -> bool:
        return (ip := ip_of(address)) is not None and any(ip in network for network in self._networks)

    def address_of(self, request: web.BaseRequest) -> str:
        """As nginx finds it: the last in X-Forwarded-For that is no proxy of ours. A user can forge any before it."""
        address = request.remote or ""
        if self._networks and self._is_trusted(address):
            for hop in reversed(",".join(request.headers.getall("X-Forwarded-For", ())).split(",")):
                if (ip := ip_of(hop)) is None:
                    break
                if not self._is_trusted(address := str(ip)):
                    break
        return address

    def url_asked(self, request: web.BaseRequest) -> str:
        """Steering's own, as this user reached it. It is empty if the Host cannot be read."""
        scheme, host = request.scheme, request.host
        if self._is_trusted(request.remote or ""):
            scheme = request.headers.get("X-Forwarded-Proto", scheme).partition(",")[0].strip()
            host = request.headers.get("X-Forwarded-Host", host).partition(",")[0].strip()
        try:
            return ServerAddress.at_url(f"{scheme}://{host}").url
        except InputError:
            return ""


def cors_headers(request: web.BaseRequest) -> dict[str, str]:
    """For answers that only say where to go. Whether a page may read what is there is for the origin to say."""
    if (origin := request.headers.get("Origin")) is None or not _is_plain(origin):
        return {}
    return {"Access-Control-Allow-Origin": origin, "Access-Control-Allow-Credentials": "true"}


def preflight(request: web.BaseRequest) -> web.Response | None:
    """A browser follows no redirect of a preflight. It asks again at the cache, and then the origin answers."""
    if request.method != "OPTIONS" or "Access-Control-Request-Method" not in request.headers:
        return None
    asked = {
        "Methods": request.headers["Access-Control-Request-Method"],
        "Headers": request.headers.get("Access-Control-Request-Headers", ""),
    }
    allowed = {f"Access-Control-Allow-{kind}": names for kind, names in asked.items() if _is_plain(names)}
    return web.Response(
        status=204, headers=cors_headers(request) | allowed | {"Access-Control-Max-Age": _PREFLIGHT_S}
    )


def _is_plain(value: str) -> bool:
    return re.fullmatch("[ -~]+", value) is not None

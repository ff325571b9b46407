"""URLs as text: which can be shared, whose each is, and what may name a server."""

import re
import string
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, unquote

from edgemarket.errors import InputError
from edgemarket.seeds import stable_hash

# A path and its query. nginx reads this pattern too, and passes anything else by its cache.
SHAREABLE = r"/[!-~]{0,1999}"
HEALTH_PATH = "/-/healthy"
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}
_HOST = r"\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_][A-Za-z0-9_.-]*"


def is_shareable(url: str) -> bool:
    return re.fullmatch(SHAREABLE, url) is not None


def in_ascii(url: str) -> str:
    """What is already escaped stays as it is."""
    return quote(url, safe=string.punctuation, errors="surrogateescape")


def provider_of(url: str, providers: Sequence[str]) -> int:
    """The one that the path starts with, or else any by a stable hash."""
    first = unquote(url.split("/", 2)[1])
    return providers.index(first) if first in providers else stable_hash(url) % len(providers)


class Server(NamedTuple):
    """Its parts are safe to write into a configuration."""

    scheme: str
    host: str  # In brackets, if it is an IPv6 address.
    port: int

    @classmethod
    def at_url(cls, url: str) -> "Server":
        found = re.fullmatch(rf"(?i)(https?)://({_HOST})(?::(\d{{1,5}}))?/?", url.strip(), re.ASCII)
        if not found or not 0 < int(found[3] or 1) < 2**16:
            raise InputError(f"'{url}' is not of the form http://HOST:PORT or https://HOST, with no path.")
        scheme = found[1].lower()
        return cls(scheme, found[2].lower(), int(found[3] or _usual_port(scheme)))

    @classmethod
    def at_address(cls, address: str) -> "Server":
        found = re.fullmatch(rf"({_HOST}):(\d{{1,5}})", address, re.ASCII)
        if not found or int(found[2]) >= 2**16:
            raise InputError(f"'{address}' is not an address of the form HOST:PORT.")
        return cls("http", "127.0.0.1" if found[1] == "localhost" else found[1], int(found[2]))

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def socket_address(self) -> tuple[str, int]:
        return self.host.strip("[]"), self.port

    @property
    def authority(self) -> str:
        """As in a Host header."""
        return self.host if self.port == _usual_port(self.scheme) else self.address

    @property
    def url(self) -> str:
        return f"{self.scheme}://{self.authority}"

    @property
    def is_everywhere(self) -> bool:
        return self.host in _LOOPBACK_OF

    @property
    def from_here(self) -> "Server":
        """How this machine reaches a server that listens so."""
        return self._replace(host=_LOOPBACK_OF.get(self.host, self.host))


def _usual_port(scheme: str) -> int:
    return 443 if scheme == "https" else 80

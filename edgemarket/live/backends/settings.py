"""One real cache as its owner describes it, in a party's file."""

import math
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from edgemarket.arrays import MB
from edgemarket.readers.options import CacheSize
from edgemarket.scenario.settings import HttpSettings
from edgemarket.system.network import ServerAddress

Url = Annotated[str, AfterValidator(lambda url: ServerAddress.at_url(url).url)]
Address = Annotated[str, AfterValidator(lambda address: ServerAddress.at_address(address).address)]
_COPIES_A_ZONE_MB = 7000  # It holds 8,000 keys, and nginx frees an eighth once it is full.
_LEAST_ZONE_MB, _MOST_ZONE_MB = 8, 1024


class CacheSettings(HttpSettings):
    """One real cache, named after its station: `station/OPERATOR/ID`. Give the controller the same `ignore_query`."""

    origin: Url
    """The origin's URL."""
    listen: Address
    """The `HOST:PORT` where nginx accepts users."""
    folder: Path
    """Holds nginx's configuration, logs and copies. Copies found there are adopted."""
    cache_mb: CacheSize
    """The most that it holds, whatever the controller asks."""
    url: Url | None = None
    """Where steering sends users. Default: the `listen` address."""
    inner_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """The cache's own port, on loopback. Default: `listen`'s port plus 1."""
    name: str | None = None
    """Its name in the `Cache-Status` header. Default: the folder's name."""
    managed: bool = True
    """With false, nginx evicts, and the sidecar only watches and purges."""
    cert_file: Path | None = None
    """The TLS certificate for `listen`."""
    key_file: Path | None = None
    """The certificate's private key."""

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        listen = ServerAddress.at_address(self.listen)
        if listen.is_everywhere and not self.url:
            raise ValueError(f"with listen = '{self.listen}', url must say where users reach the cache")
        if not listen.port or self.inner.port in (listen.port, 2**16):
            raise ValueError("listen and inner_port need two ports from 1 to 65535")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("TLS needs both cert_file and key_file")
        return self

    @property
    def users_url(self) -> str:
        scheme = "https" if self.cert_file else "http"
        return self.url or ServerAddress.at_address(self.listen)._replace(scheme=scheme).url

    @property
    def key_prefix(self) -> str:
        """What a token has opened must not be found, unchecked, once that token is no longer ignored."""
        return self.origin + "".join(f"[{name}]" for name in sorted(self.tokens))

    @property
    def status_name(self) -> str:
        """As a token of the header Cache-Status."""
        return re.sub(
            r"^(?![A-Za-z])", "cache-", re.sub(r"[^A-Za-z0-9._-]", "-", self.name or self.folder.name)
        )

    @property
    def inner(self) -> ServerAddress:
        return ServerAddress(
            "http", "127.0.0.1", self.inner_port or ServerAddress.at_address(self.listen).port + 1
        )

    @property
    def capacity_bytes(self) -> int:
        return round(self.cache_mb * MB)

    @property
    def zone_mb(self) -> int:
        """nginx's index. It has room for a small cache full of 1 kB objects, or a large one full of 8 kB objects."""
        copies = max(min(self.capacity_bytes / 1000, 1e6), self.capacity_bytes / 8000)
        return self.keys_zone_mb or min(
            max(math.ceil(copies / _COPIES_A_ZONE_MB), _LEAST_ZONE_MB), _MOST_ZONE_MB
        )

    @property
    def max_copies(self) -> int:
        return self.zone_mb * _COPIES_A_ZONE_MB

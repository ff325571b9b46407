"""The keys of real caches."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from edgemarket import limits
from edgemarket.readers.options import Positive, Section
from edgemarket.scenario.settings.values import OrOff, split_names
from edgemarket.system.network import network_of

_TRACKING_PARAMETER = r"CMCD|utm_.*|gclid|fbclid|msclkid"


def _http_name(name: str) -> str:
    if not re.fullmatch(r"[\w.~%-]{1,100}\*?", name, re.ASCII):
        raise ValueError(f"'{name}' is not a name of letters, digits and _.~%-, with at most a * at its end")
    return name


FreshFor = Annotated[int, Field(ge=0, le=10**9)]
HttpNames = Annotated[
    list[Annotated[str, AfterValidator(_http_name)]], BeforeValidator(split_names), Field(max_length=30)
]
Network = Annotated[str, AfterValidator(network_of)]


class HttpSettings(Section):
    """How a real cache handles HTTP. In `[live]`, these keys configure the caches of `--start-caches`."""

    fresh_s: FreshFor = 3600
    """The TTL, if the origin gives none."""
    ignore_query: HttpNames = ["CMCD"]
    """Query parameters left out of the cache key. A final `*` is a wildcard. Steering reads it too."""
    ignore_cookies: HttpNames = []
    """Cookies that do not make a request bypass the cache. A final `*` is a wildcard."""
    authorize: bool | None = None
    """Ask the origin to approve each request before serving a copy. Default: true if `ignore_query` has more than
    CMCD and tracking parameters.
    """
    trusted_proxies: Annotated[list[Network], BeforeValidator(split_names)] = []
    """Addresses or networks whose `X-Forwarded-For` is believed. Steering reads it too."""
    origin_name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$")] | None = None
    """The name on an HTTPS origin's certificate. Default: the origin's host."""
    max_fetches: Annotated[int, Field(ge=1, le=60_000)] = 2000
    """How many misses, and separately bypasses, may wait for the origin; more get a 503. Capped at 1/16 of the
    open-file limit.
    """
    keys_zone_mb: Annotated[int, Field(ge=1, le=65_536)] | None = None
    """nginx's key index, at 7,000 copies per MB. Default: 8 to 1,024, to fit a cacheful of 8 kB objects, or up to a
    million of 1 kB.
    """

    @property
    def tokens(self) -> list[str]:
        """The ignored parameters that might grant access."""
        return [name for name in self.ignore_query if not re.fullmatch(_TRACKING_PARAMETER, name)]

    @property
    def authorizes(self) -> bool:
        return bool(self.tokens) if self.authorize is None else self.authorize


class LiveSettings(HttpSettings):
    """For `edgemarket live`. Every key may change at a reload or `--resume`."""

    coverage_zone_file: Path | None = None
    """A file that maps client networks to places."""
    failover_s: Annotated[float, Field(ge=0, le=600)] = 4
    """The extra buffer that lets a live DASH player change caches. 0 leaves its delay alone."""
    fill_mbps: Positive | None = None
    """A cache's prefetch rate. Default: a quarter of its backhaul, or unlimited in the testbed."""
    urls: Annotated[int, Field(ge=1, le=limits.CONTENTS)] = 200_000
    """How many URLs the agents track. A run that has begun can only raise it."""
    requests_per_s: Positive | None = None
    """The testbed's request rate. Default: as fast as possible."""
    keep_days: Annotated[Positive | None, OrOff] = 35
    """How long result tables keep their rows."""
    table_mb: Annotated[Positive | None, OrOff] = 200
    """How large each result table may grow."""

"""URLs as text: which can be shared, and whose each is."""

import re
import string
from collections.abc import Sequence
from urllib.parse import quote, unquote

from edgemarket.seeds import stable_hash

# A path and its query. nginx reads this pattern too, and passes anything else by its cache.
SHAREABLE = r"/[!-~]{0,1999}"
HEALTH_PATH = "/-/healthy"


def is_shareable(url: str) -> bool:
    return re.fullmatch(SHAREABLE, url) is not None


def in_ascii(url: str) -> str:
    """What is already escaped stays as it is."""
    return quote(url, safe=string.punctuation, errors="surrogateescape")


def provider_of(url: str, providers: Sequence[str]) -> int:
    """The one that the path starts with, or else any by a stable hash."""
    first = unquote(url.split("/", 2)[1])
    return providers.index(first) if first in providers else stable_hash(url) % len(providers)

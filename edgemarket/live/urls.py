"""URLs: which can be shared, their cache keys, whose each is, and their numbers for agents and kernels."""

import re
import string
from collections import deque
from collections.abc import Mapping, Sequence
from urllib.parse import quote, unquote

import numpy as np

from edgemarket.seeds import stable_hash

# A path and its query. nginx reads this pattern too, and passes anything else by its cache.
SHAREABLE = r"/[!-~]{0,1999}"
HEALTH_PATH = "/-/healthy"
SLICE_BYTES = 2**20
LONGEST_SLICED = 1950  # Characters of a URL, so that a slice's key is shareable too.
MOST_IGNORED = 16  # Parameters of one URL. Any more stay in its key.
_SECRET = re.compile(
    r"(?i)(?<=[?&])([^=&]*(?:token|signature|credential|secret|password|api_?key|session_?id)"
    r"|sig|auth|key|jwt|hmac|md5|policy|hdn[et][asl]|__token__)=([^&#]+)"
)
_FREE_SHARE = 0.25  # Of the table, as an epoch starts.
_KEPT_SHARE = _FREE_SHARE / 2  # So much of it is given out evenly over the epoch.


def is_shareable(url: str) -> bool:
    return re.fullmatch(SHAREABLE, url) is not None


def any_name(names: Sequence[str]) -> str:
    """A pattern for Python and nginx alike. A * stands for the rest of a name."""
    patterns = (re.escape(name).replace(r"\*", "[^=&;]*") for name in names)
    return f"(?:{'|'.join(patterns) or '(?!)'})"


class CacheKeys:
    """A URL's cache key is the URL less the ignored parameters."""

    def __init__(self, ignore_query: Sequence[str]) -> None:
        self._ignored = re.compile(rf"&{any_name(ignore_query)}(?:=[^&]*)?(?=&|$)")

    def of(self, url: str) -> str:
        path, has_query, query = url.partition("?")
        if not has_query:
            return url
        return path + self._ignored.sub("", "&" + query, MOST_IGNORED).replace("&", "?", 1)


def slice_key(url: str, offset: int) -> str:
    """Of the slice that has this byte, such as `/film.mp4#bytes=0-1048575`."""
    start = offset - offset % SLICE_BYTES
    return f"{url}#bytes={start}-{start + SLICE_BYTES - 1}"


def url_of(key: str) -> str:
    return key.partition("#")[0]


def redacted(key: str) -> str:
    """For tables. A value that may grant access gives way to its hash, so that keys which differ still do."""
    return (
        _SECRET.sub(lambda found: f"{found[1]}=redacted-{stable_hash(found[2]):014x}", key)
        if "?" in key
        else key
    )


def in_ascii(url: str) -> str:
    """What is already escaped stays as it is."""
    return quote(url, safe=string.punctuation, errors="surrogateescape")


def provider_of(url: str, providers: Sequence[str]) -> int:
    """The one that the path starts with, or else any by a stable hash."""
    first = unquote(url.split("/", 2)[1])
    return providers.index(first) if first in providers else stable_hash(url) % len(providers)


class UrlTable:
    """A row that is not in use has an empty URL."""

    def __init__(
        self, rows: int, providers: list[str], listed: Mapping[str, int], grows: bool = False
    ) -> None:
        """`listed` has the provider of some URLs. Unless it `grows`, its three columns only change in place."""
        self.urls = [""] * rows
        self.provider, self.size_bytes = np.zeros(rows, np.int64), np.ones(rows, np.int64)
        self._providers, self._listed, self._grows = providers, listed, grows
        self._numbers: dict[str, int] = {}  # The least recently met first.
        # Agents may still have counts under a number that was freed, so it is the last to be used again.
        self._free = deque(range(rows))

    def number(self, url: str, size_bytes: int = 1) -> int:
        """-1 if the table is full."""
        number = self._numbers.pop(url, None)
        if number is None:
            if self._grows and not self._free:
                self._double()
            if not self._free:
                return -1
            number = self._free.popleft()
        self._enter(url, number, size_bytes)
        return number

    def _double(self) -> None:
        rows = len(self.urls)
        self.urls += [""] * (rows + 1)
        self.provider, self.size_bytes = (
            np.pad(one, (0, rows + 1)) for one in (self.provider, self.size_bytes)
        )
        self._free.extend(range(rows, len(self.urls)))

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def has_room_for_copies(self) -> bool:
        """For URLs that nobody has asked for."""
        return len(self._free) > _FREE_SHARE * len(self.urls)

    def spare_rows(self, share_to_come: float) -> int:
        """Those that are free, less some for the share of the epoch that is still to come."""
        return max(len(self._free) - int(share_to_come * _KEPT_SHARE * len(self.urls)), 0)

    def find(self, url: str) -> int:
        return self._numbers.get(url, -1)

    def _enter(self, url: str, number: int, size_bytes: int) -> None:
        if not self.urls[number]:
            whole = url if url in self._listed else url_of(url)
            provider = self._listed[whole] if whole in self._listed else provider_of(whole, self._providers)
            self.urls[number], self.provider[number] = url, provider
        self._numbers[url], self.size_bytes[number] = number, size_bytes

    def make_room(self) -> None:
        """Only between epochs, so that a number has one meaning in each."""
        wanted = int(np.ceil(_FREE_SHARE * len(self.urls))) - len(self._free)
        for url in list(self._numbers)[: max(wanted, 0)]:
            self._free.append(self._numbers.pop(url))
            self.urls[self._free[-1]] = ""

    def rows(self) -> list[tuple[str, int, int]]:
        size_bytes = self.size_bytes.tolist()
        return [(url, number, size_bytes[number]) for url, number in self._numbers.items()]

    def restore(self, rows: list[tuple[str, int, int]]) -> None:
        for row in rows:
            self._enter(*row)
        self._free = deque(number for number in self._free if not self.urls[number])

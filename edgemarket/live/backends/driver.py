"""All that a sidecar needs of a cache server. Another kind of server needs another class like `Nginx`."""

from collections.abc import Collection, Iterator
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Protocol


class CacheOutcome(Enum):
    HIT = auto()
    MISS = auto()
    UNCACHEABLE = auto()  # The request was not one that may be shared, so it passed the cache by.


class LogEntry(NamedTuple):
    """One request in the cache's log, or one more slice of its answer."""

    key: str  # The cache key: a URL less its ignored parameters, or a slice of that.
    outcome: CacheOutcome
    is_prefetch: bool  # The sidecar itself asked, and not a user.
    is_request: bool  # It is neither a later slice nor a CORS preflight.
    position: str
    address: str
    allowed_origin: str  # The request's Origin header, if the answer had CORS headers.
    began_s: float
    has_waited: bool  # For another's fetch, and in vain.
    was_shed: bool  # The answer may be stored, but the cache stored nothing at the time.
    status: int
    sent_bytes: int  # Of the whole answer.
    used_bytes: int  # Those that were sent from what `key` names.
    origin_bytes: int  # But for those of a SliceFetch.
    size_bytes: int  # Of what `key` names, if the line shows it.
    invalidated: tuple[str, ...]  # The URLs that a POST or the like has changed.


class SliceFetch(NamedTuple):
    """The origin has sent a slice of this URL."""

    url: str
    etag: str
    origin_bytes: int
    is_prefetch: bool


class CacheDriver(Protocol):
    log_path: Path
    disk_bytes: int  # Of the cache's files, by the last whole scan.

    def read_line(self, text: bytes) -> LogEntry | SliceFetch | None:
        """None if it is not a line of ours."""

    def is_routine(self, text: bytes) -> bool:
        """Whether a line cannot tell of a change to any copy. This is far quicker than reading it."""

    def size_of(self, key: str) -> int:
        """The bytes of a whole and usable copy's body, but at least 1. 0 if there is none."""

    def etag_of(self, key: str) -> str | None:
        """None if there is no copy."""

    def scan(self, only_new: bool = False) -> Iterator[tuple[str, int]]:
        """The key and size of each such copy, as it is when it is yielded. Other files yield an empty key.

        With `only_new`, files that the driver already knows of are passed over, which is far quicker.
        """

    def remove(self, key: str) -> bool:
        """Whether there was a copy."""

    def fetch(self, key: str, web_origin: str = "") -> None:
        """Have the cache ask the origin, with this Origin header. Its log says how that went."""

    def stop_collapsing(self, key: str) -> None:
        """For a while, requests for this are not to wait for each other."""

    def is_fetching(self, url: str) -> bool:
        """Whether a copy of the URL, or of a slice of it, may be on its way."""

    def bypass(self, url: str) -> None:
        """Until further notice, requests for this pass the cache by."""

    def bypassed(self) -> list[str]:
        """What an earlier sidecar left so."""

    def end_bypass(self, urls: Collection[str]) -> None: ...

    def heartbeat(self, may_store: bool = True) -> None:
        """Called many times a second. A cache that misses it stores nothing new, and so cannot overflow."""

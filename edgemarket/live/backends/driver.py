"""All that a sidecar needs of a cache server. Another kind of server needs another class like `Nginx`."""

from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Protocol


class CacheOutcome(Enum):
    HIT = auto()
    MISS = auto()
    UNCACHEABLE = auto()  # The request was not one that may be shared, so it passed the cache by.


class LogEntry(NamedTuple):
    """One request in the cache's log."""

    url: str
    outcome: CacheOutcome
    is_prefetch: bool  # The sidecar itself asked, and not a user.
    position: str
    address: str
    began_s: float
    status: int
    sent_bytes: int
    origin_bytes: int
    whole_bytes: int  # The object's size, if only a range of it was sent.


class CacheDriver(Protocol):
    log_path: Path

    def read_line(self, text: bytes) -> LogEntry | None:
        """None if it is not a line of ours."""

    def size_of(self, url: str) -> int:
        """The bytes of a whole and fresh copy's body, but at least 1. 0 if there is none."""

    def scan_disk(self) -> tuple[dict[str, int], int]:
        """The size of each such copy, and the bytes that the cache had on disk."""

    def remove(self, url: str) -> bool:
        """Whether there was a copy."""

    def fetch(self, url: str) -> None:
        """Have the cache ask the origin. Its log says how that went."""

    def heartbeat(self) -> None:
        """Called many times a second. A cache that misses it stores nothing new, and so cannot overflow."""

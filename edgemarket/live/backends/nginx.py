"""The driver for stock nginx.

nginx decides what HTTP lets it store, and stores all of that. A copy is a file named by the hash of its key, so a URL
never becomes a path, and removing that file evicts it.
"""

import hashlib
import http.client
import json
import os
import re
import signal
import struct
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from edgemarket.live.backends.driver import CacheOutcome, LogEntry
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.urls import is_shareable

# The start of ngx_http_file_cache_header_t, in its version 5.
_HEADER, _VERSION = struct.Struct("@L5lI3H"), 5
_SECONDS_AHEAD = 3
_LARGEST_LOG_BYTES = 16 * 2**20
_SILENCE_S = 70  # A little more than nginx waits for the origin.


class _Copy(NamedTuple):
    url: str
    size_bytes: int
    expires_s: float


class Nginx:
    def __init__(self, cache: CacheSettings) -> None:
        self._cache, self.log_path = cache, cache.folder / "access.log"
        self._scanned: dict[tuple[str, int, int], _Copy | None] = {}  # By path, inode and time of change.
        self._second = 0

    def read_line(self, text: bytes) -> LogEntry | None:
        try:
            fields = json.loads(text.decode("latin-1"))
            zone, url, position, address, end_s, took_s, status, verdict, sent, taken, part = fields
            whole = re.fullmatch(r"bytes \d+-\d+/(\d{1,15})", part)
            outcome = CacheOutcome.HIT if verdict == "HIT" else CacheOutcome.MISS
            return LogEntry(
                url=url,
                outcome=outcome if zone != "off" and is_shareable(url) else CacheOutcome.UNCACHEABLE,
                is_prefetch=not address,
                position=position[:100],
                address=address[:100],
                began_s=float(end_s) - float(took_s),
                status=int(status),
                sent_bytes=int(sent),
                origin_bytes=sum(map(int, re.findall(r"\d+", taken))),  # There is one for each try.
                whole_bytes=int(whole[1]) if whole else 0,
            )
        except (ValueError, TypeError):
            return None

    def size_of(self, url: str) -> int:
        copy = self._read(self._path(url))
        return copy.size_bytes if copy and time.time() < copy.expires_s else 0

    def scan_disk(self) -> tuple[dict[str, int], int]:
        """Expired copies, and files that are no copies of ours, are removed on the way."""
        known, self._scanned, sizes, disk_bytes = self._scanned, {}, {}, 0
        for folder in (self._cache.folder / "copies").glob("?/"):
            for entry in list(os.scandir(folder)):
                with suppress(FileNotFoundError, IsADirectoryError):
                    facts = entry.stat()
                    disk_bytes += facts.st_size
                    key = entry.path, facts.st_ino, facts.st_mtime_ns
                    copy = self._scanned[key] = known.get(key) or self._read(Path(entry.path))
                    if copy and time.time() < copy.expires_s:
                        sizes[copy.url] = copy.size_bytes
                    elif self._cache.managed:
                        Path(entry.path).unlink()
        return sizes, disk_bytes

    def _path(self, url: str) -> Path:
        name = hashlib.md5((self._cache.origin + url).encode("latin-1"), usedforsecurity=False).hexdigest()
        return self._cache.folder.joinpath("copies", name[-1], name)

    def _read(self, path: Path) -> _Copy | None:
        try:
            with path.open("rb") as file:
                version, expires_s, *_, body_start = _HEADER.unpack(file.read(_HEADER.size))
                head = file.read(max(body_start - _HEADER.size, 0)).decode("latin-1")
                size_bytes = os.fstat(file.fileno()).st_size - body_start
        except (FileNotFoundError, struct.error):
            return None
        key, _, answer = head.partition("\nKEY: ")[2].partition("\n")
        url, headers = key.removeprefix(self._cache.origin), answer.lower()
        # nginx 1.22 shows its configuration only the first Vary, and heeds no Age.
        varies = {value.strip() for value in re.findall(r"\nvary:(.*)", headers)} - {"", "accept-encoding"}
        age_s = sum(map(int, re.findall(r"\nage: *(\d{1,15})\s", headers)))
        length = re.search(r"\ncontent-length: *(\d{1,15})\s", headers)
        is_whole = size_bytes == int(length[1]) if length else size_bytes >= 0
        if version != _VERSION or varies or not is_whole or not is_shareable(url) or path != self._path(url):
            return None
        return _Copy(url, max(size_bytes, 1), expires_s + 1 - age_s)  # nginx counts in whole seconds.

    def remove(self, url: str) -> bool:
        try:
            self._path(url).unlink()
        except FileNotFoundError:
            return False
        return True

    def fetch(self, url: str) -> None:
        connection = http.client.HTTPConnection(*self._cache.inner.socket_address, timeout=_SILENCE_S)
        with closing(connection), suppress(OSError, http.client.HTTPException):
            connection.putrequest("GET", url, skip_accept_encoding=True)
            connection.endheaders()
            answer = connection.getresponse()
            while answer.read(2**16):
                pass

    def heartbeat(self) -> None:
        if (second := int(time.time())) == self._second:
            return
        self._second, folder = second, self._cache.folder / "seconds"
        coming = {folder / str(second + ahead) for ahead in range(-1, _SECONDS_AHEAD)}
        for path in coming ^ set(folder.iterdir()):
            path.touch() if path in coming else path.unlink()
        self._rotate_log()

    def _rotate_log(self) -> None:
        """An nginx that is not ours has its owner's rotation."""
        with suppress(FileNotFoundError, psutil.Error):
            if self.log_path.stat().st_size > _LARGEST_LOG_BYTES and (
                master := master_of(self._cache.folder)
            ):
                self.log_path.replace(self.log_path.with_name("access.log.1"))
                master.send_signal(signal.SIGUSR1)


def master_of(folder: Path) -> psutil.Process | None:
    """The nginx that runs on the whole configuration in this cache's folder, if one does."""
    with suppress(FileNotFoundError, ValueError, psutil.Error):
        master = psutil.Process(int((folder / "nginx.pid").read_text()))
        if "nginx" in master.name() and str(folder / "nginx.conf") in " ".join(master.cmdline()):
            return master
    return None

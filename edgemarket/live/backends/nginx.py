"""The driver for stock nginx.

nginx decides what HTTP lets it store, and stores all of that. A copy is a file named by the hash of its key, so a URL
never becomes a path, and removing that file evicts it.
"""

import http.client
import os
import re
import secrets
import signal
import time
from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path

import psutil

from edgemarket.live.backends import nginx_log
from edgemarket.live.backends.nginx_files import CacheFile, CacheFolder
from edgemarket.live.backends.settings import CacheSettings

# The last two parts of a changed URL, which name its marker file. URLs that end alike share one, to no harm.
MARKED = r"^(?:.*/)?([^/]{0,100})[^/]*/([^/]{0,100})[^/]*$"
_SECONDS_AHEAD = 3
_LARGEST_LOG_BYTES = 16 * 2**20
_SILENCE_S = 70  # A little more than nginx waits for the origin.
_STUB_WITHIN_S = 1


class Nginx:
    read_line = staticmethod(nginx_log.read_line)

    def __init__(self, cache: CacheSettings) -> None:
        self._cache, self.log_path = cache, cache.folder / "access.log"
        self._files = CacheFolder(cache.folder / "copies", cache.key_prefix)
        self._scanned: dict[tuple[str, int, int], CacheFile | None] = {}  # By path, inode and time of change.
        self._variants: dict[str, dict[Path, int]] = {}  # By key: the bytes of its files for other Origins.
        self._signals = cache.folder / "seconds"  # Files whose presence nginx tests.
        self._second = 0

    def _main_file(self, key: str) -> CacheFile | None:
        """A whole and its first slice have the same path."""
        file = self._files.read(self._files.path(key))
        return file if file and file.key == key and file.size_bytes else None

    def size_of(self, key: str) -> int:
        file = self._main_file(key)
        if not file or time.time() >= file.useful_until_s:
            return 0
        return file.size_bytes + sum(self._variants.get(key, {}).values())

    def etag_of(self, key: str) -> str | None:
        return file.etag if (file := self._main_file(key)) else None

    def scan_disk(self) -> tuple[dict[str, int], int]:
        """Useless copies, and files that are no copies of ours, are removed on the way."""
        known, self._scanned, disk_bytes = self._scanned, {}, 0
        useful, useless, now_s = dict[Path, CacheFile](), list[Path](), time.time()
        for folder in self._files.folder.glob("?/"):
            for entry in list(os.scandir(folder)):
                with suppress(FileNotFoundError, IsADirectoryError):
                    facts, path = entry.stat(), Path(entry.path)
                    disk_bytes += facts.st_size
                    change = entry.path, facts.st_ino, facts.st_mtime_ns
                    file = self._scanned[change] = known.get(change) or self._files.read(path)
                    if file and now_s < file.useful_until_s:
                        useful[path] = file
                    else:
                        useless.append(path)
        mains = {file.key: file for file in useful.values() if file.is_main}
        sizes = {key: file.size_bytes for key, file in mains.items() if file.size_bytes}
        self._variants = defaultdict(dict)
        for path, file in useful.items():
            if file.is_main:
                continue
            # nginx finds a variant only by the Vary of the main file.
            if file.key in sizes and file.vary and file.vary == mains[file.key].vary:
                self._variants[file.key][path] = file.size_bytes
                sizes[file.key] += file.size_bytes
            else:
                useless.append(path)
        for path in useless if self._cache.managed else ():
            path.unlink(missing_ok=True)
        return sizes, disk_bytes

    def remove(self, key: str) -> bool:
        for path in self._variants.pop(key, {}):
            path.unlink(missing_ok=True)
        if had_copy := self._main_file(key) is not None:
            self._files.path(key).unlink(missing_ok=True)
        if marked := re.match(MARKED, key):
            (self._signals / f"changed-{marked[1]},{marked[2]}").unlink(missing_ok=True)
        return had_copy

    def fetch(self, key: str, web_origin: str = "") -> None:
        self._ask(key, {"Origin": web_origin}, _SILENCE_S)

    def stop_collapsing(self, key: str) -> None:
        """A stub takes a copy's place, so nginx wants proof that whoever asks may write in the folder."""
        proof = self._signals / f"stub-{secrets.token_hex(16)}"
        proof.touch()
        self._ask(key, {"X-Edgemarket-Stub": proof.name}, _STUB_WITHIN_S)
        proof.unlink()

    def _ask(self, key: str, headers: dict[str, str], timeout_s: float) -> None:
        url, _, byte_range = key.partition("#")
        headers = headers | {"Range": byte_range, "Accept-Encoding": "gzip"}
        connection = http.client.HTTPConnection(*self._cache.inner.socket_address, timeout=timeout_s)
        with closing(connection), suppress(OSError, ValueError, http.client.HTTPException):
            connection.request("GET", url, headers={name: text for name, text in headers.items() if text})
            answer = connection.getresponse()
            while answer.read(2**16):
                pass

    def heartbeat(self) -> None:
        if (second := int(time.time())) == self._second:
            return
        self._second, folder = second, self._signals
        coming = {folder / str(second + ahead) for ahead in range(-1, _SECONDS_AHEAD)}
        for path in coming ^ set(folder.iterdir()):
            path.touch() if path in coming else path.unlink()
        for log in (self.log_path, self._cache.folder / "error.log"):
            self._rotate(log)

    def _rotate(self, log: Path) -> None:
        """An nginx that is not ours has its owner's rotation."""
        with suppress(FileNotFoundError, psutil.Error):
            if log.stat().st_size > _LARGEST_LOG_BYTES and (master := master_of(self._cache.folder)):
                log.replace(log.with_suffix(".log.1"))
                master.send_signal(signal.SIGUSR1)


def master_of(folder: Path) -> psutil.Process | None:
    """The nginx that runs on the whole configuration in this cache's folder, if one does."""
    with suppress(FileNotFoundError, ValueError, psutil.Error):
        master = psutil.Process(int((folder / "nginx.pid").read_text()))
        if "nginx" in master.name() and str(folder / "nginx.conf") in " ".join(master.cmdline()):
            return master
    return None

"""The driver for stock nginx.

nginx decides what HTTP lets it store, and stores all of that. A copy is a file named by the hash of its key, so a URL
never becomes a path, and removing that file evicts it.
"""

import http.client
import signal
import time
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

import psutil

from edgemarket.live.backends import nginx_log
from edgemarket.live.backends.nginx_files import CacheFile, CacheFolder
from edgemarket.live.backends.nginx_markers import Markers
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.system.storage import make_private

# A log is rotated at a tenth of the cache's size, within these limits.
_LOG_SHARE, _SMALLEST_LOG_BYTES, _LARGEST_LOG_BYTES = 0.1, 4 * 2**20, 16 * 2**20
_SILENCE_S = 70  # A little more than nginx waits for the origin.
_PROMPT_S = 1  # For what nginx answers by itself.


class Nginx:
    read_line, is_routine = staticmethod(nginx_log.read_line), staticmethod(nginx_log.is_routine)

    def __init__(self, cache: CacheSettings) -> None:
        self._cache, self.log_path, self.disk_bytes = cache, cache.folder / "access.log", 0
        self._files = CacheFolder(cache.folder / "copies", cache.key_prefix)
        self._markers = Markers(cache.folder / "seconds")
        self._known: set[str] = set()  # The names of the files whose copies the sidecar has been told of.
        self._variants: dict[str, dict[str, int]] = {}  # By key: the bytes of its files for other Origins.
        self._second = 0

    def _main_file(self, key: str) -> CacheFile | None:
        """A whole and its first slice have the same name."""
        file = self._files.read(self._files.name(key))
        return file if file and file.key == key and file.size_bytes else None

    def size_of(self, key: str) -> int:
        file = self._main_file(key)
        if not file or time.time() >= file.useful_until_s:
            self._known.discard(self._files.name(key))
            return 0
        self._known.add(self._files.name(key))
        return self._with_variants(file)

    def _with_variants(self, main: CacheFile) -> int:
        variants = self._variants.get(main.key, {})
        return main.size_bytes + sum(size for name, size in variants.items() if self._files.disk_bytes(name))

    def etag_of(self, key: str) -> str | None:
        return file.etag if (file := self._main_file(key)) else None

    def scan(self, only_new: bool = False) -> Iterator[tuple[str, int]]:
        """Useless copies, and files that are no copies of ours, are removed on the way."""
        disk_bytes, gone = 0, set() if only_new else self._known.copy()
        for names in self._files.names():
            gone.difference_update(names)
            for name in set(names) - self._known if only_new else names:
                disk_bytes += self._files.disk_bytes(name)
                yield self._examine(name)
        if not only_new:
            self.disk_bytes = disk_bytes
            self._known -= gone
            self._remove_abandoned()

    def _remove_abandoned(self) -> None:
        """What nginx was writing when it was killed."""
        for path in self._cache.folder.glob("arriving/*"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > 2 * _SILENCE_S:
                    path.unlink()

    def _examine(self, name: str) -> tuple[str, int]:
        file = self._files.read(name)
        main = file if not file or file.is_main else self._main_file(file.key)
        if file and main and time.time() < min(file.useful_until_s, main.useful_until_s):
            if file is main and not file.size_bytes:  # A stub, which a copy may soon replace.
                return "", 0
            # nginx finds a variant only by the Vary of the main file.
            if file is main or (file.vary and file.vary == main.vary):
                if file is not main:
                    self._variants.setdefault(file.key, {})[name] = file.size_bytes
                self._known.add(name)
                return file.key, self._with_variants(main)
        if self._cache.managed:
            self._remove_file(name)
        return "", 0

    def remove(self, key: str) -> bool:
        for name in self._variants.pop(key, {}):
            self._remove_file(name)
        if had_copy := self._main_file(key) is not None:
            self._remove_file(self._files.name(key))
        return had_copy

    def _remove_file(self, name: str) -> None:
        self._files.remove(name)
        self._known.discard(name)

    def fetch(self, key: str, web_origin: str = "") -> None:
        self._ask(key, {"Origin": web_origin}, _SILENCE_S)

    def stop_collapsing(self, key: str) -> None:
        with self._markers.stub_proof() as proof:
            self._ask(key, {"X-Edgemarket-Stub": proof}, _PROMPT_S)

    def is_fetching(self, url: str) -> bool:
        """It asks twice, since the cache stores a copy just after the gateway has sent the last of it."""
        connection = http.client.HTTPConnection(*self._cache.inner.socket_address, timeout=_PROMPT_S)
        with closing(connection):
            try:
                for _ in range(2):
                    connection.request("HEAD", url, headers={"Host": "fetching.internal"})
                    with connection.getresponse() as answer:
                        if answer.status == http.HTTPStatus.CONFLICT:
                            return True
            except (OSError, ValueError, http.client.HTTPException) as error:
                return isinstance(error, TimeoutError)  # An nginx that hangs may wake.
        return False

    def bypass(self, url: str) -> None:
        self._markers.bypass(url)

    def bypassed(self) -> list[str]:
        return self._markers.bypassed()

    def end_bypass(self, urls: Collection[str]) -> None:
        self._markers.end_bypass(urls)

    def _ask(self, key: str, headers: dict[str, str], timeout_s: float) -> None:
        url, _, byte_range = key.partition("#")
        headers = headers | {"Range": byte_range, "Accept-Encoding": "gzip"}
        connection = http.client.HTTPConnection(*self._cache.inner.socket_address, timeout=timeout_s)
        with closing(connection), suppress(OSError, ValueError, http.client.HTTPException):
            connection.request("GET", url, headers={name: text for name, text in headers.items() if text})
            answer = connection.getresponse()
            while answer.read(2**16):
                pass

    def heartbeat(self, may_store: bool = True) -> None:
        second = int(time.time())
        self._markers.heartbeat(second, may_store)
        if second != self._second:
            self._second = second
            for log in (self.log_path, self._cache.folder / "error.log"):
                make_private(log)
                self._rotate(log)

    def _rotate(self, log: Path) -> None:
        """An nginx that is not ours has its owner's rotation."""
        most_bytes = min(
            max(_LOG_SHARE * self._cache.capacity_bytes, _SMALLEST_LOG_BYTES), _LARGEST_LOG_BYTES
        )
        with suppress(FileNotFoundError, psutil.Error):
            if log.stat().st_size > most_bytes and (master := master_of(self._cache.folder)):
                log.replace(log.with_suffix(".log.1"))
                master.send_signal(signal.SIGUSR1)


def master_of(folder: Path) -> psutil.Process | None:
    """The nginx that runs on the whole configuration in this cache's folder, if one does."""
    with suppress(FileNotFoundError, ValueError, psutil.Error):
        master = psutil.Process(int((folder / "nginx.pid").read_text()))
        if "nginx" in master.name() and str(folder / "nginx.conf") in " ".join(master.cmdline()):
            return master
    return None

"""nginx's cache files. Each has nginx's own header, the cache key, the answer's headers and the body."""

import hashlib
import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edgemarket.live.urls import is_shareable, slice_key

# ngx_http_file_cache_header_t in its version 5: the times and offsets, the ETag, and last the Vary.
_START, _VARY, _VERSION = struct.Struct("@L5lI3HB128s"), struct.Struct("B128s16s"), 5
_HARMLESS_VARY = {
    "origin",
    "accept-encoding",
    "access-control-request-method",
    "access-control-request-headers",
}
_STUB_S = 60
_FIRST_SLICE = slice_key("", 0)


class CacheFile(NamedTuple):
    key: str  # As the plan knows it.
    size_bytes: int  # Of its body, but at least 1. 0 for a stub.
    useful_until_s: float  # It is fresh until then, or may be served stale, or can be revalidated.
    etag: str
    vary: str  # The request's headers that nginx matches it by.
    is_main: bool  # Or else it is a variant, for another value of those headers.


class CacheFolder:
    def __init__(self, folder: Path, key_prefix: str) -> None:
        self._folder, self._key_prefix = str(folder), key_prefix

    def name(self, key: str) -> str:
        """Of its main file, within the folder. Those for other values of Origin are found only by a scan."""
        digits = self._hash(key).hex()
        return f"{digits[-1]}/{digits}"

    def _path(self, name: str) -> str:
        return f"{self._folder}/{name}"  # pathlib would take longer than the read.

    def names(self) -> Iterator[list[str]]:
        """Those of one subfolder at a time."""
        for digit in "0123456789abcdef":
            with suppress(FileNotFoundError):
                yield [f"{digit}/{name}" for name in os.listdir(self._path(digit))]  # noqa: PTH208

    def disk_bytes(self, name: str) -> int:
        try:
            return os.stat(self._path(name)).st_size  # noqa: PTH116
        except FileNotFoundError:
            return 0

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError, IsADirectoryError):
            os.unlink(self._path(name))  # noqa: PTH108

    def _hash(self, key: str) -> bytes:
        return _md5((self._key_prefix + key.removesuffix(_FIRST_SLICE)).encode("latin-1"))

    def read(self, name: str) -> CacheFile | None:
        """None unless it is a whole copy of ours that may be shared. Its Vary is corrected on the way."""
        try:
            with open(self._path(name), "rb", buffering=0) as file:  # noqa: PTH123
                start = file.read(_START.size + _VARY.size)
                version, fresh_s, revalidating_s, failing_s, *_, body_start, _, _ = _START.unpack_from(start)
                vary_length, vary, _ = _VARY.unpack_from(start, _START.size)
                head = file.read(max(body_start - len(start), 0)).decode("latin-1")
                facts = os.fstat(file.fileno())
        except (FileNotFoundError, IsADirectoryError, struct.error):
            return None
        stored_key, _, answer = head.partition("\nKEY: ")[2].partition("\n")
        headers, size_bytes = _Headers(answer), facts.st_size - body_start
        key = stored_key.removeprefix(self._key_prefix)
        if answer[9:12] == "206" and re.fullmatch(r"bytes 0-\d+/\d+", part := headers["content-range"]):
            key = key if part.endswith(f"/{size_bytes}") else slice_key(key, 0)
        if version != _VERSION or not is_shareable(key) or not headers.may_be_shared(size_bytes):
            return None
        vary, is_main = vary[:vary_length].decode("latin-1"), name == self.name(key)
        if headers["etag"] == '"stub"':
            return CacheFile(key, 0, facts.st_mtime + _STUB_S, "", "", is_main)
        if is_main:
            vary = self._corrected_vary(key, vary, headers, facts.st_ino)
        can_revalidate = headers["etag"] or headers["last-modified"]
        # nginx counts in whole seconds.
        until_s = float("inf") if can_revalidate else fresh_s + 1 + max(revalidating_s, failing_s)
        return CacheFile(key, max(size_bytes, 1), until_s, headers["etag"], vary, is_main)

    def _corrected_vary(self, key: str, vary: str, headers: "_Headers", inode: int) -> str:
        """The origin is always asked for gzip, so only Origin matters, and not even that if all are allowed."""
        is_for_all = headers["access-control-allow-origin"] == "*"
        wanted = "" if is_for_all else vary if "origin" in vary.lower() else "Origin"
        if wanted != vary:
            variant = _md5(self._hash(key) + f"origin:{headers['x-edgemarket-origin']}\r\n".encode("latin-1"))
            with suppress(FileNotFoundError), Path(self._path(self.name(key))).open("r+b") as file:
                if os.fstat(file.fileno()).st_ino == inode:
                    os.pwrite(file.fileno(), _VARY.pack(len(wanted), wanted.encode(), variant), _START.size)
        return wanted


class _Headers:
    def __init__(self, answer: str) -> None:
        self._values: dict[str, list[str]] = {}
        for line in answer.split("\n")[1:]:
            name, _, value = line.partition(":")
            self._values.setdefault(name.lower(), []).append(value.strip())

    def __getitem__(self, name: str) -> str:
        return ", ".join(self._values.get(name, ()))

    def may_be_shared(self, size_bytes: int) -> bool:
        """nginx 1.22 shows its configuration only the first line of a header, so all are checked here."""
        varies = set(re.findall(r"[^,\s]+", self["vary"].lower()))
        is_private = re.search("private|no-store", self["cdn-cache-control"].lower())
        is_whole = size_bytes >= 0 and self["content-length"].lstrip("0") in ("", str(size_bytes))
        return varies <= _HARMLESS_VARY and not is_private and is_whole


def _md5(text: bytes) -> bytes:
    return hashlib.md5(text, usedforsecurity=False).digest()

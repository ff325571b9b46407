"""The bytes of a file, whatever it is compressed with or packed in. Nothing is unpacked onto the disk."""

import bz2
import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, cast

import zstandard

from edgemarket import limits
from edgemarket.errors import InputError

BLOCK_BYTES = 1 << 20
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zstandard.ZstdError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    name: str
    archive: "File | None" = None  # The zip that holds it, if it is not on the disk itself.

    def __str__(self) -> str:
        return f"{self.archive} ({self.name})" if self.archive else self.name

    def beside(self, suffix: str) -> "File | None":
        """The file that differs only in its suffix, in either case, if there is one."""
        stem = self.name.removesuffix(PurePath(self.name).suffix)
        names = [stem + suffix, stem + suffix.upper()]
        if self.archive is None:
            return next((File(name) for name in names if Path(name).is_file()), None)
        with open_zip(self.archive) as archive:
            return next((File(name, self.archive) for name in names if name in archive.namelist()), None)


class _Zstd(io.RawIOBase):
    """The library's own reader takes a file that was cut short for a complete one."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._ready = memoryview(b"")
        self._frame = zstandard.ZstdDecompressor().decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._ready:
            packed = (self._frame.eof and self._frame.unused_data) or self._file.read(4096)
            if not packed:
                if self._frame.eof:
                    return 0
                raise EOFError("the compressed data ends early")
            if self._frame.eof:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            self._ready = memoryview(self._frame.decompress(packed))
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count


@contextmanager
def open_bytes(file: File) -> Iterator[IO[bytes]]:
    """The file's bytes, decompressed if its first bytes say so. Any failure to read is an `InputError`."""
    try:
        with _open_stored(file) as stream:
            yield _decompressed(stream)
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or str(error) or "it ends early"
        raise InputError(f"{file} cannot be read: {cause}.") from None


def _decompressed(stream: io.BufferedReader) -> IO[bytes]:
    magic = stream.peek(10)
    if magic.startswith(b"\x1f\x8b\x08"):
        return cast(IO[bytes], gzip.open(stream))
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    if magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
        return bz2.open(stream)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return io.BufferedReader(_Zstd(stream), BLOCK_BYTES)
    return stream


def estimated_lines(file: File) -> float:
    """From those in its first megabytes, and the share of the stored file that they took. 0 if it is damaged."""
    with suppress(*_DAMAGE), _open_stored(file) as stream:
        start = _decompressed(stream).read(4 * BLOCK_BYTES)
        return (start.count(b"\n") or start.count(b"\r")) * stored_bytes(file) / max(stream.tell(), 1)
    return 0.0


@contextmanager
def _open_stored(file: File) -> Iterator[io.BufferedReader]:
    if file.archive is None:
        path = Path(file.name)
        if path.exists() and not path.is_file():
            raise InputError(f"{file} is not a regular file.")
        with path.open("rb") as stream:
            yield stream
        return
    with open_zip(file.archive) as archive:
        check_members(file, [archive.getinfo(file.name)], limits.STREAM_BYTES)
        with refusing_damage(file, "zip data"):
            member = archive.open(file.name)
        with member:
            yield cast(io.BufferedReader, member)


@contextmanager
def open_seekable(file: File) -> Iterator[IO[bytes]]:
    """For forms that are read from their end. A packed one must be unpacked into memory first."""
    with open_bytes(file) as stream:
        on_disk = isinstance(getattr(stream, "raw", None), io.FileIO)
        yield stream if on_disk else io.BytesIO(all_bytes(file))


@contextmanager
def open_zip(file: File) -> Iterator[zipfile.ZipFile]:
    with open_seekable(file) as stream:
        with refusing_damage(file, "a zip archive"):
            archive = zipfile.ZipFile(stream)
        with archive:
            yield archive


def check_members(file: File, members: list[zipfile.ZipInfo], most_bytes: int) -> None:
    """The sizes that a zip declares can be trusted, since `zipfile` gives no more than them."""
    if sum(member.file_size for member in members) > most_bytes:
        raise too_large(file, most_bytes)
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{file} is protected by a password. Unpack it first.")
    # With other methods `zipfile` unpacks each block whole, and one block can hold gigabytes.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{file} is packed by another method than a zip's usual deflate. Unpack it first.")


def too_large(file: File, most_bytes: int) -> InputError:
    return InputError(f"{file} holds more than {most_bytes:,} bytes, which is the limit.")


class TooManyRows(InputError):
    """The reader of site lists knows a remedy for this one."""


def too_many_rows(place: object, most_rows: int) -> TooManyRows:
    return TooManyRows(f"{place} has more than {most_rows:,} rows, which is the limit.")


@contextmanager
def refusing_damage(file: File, form: str) -> Iterator[None]:
    """For calls into a library, which may raise anything at all over damaged bytes."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error)[:200].rstrip(". ") or type(error).__name__
        raise InputError(f"{file} cannot be read as {form}: {cause}.") from None


def first_bytes(file: File, count: int = 4096) -> bytes:
    with open_bytes(file) as stream:
        return stream.read(count)


def stored_bytes(file: File) -> int:
    """Its size as a file of its own, which may be a compressed one."""
    if file.archive is None:
        return Path(file.name).stat().st_size
    with open_zip(file.archive) as archive:
        return archive.getinfo(file.name).file_size


def all_bytes(file: File) -> bytes:
    blocks: list[bytes] = []
    with open_bytes(file) as stream:
        size_bytes = stored_bytes(file)
        while size_bytes <= limits.DOCUMENT_BYTES and (block := stream.read(BLOCK_BYTES)):
            blocks.append(block)
            size_bytes = (len(blocks) - 1) * BLOCK_BYTES + len(block)
    if size_bytes > limits.DOCUMENT_BYTES:
        raise too_large(file, limits.DOCUMENT_BYTES)
    return b"".join(blocks)


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def check_xml(whole: File, parts: Iterable[IO[bytes]], marks: tuple[bytes, ...] = ()) -> list[int]:
    """Refuses what is past the limits. Returns how often the marks stand in each part, or a little less."""
    size_bytes = tags = 0
    counts = []
    for part in parts:
        counts.append(0)
        while block := part.read(BLOCK_BYTES):
            size_bytes, tags = size_bytes + len(block), tags + block.count(b"<")
            counts[-1] += sum(map(block.count, marks))
            if size_bytes > limits.DOCUMENT_BYTES:
                raise too_large(whole, limits.DOCUMENT_BYTES)
            if tags > limits.XML_TAGS:
                raise InputError(f"{whole} has more than {limits.XML_TAGS:,} XML tags, which is the limit.")
    return counts

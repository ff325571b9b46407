"""From a path to lines of text, whatever the compression and the encoding."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import charset_normalizer
import zstandard

from edgemarket import limits
from edgemarket.errors import InputError

_BLOCK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac_roman",
    "cp932",
    "gb18030",
    "cp949",
]
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zstandard.ZstdError)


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
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, decompressed if its first bytes say so. Any failure to read is an `InputError`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file.")
        with path.open("rb") as file:
            magic = file.peek(10)
            if magic.startswith(b"\x1f\x8b\x08"):
                yield cast(IO[bytes], gzip.open(file))  # noqa: SIM115
            elif magic.startswith(b"\xfd7zXZ"):
                yield lzma.open(file)  # noqa: SIM115
            elif magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
                yield bz2.open(file)  # noqa: SIM115
            elif magic.startswith(b"\x28\xb5\x2f\xfd"):
                yield io.BufferedReader(_Zstd(file), _BLOCK_BYTES)
            elif magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path} is a workbook or a zip archive. Save the table as CSV.")
            else:
                yield file
    except _DAMAGE as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(count)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def wide_or_marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that NULs in every other byte betray."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, letters, encoding in (
        (start[1::2], start[::2], "utf-16-le"),
        (start[::2], start[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.7 * len(zeros) and not letters.count(0):
            return encoding
    return None


def guess_encoding(path: Path) -> str:
    """UTF-8 if the whole file is; otherwise the likeliest code page, with Western European winning ties."""
    if encoding := wide_or_marked_encoding(first_bytes(path)):
        return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    total = 0
    lines = 0
    with open_bytes(path) as stream:
        while True:
            block = stream.read(_BLOCK_BYTES)
            total += len(block)
            if total > limits.STREAM_BYTES:
                raise InputError(f"{path} holds more than {limits.STREAM_BYTES:,} bytes, which is the limit.")
            if b"\0" in block:
                raise InputError(f"{path} is not a text file: it has NUL bytes.")
            try:
                decoder.decode(block, final=not block)
            except UnicodeDecodeError:
                break
            lines += block.count(b"\n")
            if len(block) < _BLOCK_BYTES and not decoder.getstate()[0]:
                return "utf-8"
            if b"\n" not in block and b"\r" not in block:
                return "utf-8"  # One huge line: JSON, or something that the line limit will refuse.
    as_utf8 = block.decode("utf-8", errors="replace")
    if 2 * as_utf8.count("\ufffd") < len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)):
        line = lines + as_utf8.partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{path}, line {line}: a stray byte in a file that is otherwise UTF-8.")
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", block)[:10_000]
    if all(_looks_western(word.decode("cp1252", errors="replace")) for word in words):
        return "cp1252"
    best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_LEGACY, threshold=1.0).best()
    return best.encoding if best else "cp1252"


def _looks_western(word: str) -> bool:
    """Statistics fail on a few names. But another code page read as this one gives symbols, capitals within words,
    or long runs of accents."""
    parts = re.split("[’‘“”«»–—°º€·…\u00a0]", word)
    spelled = all(
        part.isalpha() and (part.isupper() or part[1:] == part[1:].lower()) for part in parts if part
    )
    return spelled and not re.search(r"[À-ÿ]{4}", word)


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    with open_bytes(path) as stream:
        try:
            text = io.TextIOWrapper(stream, encoding, newline="")
        except LookupError:
            raise InputError(f"{path}: '{encoding}' is not a known encoding.") from None
        try:
            yield text
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding} text ({error}). Name its encoding.") from None


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    with open_text(path, encoding) as text:
        for number, line in enumerate(iter(lambda: text.readline(limits.LINE_CHARACTERS), ""), 1):
            if len(line) == limits.LINE_CHARACTERS:
                raise InputError(f"{path}, line {number}: longer than the limit of {len(line):,} characters.")
            yield line.strip("\ufeff\x1a")  # Marks left by joining files, and DOS's end of file.


def read_text(path: Path, most_characters: int, encoding: str | None = None) -> str:
    with open_text(path, encoding or guess_encoding(path)) as stream:
        text = stream.read(most_characters + 1)
    if len(text) > most_characters:
        raise InputError(f"{path} is larger than the limit of {most_characters:,} characters.")
    return text.strip("\ufeff\x1a").replace("\r\n", "\n").replace("\r", "\n")

"""From a file's bytes to lines of text, whatever the encoding."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import charset_normalizer

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.files import BLOCK_BYTES, File, first_bytes, open_bytes, too_large, too_many_rows

_LINES_A_ROW = 4  # On average and at most: there may be blank lines, comments and cells of several lines.
_BYTES_A_ROW = 10_000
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


def opening_text(start: bytes) -> str:
    """Enough to tell a file's form before its encoding is known."""
    return start.decode(wide_or_marked_encoding(start) or "latin-1", errors="replace").lstrip(
        "\ufeff\x1e \t\r\n"
    )


def guess_encoding(file: File, most_rows: int | None = None) -> str:
    """UTF-8 if the whole file is, or else the likeliest code page. One far too long is refused on the way."""
    if encoding := wide_or_marked_encoding(first_bytes(file)):
        return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    total = lines = 0
    with open_bytes(file) as stream:
        while True:
            block = stream.read(BLOCK_BYTES)
            total += len(block)
            _check_length(file, lines, total, most_rows)
            if b"\0" in block:
                raise InputError(f"{file} is not a text file: it has NUL bytes.")
            try:
                decoder.decode(block, final=not block)
            except UnicodeDecodeError:
                break
            lines += block.count(b"\n") or block.count(b"\r")
            if len(block) < BLOCK_BYTES and not decoder.getstate()[0]:
                return "utf-8"
            if b"\n" not in block and b"\r" not in block:
                return "utf-8"  # One huge line: JSON, or something that the line limit will refuse.
    as_utf8 = block.decode("utf-8", errors="replace")
    if 2 * as_utf8.count("\ufffd") < len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)):
        line = lines + as_utf8.partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{file}, line {line}: a stray byte in a file that is otherwise UTF-8.")
    return code_page(block)


def declared_encoding(file: File) -> str | None:
    """The code page that XML names, if any."""
    found = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", first_bytes(file), re.IGNORECASE)
    return found[1].decode() if found else None


def _check_length(file: File, lines: int, size_bytes: int, most_rows: int | None) -> None:
    if most_rows and lines > _LINES_A_ROW * most_rows:
        raise too_many_rows(file, most_rows)
    most_bytes = min(_BYTES_A_ROW * most_rows, limits.STREAM_BYTES) if most_rows else limits.DOCUMENT_BYTES
    if size_bytes > most_bytes:
        raise too_large(file, most_bytes)


def code_page(content: bytes) -> str:
    """The likeliest, with Western European winning ties."""
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", content) if not word.isascii()][:10_000]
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
def open_text(file: File, encoding: str) -> Iterator[IO[str]]:
    with open_bytes(file) as stream:
        try:
            text = io.TextIOWrapper(stream, encoding, newline="")
        except (LookupError, ValueError):
            raise InputError(f"{file}: '{encoding}' is not a known encoding.") from None
        try:
            yield text
        except UnicodeError as error:
            raise InputError(f"{file} is not {encoding} text ({error}). Name its encoding.") from None


def read_lines(file: File, encoding: str, most_rows: int) -> Iterator[str]:
    number = total = 0
    with open_text(file, encoding) as text:
        while line := text.readline(limits.LINE_CHARACTERS):
            number, total = number + 1, total + len(line)
            if len(line) == limits.LINE_CHARACTERS:
                raise InputError(f"{file}, line {number}: longer than the limit of {len(line):,} characters.")
            if not number % 1024:
                _check_length(file, number, total, most_rows)
            yield line.strip("\ufeff\x1a")  # Marks left by joining files, and DOS's end of file.


def read_text(file: File, most_characters: int, encoding: str | None = None) -> str:
    with open_text(file, encoding or guess_encoding(file)) as stream:
        text = stream.read(most_characters + 1)
    if len(text) > most_characters:
        raise InputError(f"{file} is larger than the limit of {most_characters:,} characters.")
    return text.strip("\ufeff\x1a").replace("\r\n", "\n").replace("\r", "\n")

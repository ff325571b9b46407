"""Measuring XML before it is parsed, since parsing is slow."""

from collections.abc import Iterable
from typing import IO

from edgemarket import limits
from edgemarket.errors import InputError
from edgemarket.readers.files import BLOCK_BYTES, File, too_large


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

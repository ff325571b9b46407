"""Reading the lines that our configuration has nginx write."""

import json
import re
from urllib.parse import urljoin

from edgemarket.live.backends.driver import CacheOutcome, LogEntry, SliceFetch
from edgemarket.live.urls import SLICE_BYTES, is_shareable, slice_key

_FROM_A_COPY = ("HIT", "REVALIDATED", "STALE", "UPDATING")
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS", "TRACE")
_LOCK_POLL_S = 0.5  # How often a request that waits for another's fetch looks again.
_SHORT_LINE = 11  # An nginx that has not been reloaded since an upgrade writes only so many fields.
# A quote within a field is escaped, and only the status is three digits in front of such a word.
_ROUTINE = re.compile(rb'\["(?:GET|HEAD)",.*(?:","\d{3}","HIT","|","1[-a-z]*"\]$)')
_NUMBER, _SPAN = re.compile(r"[\d.]+"), re.compile(r"bytes (\d{1,15})-(\d{1,15})/(\d{1,15})")


def is_routine(text: bytes) -> bool:
    return _ROUTINE.match(text) is not None


def read_line(text: bytes) -> LogEntry | SliceFetch | None:
    try:
        fields = json.loads(text.decode("latin-1"))
        if len(fields) == len(SliceFetch._fields):
            url, etag, origin_bytes, is_prefetch = map(str, fields)
            return SliceFetch(url, etag, int(origin_bytes), is_prefetch == "1")
        if len(fields) == _SHORT_LINE:
            fields = ["GET", *fields[1:], "", "", "1", fields[5], "", "", "", ""]
        return _entry(fields)
    except (ValueError, TypeError):
        return None


def _entry(fields: list[str]) -> LogEntry:
    method, url, position, address, end_s, took_s, status, verdict, sent, taken, *rest = fields
    sent_range, stored_range, asked_range, request_bytes, fetch_s, web_origin, allowed_origin, *rest = rest
    locations, is_unkept = rest[:2], rest[2:] == ["1"]
    outcome = CacheOutcome.HIT if verdict in _FROM_A_COPY else CacheOutcome.MISS
    if verdict in ("", "BYPASS") or not is_shareable(url):
        outcome = CacheOutcome.UNCACHEABLE
    # Each slice after an answer's first has a line of its own. The first one's has the bytes of them all.
    is_later_slice = request_bytes == "0"
    key, sent_bytes = url, 0 if is_later_slice else int(sent)
    used_bytes, stored = sent_bytes, _span(stored_range)
    size_bytes = sent_span[2] if (sent_span := _span(sent_range)) else 0
    if stored and stored[2] > SLICE_BYTES and outcome is not CacheOutcome.UNCACHEABLE:
        key, size_bytes = slice_key(url, stored[0]), stored[1] - stored[0]
        start, end = _asked_span(asked_range, stored[2])
        overlap_bytes = min(stored[1], end) - max(stored[0], start)
        used_bytes = max(overlap_bytes if is_later_slice else min(overlap_bytes, sent_bytes), 0)
    elif not address and asked_range and int(status) >= 400:  # The prefetcher knows it by its slice.
        key = f"{url}#{asked_range}"
    has_changed = method not in _SAFE_METHODS and 200 <= int(status) < 400
    return LogEntry(
        key=key,
        outcome=outcome,
        is_prefetch=not address,
        is_request=not is_later_slice and method != "OPTIONS",
        position=position[:100],
        address=address[:100],
        allowed_origin=web_origin[:300] if allowed_origin else "",
        began_s=float(end_s) - float(took_s),
        has_waited=outcome is CacheOutcome.MISS and _has_waited(took_s, fetch_s),
        was_shed=is_unkept and outcome is CacheOutcome.MISS and int(status) < 500,
        status=int(status),
        sent_bytes=sent_bytes,
        used_bytes=used_bytes,
        origin_bytes=0 if stored and verdict else sum(map(int, _NUMBER.findall(taken))),  # One for each try.
        size_bytes=size_bytes,
        invalidated=(url, *_local_urls(url, locations)) if has_changed else (),
    )


def _span(content_range: str) -> tuple[int, int, int] | None:
    """Its start, its end and the whole's size."""
    found = _SPAN.fullmatch(content_range)
    return (int(found[1]), int(found[2]) + 1, int(found[3])) if found else None


def _asked_span(byte_range: str, size_bytes: int) -> tuple[int, int]:
    """Several ranges at once are answered with the whole."""
    found = re.fullmatch(r"bytes=(\d{0,15})-(\d{0,15})", byte_range.replace(" ", ""))
    first, last = found.groups() if found else ("0", "")
    if not first:
        return size_bytes - int(last or 0), size_bytes
    return int(first), int(last) + 1 if last else size_bytes


def _has_waited(took_s: str, fetch_s: str) -> bool:
    return float(took_s) - sum(map(float, _NUMBER.findall(fetch_s))) > 0.9 * _LOCK_POLL_S


def _local_urls(url: str, locations: list[str]) -> list[str]:
    """The origin's own name has been taken out of these, so any that has a host is elsewhere."""
    return [urljoin(url, one).partition("#")[0] for one in locations if one and not re.match(r"\w+:|//", one)]

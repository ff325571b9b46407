"""Adding Content Steering to an HLS playlist or a DASH manifest.

A pathway is one way to reach the whole stream: here, one cache. The manifest lists several with absolute URLs, so
that no segment is asked of steering, and names the steering server that says which to use.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from urllib.parse import urljoin
from xml.parsers import expat
from xml.sax.saxutils import escape

Pathways = Mapping[str, str]  # By id, the best first: the manifest's own URL at that cache.

_ATTRIBUTE = re.compile(r'([A-Z0-9-]+)=("[^"]*"|[^,]*)')
_GROUPS = ("GROUP-ID", "AUDIO", "VIDEO", "SUBTITLES", "CLOSED-CAPTIONS")
_VARIANT = "#EXT-X-STREAM-INF"
_OF_A_PATHWAY = (_VARIANT, "#EXT-X-I-FRAME-STREAM-INF", "#EXT-X-IMAGE-STREAM-INF", "#EXT-X-MEDIA")
_NOT_OURS = re.compile(r"\w[\w+.-]*:|//|\{\$")  # An absolute URL, or one that starts with a variable.
_DURATION = rb"""\b%s\s*=\s*["']PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d*)?)S)?["']"""
_USUAL_SEGMENT_S = 2


def is_media_playlist(body: bytes) -> bool:
    """It lists segments, and not variants."""
    return b"#EXT-X-TARGETDURATION" in body and _VARIANT.encode() not in body


def steered_media_playlist(pathways: Pathways, server_url: str) -> bytes:
    """Only a playlist of variants can be steered, so this is one with a single variant. Its rate decides nothing."""
    variants = (
        f'{_VARIANT}:BANDWIDTH=1000000,PATHWAY-ID="{name}"\n{url}\n' for name, url in pathways.items()
    )
    return f"#EXTM3U\n{_steering_tag(pathways, server_url)}\n{''.join(variants)}".encode()


def steered_hls(body: bytes, pathways: Pathways, server_url: str) -> bytes | None:
    """None if it has no variants at the cache, or is steered already."""
    text = body.decode("utf-8-sig", "surrogateescape")
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    has_variants = _VARIANT in text and any(line[0] != "#" and not _NOT_OURS.match(line) for line in lines)
    if not has_variants or lines[0] != "#EXTM3U" or re.search("#EXT-X-CONTENT-STEERING|PATHWAY-ID=", text):
        return None
    own = [line for line in lines if line[0] != "#" or line.partition(":")[0] in _OF_A_PATHWAY]
    common = [line for line in lines if line[0] == "#" and line.partition(":")[0] not in _OF_A_PATHWAY]
    steered = [*_on_pathway(common, *next(iter(pathways.items()))), _steering_tag(pathways, server_url)]
    for name, url in pathways.items():
        steered += _on_pathway(own, name, url)
    return "\n".join([*steered, ""]).encode("utf-8", "surrogateescape")


def _steering_tag(pathways: Pathways, server_url: str) -> str:
    return f'#EXT-X-CONTENT-STEERING:SERVER-URI="{server_url}",PATHWAY-ID="{next(iter(pathways))}"'


def _on_pathway(lines: list[str], name: str, url: str) -> Iterator[str]:
    def moved(found: re.Match[str]) -> str:
        key, value = found.groups()
        if not value.startswith('"') or key not in ("URI", *_GROUPS):
            return found[0]
        return f'{key}="{_resolved(url, value[1:-1])}"' if key == "URI" else f'{key}="{value[1:-1]}-{name}"'

    for line in lines:
        if line[0] != "#":
            yield _resolved(url, line)
        else:
            is_variant = line.partition(":")[0].endswith("STREAM-INF")
            yield _ATTRIBUTE.sub(moved, line) + f',PATHWAY-ID="{name}"' * is_variant


def _resolved(base: str, url: str) -> str:
    return url if _NOT_OURS.match(url) else urljoin(base, url)


def steered_dash(body: bytes, pathways: Pathways, server_url: str, failover_s: float = 0) -> bytes | None:
    """None if its segments are not at the cache, or it is steered already. All from its Periods on stays as it is."""
    head = _MpdHead(body)
    if not head.end or b"ContentSteering" in body or any(map(_NOT_OURS.match, head.base_urls)):
        return None
    relative, tag = next(iter(head.base_urls), "./"), head.prefix
    elements = [
        f'<{tag}BaseURL serviceLocation="{name}">{escape(urljoin(url, relative))}</{tag}BaseURL>'
        for name, url in pathways.items()
    ]
    start = f'<{tag}ContentSteering defaultServiceLocation="{next(iter(pathways))}">'
    elements.append(f"{start}{escape(server_url)}</{tag}ContentSteering>")
    added = "".join(f"{element}\n" for element in elements).encode("ascii", "xmlcharrefreplace")
    return _with_time_to_fail_over(body[: head.start or head.end], failover_s) + added + body[head.end :]


def _with_time_to_fail_over(start: bytes, failover_s: float) -> bytes:
    """dash.js tries a dead cache for 3 s. Near the live edge it has less than that in its buffer."""
    delay = re.search(_DURATION % b"suggestedPresentationDelay", start)
    segment = re.search(_DURATION % b"maxSegmentDuration", start)
    # A segment must be whole, and then be seen in the MPD, before it can be asked for.
    least_s = 2 * (_seconds(segment) if segment else _USUAL_SEGMENT_S) + failover_s
    if not delay or not failover_s or _seconds(delay) >= least_s:
        return start
    return start[: delay.start()] + b'suggestedPresentationDelay="PT%.1fS"' % least_s + start[delay.end() :]


def _seconds(duration: re.Match[bytes]) -> float:
    hours, minutes, seconds = (float(part or 0) for part in duration.groups())
    return 3600 * hours + 60 * minutes + seconds


class _MpdHead:
    """Where an MPD's own BaseURLs start and end. A live one may be long, so it is read no further."""

    def __init__(self, body: bytes) -> None:
        self.start = self.end = self._depth = 0
        self.prefix, self.base_urls = "", list[str]()
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text, self._stop
        if b"\0" not in body[:4]:  # Text in UTF-16 could not be added to as ASCII.
            with suppress(expat.ExpatError, LookupError, ValueError, StopIteration):
                parser.Parse(body, True)

    def _open(self, tag: str, _: object) -> None:
        self._depth += 1
        name = tag.rpartition(":")[2]
        if self._depth == 1:
            self.prefix = tag.removesuffix(name)
            if name != "MPD":
                self._stop()
        elif self._depth == 2 and name == "BaseURL":
            self.start = self.start or self._parser.CurrentByteIndex
            self.base_urls.append("")
        elif self._depth == 2 and (self.start or name != "ProgramInformation"):
            self.end = self._parser.CurrentByteIndex
            self._stop()

    def _close(self, _: str) -> None:
        self._depth -= 1

    def _text(self, text: str) -> None:
        if self.base_urls and self._depth == 2:
            self.base_urls[-1] += text.strip()

    def _stop(self, *_: object) -> None:
        raise StopIteration

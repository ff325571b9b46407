"""A trace's objects as URLs and bodies, and the origin that has them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import aiohttp
from aiohttp import web

from edgemarket.readers.workload.contents import Contents
from edgemarket.seeds import stream

# Each body runs round one ring of random bytes, from a start of its own. Both numbers are prime.
_RING_BYTES, _START_STRIDE = 5_000_011, 104_729
_CHUNK_BYTES = 2**18
VIDEO_URL = "/video/test-card.webm"
# ffmpeg -f lavfi -i testsrc=s=320x180:r=12:d=10 -c:v libvpx-vp9 -crf 45 -b:v 0 -pix_fmt yuv420p test-card.webm
_VIDEO = Path(__file__).with_name("test-card.webm")
_HEADERS = {"Content-Type": "application/octet-stream", "Cache-Control": "max-age=31536000"}


class TraceOrigin:
    def __init__(self, contents: Contents) -> None:
        ring = stream(0, "bodies").bytes(_RING_BYTES)
        self._ring, self._size_bytes = ring + ring[:_CHUNK_BYTES], contents.size_bytes.tolist()
        # In a path, nginx would read a name's own slashes and dots.
        self.urls = [
            f"/{_escaped(contents.providers[provider])}/object?id={_escaped(name)}"
            for name, provider in zip(contents.ids, contents.provider.tolist(), strict=True)
        ]
        self._numbers = {url: number for number, url in enumerate(self.urls)}
        self.sent_bytes = 0

    def _start(self, number: int, offset: int) -> int:
        return (number * _START_STRIDE + offset) % _RING_BYTES

    def chunks(self, number: int) -> Iterator[memoryview]:
        size_bytes = self._size_bytes[number]
        for offset in range(0, size_bytes, _CHUNK_BYTES):
            yield memoryview(self._ring)[self._start(number, offset) :][
                : min(size_bytes - offset, _CHUNK_BYTES)
            ]

    async def is_body(self, number: int, body: aiohttp.StreamReader) -> bool:
        offset, is_right = 0, True
        async for chunk in body.iter_chunked(_CHUNK_BYTES):
            is_right &= self._ring.startswith(chunk, self._start(number, offset))
            offset += len(chunk)
        return is_right and offset == self._size_bytes[number]

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        """As the origin."""
        if request.raw_path == VIDEO_URL:
            return web.FileResponse(_VIDEO, headers=_HEADERS | {"Content-Type": "video/webm"})
        if (number := self._numbers.get(request.raw_path)) is None:
            return web.Response(status=404)
        answer = web.StreamResponse(headers=_HEADERS)
        answer.content_length = self._size_bytes[number]
        self.sent_bytes += self._size_bytes[number]
        with suppress(ConnectionError):
            await answer.prepare(request)
            for chunk in self.chunks(number):
                await answer.write(chunk)
        return answer


def _escaped(name: str) -> str:
    return quote(name, safe="", errors="surrogatepass")

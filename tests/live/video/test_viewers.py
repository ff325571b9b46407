"""Many simulated HLS viewers, who each send CMCD and a token."""

import asyncio
import random
from collections import defaultdict
from pathlib import Path

import aiohttp
import pytest
from yarl import URL

from tests.live.running import Live
from tests.live.sidecar.servers import ask
from tests.live.video.streams import bucket

pytestmark = pytest.mark.processes
VIEWERS, SEGMENTS, SEGMENT_BYTES = 200, 10, 100_000
SETTINGS = {"epoch_s": 2, "stations.count": 3, "stations.operators": 1, "stations.cache_mb": 20}
SETTINGS |= {"live.ignore_query": ["CMCD", "token"]}


def write_film(folder):
    folder.mkdir()
    files = {"master.m3u8": b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=400000\nfilm.m3u8\n"}
    entries = "".join(f"#EXTINF:2,\n{number}.ts\n" for number in range(SEGMENTS))
    files["film.m3u8"] = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{entries}#EXT-X-ENDLIST\n".encode()
    files |= {f"{number}.ts": random.Random(number).randbytes(SEGMENT_BYTES) for number in range(SEGMENTS)}
    for name, body in files.items():
        (folder / name).write_bytes(body)
    return files


async def watch(session, steering, viewer, files, used):
    chance = random.Random(viewer)
    headers = {
        "Origin": "https://site.example",
        "X-Position": f"{chance.uniform(0, 500)},{chance.uniform(0, 500)}",
    }

    async def get(url):
        query = {"token": viewer, "CMCD": f'bl={chance.randrange(9999)},sid="{viewer}"'}
        async with session.get(url.with_query(query), headers=headers) as answer:
            assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (200, headers["Origin"])
            body = await answer.read()
        if url.origin() != steering:
            assert body == files[url.name]
            used[url.port].add(url.name)
        return body

    async def links(url):
        return [url.join(URL(line)) for line in (await get(url)).decode().splitlines() if line[0] != "#"]

    await asyncio.sleep(chance.uniform(0, 1))
    for segment in await links((await links(steering / "master.m3u8"))[0]):
        await get(segment)


def test_the_origin_sends_each_byte_about_once_for_each_cache():
    files, used = write_film(media := Path("media")), defaultdict(set)

    async def audience(steering):
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
            await asyncio.gather(
                *(watch(session, steering, viewer, files, used) for viewer in range(VIEWERS))
            )

    with (
        bucket(media, needs_token=True) as (origin, sent),
        Live(origin, "--start-caches", "--runtime=local", settings=SETTINGS) as live,
        live.controller(),
    ):
        asyncio.run(audience(URL(live.at.url)))
        origin_bytes = sum(size_bytes for _, size_bytes in sent)
        assert [live.get(url).status for url in ("/0.ts", "/master.m3u8?token=forged")] == [403, 403]
        assert ask(live.at, "/master.m3u8?token=1").status == 200
    distinct_bytes = sum(len(files[name]) for names in used.values() for name in names)
    print(f"{len(used)} caches, {origin_bytes / distinct_bytes:.3f} times the distinct bytes")
    assert len(used) > 1
    assert distinct_bytes <= origin_bytes <= 1.1 * distinct_bytes

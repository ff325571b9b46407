"""What steering answers to players and proxies. Its caches are stand-ins that serve manifests."""

import asyncio
import re
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

import aiohttp
import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer, make_mocked_request
from yarl import URL

from edgemarket.live.steering.clients import TrustedProxies
from edgemarket.live.steering.content_steering import ContentSteering
from edgemarket.live.steering.plan import Costs, SteeringPlan
from edgemarket.live.steering.selector import CacheSelector
from edgemarket.live.steering.server import Steering
from edgemarket.live.urls import SLICE_BYTES, slice_key
from tests.live.steering.test_manifests import PLAYLIST, mpd
from tests.live.steering.test_server import directory_of

SITE = {"Origin": "https://site.example"}
BROWSER = {"User-Agent": "Mozilla/5.0"}
FILES = {
    "/all.m3u8": PLAYLIST.encode(),
    "/one.m3u8": b"#EXTM3U\n#EXT-X-TARGETDURATION:2\n1.ts",
    "/all.mpd": mpd(),
}


def monitor_of(urls):
    """The stations stand 100 m apart, each with a zone. A zone's candidates are its own station and the next."""
    rows, each_s = np.arange(len(urls)), np.tile([1.0, 1.1], (len(urls), 1))
    costs = Costs(
        rows, np.ones(len(urls)), np.column_stack([rows, np.roll(rows, -1)]), each_s, 2 * each_s, 0.0
    )
    places = np.column_stack([100.0 * rows, 0 * rows]), 0 * rows
    held = [{} for _ in urls]
    selector = CacheSelector(SteeringPlan(0, costs, *places, *places, rows, rows, 0.0), held)
    return SimpleNamespace(
        directory=directory_of(urls, ignore_query=["CMCD"]), selector=selector, held=held, dead=frozenset()
    )


@asynccontextmanager
async def steering():
    heard = []

    async def cache(request):
        heard.append(request)
        headers = {"Access-Control-Allow-Origin": "*", "ETag": '"1"', **request.query}
        return web.Response(
            status=200 if request.path in FILES else 404, body=FILES.get(request.path), headers=headers
        )

    async with AsyncExitStack() as stack:
        caches = [await stack.enter_async_context(RawTestServer(cache)) for _ in range(3)]
        monitor = monitor_of(urls := [str(one.make_url("")) for one in caches])
        ours = Steering(monitor, b"", None)
        stack.push_async_callback(ours.close)
        server = await stack.enter_async_context(RawTestServer(ours.answer))
        session = await stack.enter_async_context(aiohttp.ClientSession())

        async def ask(url, headers=None, method="GET"):
            headers = {"X-Position": "0,0"} | (headers or {})
            there = server.make_url("/").join(URL(url, encoded=True))
            async with session.request(method, there, headers=headers, allow_redirects=False) as answer:
                return SimpleNamespace(
                    status=answer.status, headers=answer.headers, text=await answer.text(), json=answer.json
                )

        yield SimpleNamespace(ask=ask, monitor=monitor, urls=urls, caches=caches, heard=heard)


def with_steering(test):
    async def running():
        async with steering() as one:
            await test(one)

    return lambda: asyncio.run(running())


@with_steering
async def test_a_browser_may_follow_a_redirect_and_its_preflight_goes_no_further(steering):
    asking = SITE | {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "cmcd-session"}
    redirect, preflight = (
        await steering.ask("/1.ts", SITE),
        await steering.ask("/all.m3u8", asking, "OPTIONS"),
    )
    steering.monitor.dead = frozenset(range(3))
    for answer, status in ((redirect, 302), (preflight, 204), (await steering.ask("/all.m3u8", SITE), 503)):
        assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (status, SITE["Origin"])
    assert preflight.headers["Access-Control-Allow-Headers"] == "cmcd-session"
    assert not steering.heard
    assert "Access-Control-Allow-Origin" not in (await steering.ask("/-/", SITE)).headers


@with_steering
async def test_a_user_is_sent_to_the_holder_of_the_key_or_the_slice(steering):
    steering.monitor.held[1] |= {"/1.ts": 1, slice_key("/film", SLICE_BYTES): 1, "/whole": 1}
    for url, first_byte, station in (
        ("/1.ts?CMCD=a", None, 1),
        ("/film", SLICE_BYTES + 5, 1),
        ("/film", 5, 0),
        ("/whole", SLICE_BYTES, 1),
    ):
        answer = await steering.ask(url, first_byte and {"Range": f"bytes={first_byte}-"})
        assert answer.headers["Location"] == steering.urls[station] + url


@with_steering
async def test_a_player_is_told_of_deaths_and_follows_its_user(steering):
    manifest = await steering.ask(
        "/all.m3u8?CMCD=a", SITE | {"Authorization": "mine", "If-None-Match": '"1"'}
    )
    assert [line for line in manifest.text.splitlines() if line[0] != "#"] == [
        f"{url}/low/v.m3u8?token=1" for url in steering.urls
    ]
    assert (manifest.headers["Access-Control-Allow-Origin"], manifest.headers["Cache-Control"]) == (
        "*",
        "no-store",
    )
    (heard,) = steering.heard
    assert (heard.raw_path, heard.headers["Authorization"], heard.if_none_match) == (
        "/all.m3u8?CMCD=a",
        "mine",
        None,
    )

    async def priority(position):
        reply = await steering.ask(
            re.search('SERVER-URI="(.*?)"', manifest.text)[1], SITE | {"X-Position": position}
        )
        assert reply.headers["Access-Control-Allow-Origin"] == SITE["Origin"]
        return (await reply.json())["PATHWAY-PRIORITY"]

    assert await priority("0,0") == ["cache-1", "cache-2", "cache-3"]
    assert await priority("200,0") == ["cache-3", "cache-1", "cache-2"]
    steering.monitor.dead = frozenset([0])
    assert await priority("0,0") == ["cache-2", "cache-3"]
    for query in ("", "listed=9&draw=0&format=hls&url=/", "listed=0&draw=nan&format=hls&url=/"):
        assert (await steering.ask(f"/-/steer?{query}")).status == 400


@with_steering
async def test_a_manifest_is_fetched_past_a_cache_that_has_only_just_died(steering):
    await steering.caches[0].close()
    assert 'defaultServiceLocation="cache-2"' in (await steering.ask("/all.mpd")).text


@with_steering
async def test_what_cannot_be_steered_is_redirected(steering):
    for url, headers in (
        ("/missing.m3u8", {}),
        ("/all.m3u8?Set-Cookie=a", {}),
        ("/all.m3u8", {"User-Agent": "Lavf/59"}),
        ("/one.m3u8", {}),
        ("/one.m3u8", {}),
    ):
        assert (await steering.ask(url, headers)).headers["Location"] == steering.urls[0] + url
    assert [request.path for request in steering.heard] == ["/missing.m3u8", "/all.m3u8", "/one.m3u8"]
    assert (
        f'PATHWAY-ID="cache-3"\n{steering.urls[2]}/one.m3u8'
        in (await steering.ask("/one.m3u8", BROWSER)).text
    )


@pytest.mark.parametrize(("kind", "hosts"), [("hls", ["b"]), ("dash", ["b:81", "c:82"])])
def test_a_cache_that_the_manifest_did_not_list_is_a_clone_if_a_host_can_name_it(kind, hosts):
    steering = ContentSteering(monitor_of(["http://a:81", "http://b:81", "http://c:82", "https://d:81"]))
    reply = steering.reply({"format": kind, "url": "/", "draw": "0", "listed": "0"}, 1)
    names = [f"cache-{number}" for number in range(2, 2 + len(hosts))]
    assert reply["PATHWAY-PRIORITY"] == [*names, "cache-1"]
    assert reply["PATHWAY-CLONES"] == [
        {"BASE-ID": "cache-1", "ID": name, "URI-REPLACEMENT": {"HOST": host}}
        for name, host in zip(names, hosts, strict=True)
    ]


@pytest.mark.parametrize(
    ("peer", "forwarded", "address"),
    [
        ("192.0.2.1", ["198.51.100.1"], "192.0.2.1"),
        ("10.0.0.1", [], "10.0.0.1"),
        ("10.0.0.1", ["198.51.100.1, 192.0.2.1:4711", "10.0.0.2"], "192.0.2.1"),
        ("::ffff:10.0.0.1", ["[2001:db8::1]:80"], "2001:db8::1"),
        ("10.0.0.1", ["192.0.2.1, unknown, 10.0.0.2"], "10.0.0.2"),
    ],
)
def test_only_trusted_proxies_say_who_the_user_is_and_how_they_came(peer, forwarded, address):
    headers = [("Host", "inside:8080"), ("X-Forwarded-Proto", "https"), ("X-Forwarded-Host", "video.example")]
    request = make_mocked_request(
        "GET", "/", headers + [("X-Forwarded-For", one) for one in forwarded]
    ).clone(remote=peer)
    proxies = TrustedProxies(["10.0.0.0/8"])
    assert proxies.address_of(request) == address
    assert proxies.url_asked(request) == ("https://video.example" if "10.0" in peer else "http://inside:8080")

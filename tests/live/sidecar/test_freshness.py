"""How long a copy is served, and what happens after that."""

import json
import random
import time
from email.utils import formatdate

import pytest

from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    ask,
    cache_for,
    is_hit,
    nginx_for,
    origin_at,
    scanned,
    served,
    switch,
    until,
    url_for,
)

pytestmark = pytest.mark.processes


def ttl_s(cache, *headers, path="/v"):
    """As the gateway tells it to the cache. 0 if the answer is not to be stored."""
    told = ask(cache.inner, url_for(path, header=headers), {"Host": "fill.internal"}).headers[
        "X-Accel-Expires"
    ]
    return {"@1": 0, None: "by Expires"}.get(
        told, "this second" if str(told).startswith("@") else told and int(told)
    )


def test_the_ttl_is_the_lifetime_less_the_age(cache):
    chance = random.Random(0)
    for _ in range(200):
        lifetime_s = chance.randrange(10 ** chance.randint(1, 10))
        age_s = chance.choice(
            [chance.randrange(10 ** chance.randint(1, 12)), lifetime_s + chance.randint(-2, 2)]
        )
        headers = f"Cache-Control: max-age={lifetime_s}", f"Age: {max(age_s, 0)}"
        assert ttl_s(cache, *headers) == max(lifetime_s - max(age_s, 0), 0), headers


def test_headers_are_read_as_the_standards_say(cache):
    minute, now = "Cache-Control: max-age=60", formatdate(usegmt=True)
    for headers, wanted in {
        (): 3600,
        ("Age: 600",): 3000,
        (minute, "Age: 10, 50"): 50,
        (minute, "Age: 10", "Age: 50"): 50,
        (minute, "Age: soon"): 60,
        (minute, "Age: -5"): 60,
        (minute, "Cache-Control: S-MaxAge=020"): 20,
        ('Cache-Control: note="a, max-age=99", max-age=7',): 7,
        ("Cache-Control: max-age=-1",): 0,
        ("Cache-Control: max-age=" + "9" * 30,): 2**31,
        (minute, "Expires: 0"): 60,
        ("Expires: " + formatdate(time.time() + 100, usegmt=True),): "by Expires",
        (minute, "CDN-Cache-Control: max-age=5"): 5,
        (minute, "CDN-Cache-Control: max-age=0", f"Expires: {now}"): 0,
        (minute, "CDN-Cache-Control: max-age=5, &&"): 60,
        ("CDN-Cache-Control: max-age=100", "Age: 30"): 70,
    }.items():
        assert ttl_s(cache, *headers) == wanted, headers
    assert (
        ttl_s(cache, path="/live.M3U8") == ttl_s(cache, "Content-Type: application/dash+xml") == "this second"
    )
    assert ttl_s(cache, minute, path="/film.mpd") == 60


def test_cdn_cache_control_decides_here_and_users_get_the_origins_own_headers(get):
    given = {"Cache-Control": "no-store", "CDN-Cache-Control": "max-age=100", "Expires": "0"}
    url = url_for("/v", header=[": ".join(header) for header in given.items()])
    for answer in (get(url), hit := get(url)):
        assert {name: ", ".join(answer.headers.get_all(name)) for name in given} == given
        assert not [name for name in answer.headers if name.startswith(("X-Edgemarket", "X-Accel"))]
    assert is_hit(hit)
    assert not {"Cache-Control", "Expires"} & {*get("/unmarked").headers, *get("/unmarked").headers}


def test_what_has_expired_is_revalidated_and_a_live_playlist_moves_on(sidecar, origin):
    urls = [url_for("/v", header="Cache-Control: max-age=1"), "/live.m3u8"]
    switch(origin, etag="one")
    for version, outcome in (("one", "REVALIDATED"), ("two", "EXPIRED")):
        for url in urls:
            served(sidecar, url)
        switch(origin, etag=version)
        later_s = time.time() + 2.1
        until(sidecar, lambda later_s=later_s: time.time() > later_s)
        for url in urls:
            answer = served(sidecar, url)
            assert (answer.headers["X-Cache-Status"], answer.body) == (outcome, body_of(url, version))
    assert json.loads(answer.headers["X-Heard"])["If-None-Match"] == '"one"'


def test_a_stale_copy_covers_for_a_failed_origin_only_if_the_origin_allowed_that():
    origin, rules = (
        free_port(ANY_PORT),
        ["stale-if-error=100", "stale-if-error=100, must-revalidate", "public"],
    )
    urls = [url_for("/v", header=f"Cache-Control: max-age=1, {rule}") for rule in rules]
    with nginx_for(cache := cache_for(origin)):

        def answers():
            Nginx(cache).heartbeat()
            return [
                (answer.status, answer.body == body_of(url))
                for url in urls
                for answer in [ask(cache.users_url, url)]
            ]

        with origin_at(origin):
            assert answers() == [(200, True)] * 3
            switch(origin, status=503)
            time.sleep(2.1)
            assert answers() == [(200, True), (502, False), (502, False)]
        assert answers() == [(200, True), (502, False), (502, False)]
        assert list(scanned(cache)) == urls[:1]
    assert "the origin answered 503" in (cache.folder / "error.log").read_text()

"""Which requests get the same copy."""

import json
import random

import pytest

from edgemarket.errors import InputError
from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.urls import CacheKeys
from edgemarket.scenario.loading import load_scenario
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    ask,
    asked_of,
    cache_for,
    files,
    is_hit,
    look,
    nginx_for,
    order_for,
    scanned,
    sent_bytes,
    served,
    until,
    url_for,
    with_cache,
)

pytestmark = pytest.mark.processes
IGNORED = ["CMCD", "utm_*", "a.b"]
SITE, OTHER_SITE = {"Origin": "https://a.example"}, {"Origin": "https://b.example"}
ALLOWED = "Access-Control-Allow-Origin"


@with_cache(ignore_query=IGNORED, authorize=False)
def test_nginx_and_steering_make_the_same_keys_as_a_plain_filter(get, cache, origin):
    chance, pieces = (
        random.Random(0),
        ["CMCD=x%2Cy", "CMCD", "cmcd=1", "CMCDx=1", "utm_a=?", "a.b=", "axb=1", "v=CMCD", ""],
    )
    queries = [chance.choices(pieces, k=chance.randint(1, 6)) for _ in range(150)]
    urls, keys = [f"/{number}&CMCD=1?{'&'.join(query)}" for number, query in enumerate(queries)], []
    for url, query in zip(urls, queries, strict=True):
        kept = [one for one in query if one.partition("=")[0] not in ("CMCD", "utm_a", "a.b")]
        keys.append(url.partition("?")[0] + ("?" + "&".join(kept) if kept else ""))
        get(url)
    assert list(map(CacheKeys(IGNORED).of, urls)) == keys == asked_of(origin)
    assert scanned(cache).keys() == set(keys)


@with_cache(ignore_cookies=["_ga*", "theme"])
def test_only_the_cookies_that_are_named_are_ignored_and_the_origin_never_sees_them(get):
    miss, hit = get("/v", {"Cookie": "_ga=1; _ga_X=2"}), get("/v", {"Cookie": "theme=a=b;"})
    assert is_hit(hit)
    assert "Cookie" not in json.loads(miss.headers["X-Heard"])
    for cookie in ("_ga=1; session=2", "session=_ga=1", "themes=1", "nameless"):
        assert json.loads(get("/v", {"Cookie": cookie}).headers["X-Heard"])["Cookie"] == cookie


@with_cache(ignore_query=["CMCD", "token"])
@pytest.mark.parametrize("methods", [["GET", "HEAD"], ["GET"]])
def test_a_token_is_checked_for_each_user_though_the_copy_is_shared(get, origin, methods):
    url = url_for("/v", signed=methods)
    good = [get(f"{url}&token=good{user}&CMCD=sid{user}") for user in range(3)]
    assert [(is_hit(answer), answer.body) for answer in good] == [
        (hit, body_of(url)) for hit in (False, True, True)
    ]
    assert sent_bytes(origin) < 1100
    for query in ("&token=bad", "", "&CMCD=1"):
        for headers in ({}, {"Range": "bytes=5-9"}, {"If-None-Match": "*"}):
            refused = get(url + query, headers)
            assert (refused.status, refused.body) == (403, b"no entry")
    assert get(url + "&token=good", {"Range": "bytes=5-9"}).body == body_of(url)[5:10]
    assert get(url + "&token=good", method="POST", body=b"mine").body == b"mine"


@with_cache(ignore_query=["token"])
def test_a_manifest_that_might_repeat_a_token_is_not_shared(get):
    on_disk = "Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT"
    for more, is_shared in (([], False), ([on_disk], True), (["Cache-Control: public"], True)):
        url = url_for("/v.m3u8", header=["Cache-Control: max-age=100", *more])
        assert [is_hit(get(f"{url}&token={user}")) for user in "ab"] == [False, is_shared]


@with_cache(ignore_query=["token"])
def test_the_inner_port_opens_nothing_and_a_prefetch_that_is_refused_has_failed(sidecar, cache):
    url = url_for("/v", signed=["GET", "HEAD"])
    served(sidecar, url + "&token=good")
    assert ask(cache.inner, url, {"X-Edgemarket-Stub": "stub-1"}).status == 403
    assert is_hit(served(sidecar, url + "&token=good"))
    failed = look(sidecar).tally.failed_fetches
    sidecar.follow(order_for({(other := url + "&other"): 1}, 5000, prefetch_candidates=[other]))
    until(sidecar, lambda: look(sidecar).tally.failed_fetches > failed)
    assert list(sidecar.inventory.held) == [url]


def test_what_a_token_opened_is_not_served_once_tokens_are_no_longer_checked(origin):
    url = url_for("/v", signed=["GET", "HEAD"])
    with nginx_for(cache := cache_for(origin, ignore_query=["token"])):
        Nginx(cache).heartbeat()
        assert [is_hit(ask(cache.users_url, url + "&token=good")) for _ in range(2)] == [False, True]
    with nginx_for(cache := cache_for(origin)):
        assert ask(cache.users_url, url).status == 403
    assert (scanned(cache), files(cache)) == ({}, [])


def test_by_default_a_token_stays_in_the_key(get):
    assert [is_hit(get(f"/v?token={user}&CMCD={number}")) for number, user in enumerate("aba")] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("more", [[], ["Vary: Accept-Encoding"]])
def test_a_copy_without_cors_headers_never_reaches_a_player_and_one_for_all_replaces_it(sidecar, cache, more):
    url = url_for("/v", cors="*", header=more)
    assert ALLOWED not in served(sidecar, url).headers
    assert served(sidecar, url, SITE).headers[ALLOWED] == "*"
    for headers in (SITE, OTHER_SITE | {"Accept-Encoding": "br"}, {}):
        assert is_hit(answer := served(sidecar, url, headers))
        assert answer.headers[ALLOWED] == "*"
    assert len(files(cache)) == 1


def test_a_copy_serves_every_encoding(sidecar):
    url = url_for("/v", header="Vary: Accept-Encoding")
    assert [is_hit(served(sidecar, url, {"Accept-Encoding": one})) for one in ("gzip", "br", "")] == [
        False,
        True,
        True,
    ]


def test_each_origin_gets_its_own_cors_answer_and_all_are_counted_and_purged(sidecar, cache):
    url = url_for("/v", cors=SITE["Origin"])
    for is_held in (False, True):
        answers = [served(sidecar, url, headers) for headers in (OTHER_SITE, SITE, {})]
        assert [answer.headers[ALLOWED] for answer in answers] == [None, SITE["Origin"], None]
        assert list(map(is_hit, answers)) == [is_held] * 3
    until(sidecar, lambda: sidecar.inventory.held == {url: 3000})
    assert (sidecar.purge([url + "&CMCD=1"]), files(cache)) == (1, [])


@pytest.mark.parametrize("allowed", ["*", SITE["Origin"]])
def test_a_prefetch_asks_as_the_players_do(sidecar, allowed):
    served(sidecar, url_for("/first", cors=allowed), SITE)
    sidecar.follow(order_for({(url := url_for("/next", cors=allowed)): 1}, 5000, prefetch_candidates=[url]))
    until(sidecar, lambda: url in sidecar.inventory.held)
    assert is_hit(answer := served(sidecar, url, SITE))
    assert answer.headers[ALLOWED] == allowed


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("ignore_query", 'a"; return 200; #', "is not a name"),
        ("ignore_cookies", ["*"], "is not a name"),
        ("trusted_proxies", "fe80::1%a;return 200", "is not an address"),
        ("trusted_proxies", "proxy.example", "is not an address"),
    ],
)
def test_a_setting_that_nginx_would_misread_is_refused(key, value, cause):
    with pytest.raises(InputError, match=f"live.{key}.*{cause}"):
        load_scenario({"live": {key: value}})

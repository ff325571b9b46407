"""What nginx does under our configuration alone, before any sidecar has looked."""

import gzip
import http.client
import json
import re
import socket
import time
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.errors import InputError
from edgemarket.live.backends.driver import CacheOutcome
from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.backends.nginx_setup import configure, find_nginx, numbers_above
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from edgemarket.system.network import ServerAddress
from tests.helpers import wait_for
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    ask,
    ask_raw,
    asked_of,
    cache_for,
    is_hit,
    nginx_for,
    origin_at,
    scanned,
    url_for,
)

pytestmark = pytest.mark.processes
FRESH = "Cache-Control: max-age=1000"


def test_a_copy_has_the_origins_bytes_type_and_query(get):
    headers = ["Content-Type: video/x-odd; a=b", 'ETag: "7"', "Content-Disposition: inline"]
    urls = [url_for("/v", header=headers, size=size) for size in (0, 1, 700_000)]
    urls += [
        url_for("/v", header=headers, framing="chunked"),
        *(f"{urls[1]}&{tail}" for tail in ("", "a", "A", "%41")),
    ]
    for url in urls:
        miss, hit = get(url), get(url)
        assert (is_hit(miss), is_hit(hit)) == (False, True)
        assert miss.body == hit.body == body_of(url)
        assert [
            f"{name}: {hit.headers[name]}" for name in ("Content-Type", "ETag", "Content-Disposition")
        ] == headers
    assert get(urls[1], {"If-None-Match": '"7"'}).status == 304
    assert get(urls[2], method="HEAD").headers["Content-Length"] == "700000"


@pytest.mark.parametrize(("first", "last"), [(0, 99), (500, 599)])
def test_a_range_is_right_on_a_miss_and_a_hit_and_never_stands_for_the_whole(get, first, last):
    part = {"Range": f"bytes={first}-{last}"}
    miss, whole, hit = get("/v", part), get("/v"), get("/v", part)
    assert (whole.body, is_hit(miss), is_hit(hit)) == (body_of("/v"), False, True)
    for answer in (miss, hit):
        assert (answer.status, answer.headers["Content-Range"]) == (206, f"bytes {first}-{last}/1000")
        assert answer.body == body_of("/v")[first : last + 1]
    assert get("/v", {"Range": "bytes=-10"}).body == body_of("/v")[-10:]
    assert get("/v", {"Range": "bytes=5000-"}).status == 416


def test_what_is_private_an_error_or_one_users_variant_is_never_shared(get):
    queries = [
        {"header": f"Cache-Control: {word}"} for word in ("private", "no-store", "no-cache", "max-age=0")
    ]
    queries += [{"status": status, "header": FRESH} for status in (401, 403, 429, 500, 503)]
    queries += [{"status": status} for status in (302, 404)]
    queries += [{"header": [FRESH, line]} for line in ("Set-Cookie: a=b", "Vary: *", "Vary: Accept-Language")]
    queries += [
        {"header": ["X-Accel-Expires: 100", "Cache-Control: private, max-age=100"]},
        {"header": [FRESH, "Cache-Control: private"]},
        {"header": "Expires: Thu, 01 Jan 1970 00:00:01 GMT"},
        {"header": ["Vary: Accept-Encoding", "Vary: Accept-Language"]},
        {"header": [FRESH, "CDN-Cache-Control: private"]},
        {"header": [FRESH, "CDN-Cache-Control: no-store, &&"]},
        {"header": [FRESH, "Surrogate-Control: no-store"]},
        {"header": ["Cache-Control: private", "CDN-Cache-Control: max-age=1000, &&"]},
        {"header": ["Cache-Control: no-store", 'CDN-Cache-Control: max-age="1000"']},
        {"header": ["Cache-Control: private", "X-Edgemarket-Refusal: "]},
        {"framing": "none"},
        {"size": 1_000_001},
    ]
    for url in (url_for("/v", **query) for query in queries):
        one, other = get(url, {"Accept-Language": "fr"}), get(url, {"Accept-Language": "et"})
        assert one.headers["X-Serial"] != other.headers["X-Serial"], url
        assert one.body == other.body == body_of(url)


@pytest.mark.parametrize("header", ["Authorization", "Cookie", "X-API-Key", "Cache-Control"])
def test_a_request_with_credentials_neither_leaves_a_copy_nor_gets_one(get, header):
    url, secret = url_for("/v", header="Cache-Control: public, max-age=100"), {header: "no-store"}
    theirs, public, again = get(url, secret), get(url), get(url, secret | {"Range": "bytes=0-1"})
    assert len({answer.headers["X-Serial"] for answer in (theirs, public, again)}) == 3
    assert json.loads(again.headers["X-Heard"]).items() >= (secret | {"Range": "bytes=0-1"}).items()
    assert get(url).headers["X-Serial"] == public.headers["X-Serial"]


def test_a_post_goes_through_with_its_body(get):
    get("/v")
    assert get("/v", method="POST", body=b"x" * 3_000_000).body == b"x" * 3_000_000
    assert get("/v").body == body_of("/v")


def test_no_user_can_shape_the_copy_that_others_get(get, origin):
    odd = {
        "Accept-Encoding": "br",
        "Accept_Encoding": "br",
        "Host": "stub.internal",
        "X-Edgemarket-Stub": "1",
        "X-Forwarded-For": "192.0.2.1",
        "X-Forwarded-Host": "a.invalid",
        "X-Position": "1,2",
    }
    miss, hit = get("/v?CMCD=sid", odd), get("/v")
    assert is_hit(hit)
    assert miss.body == hit.body == body_of("/v")
    assert json.loads(hit.headers["X-Heard"]) == {"Host": origin.address, "Accept-Encoding": "gzip"}
    assert asked_of(origin) == ["/v"]
    assert (
        not {"X-Forwarded-For", "X-Position"} & json.loads(get("/v", odd, "DELETE").headers["X-Heard"]).keys()
    )


def test_gzip_crosses_the_backhaul_and_is_unpacked_only_for_those_who_need_that(get):
    url = url_for("/v", text=1)
    plain, packed = get(url), get(url, {"Accept-Encoding": "gzip, br"})
    assert (plain.headers["Content-Encoding"], plain.body) == (None, body_of(url))
    assert (packed.headers["Content-Encoding"], gzip.decompress(packed.body)) == ("gzip", body_of(url))
    assert is_hit(packed)
    assert "Accept-Encoding" in packed.headers.get_all("Vary")


@pytest.mark.parametrize("method", ["GET", "DELETE"])
def test_a_redirect_does_not_name_the_origin(get, origin, method):
    for place, wanted in {
        f"{origin.url}/a?b=c": "/a?b=c",
        f"//{origin.address}": "/",
        f"HTTPS://{origin.address}//elsewhere.invalid": "/elsewhere.invalid",
        f"{origin.url}0/a": f"{origin.url}0/a",
        "https://elsewhere.invalid/a": "https://elsewhere.invalid/a",
    }.items():
        url = url_for("/v", status=301, header=[f"Location: {place}", f"Content-Location: {place}", FRESH])
        for answer in (get(url, method=method), get(url, method=method)):
            assert (answer.status, answer.headers["Location"]) == (301, wanted)
            assert answer.headers.get_all("Content-Location") == [wanted]


def test_long_headers_pass_both_ways(get):
    long = {"X-Long": "x" * 30_000}  # The origin repeats them.
    assert [get("/v", long).status, is_hit(hit := get("/v")), get("/v", long, "DELETE").status] == [
        200,
        True,
        200,
    ]
    assert json.loads(hit.headers["X-Heard"]).items() >= long.items()


def test_cache_status_says_what_happened_and_why(get):
    def said(url, *request):
        return get(url, *request).headers.get_all("Cache-Status")

    url = url_for("/v", header="Cache-Status: hub; hit")
    assert [said(url), said(url)] == [["hub; hit", "cache; fwd=miss"], ["hub; hit", "cache; hit"]]
    assert said("/v?size=1000001") == ["cache; fwd=miss; stored=?0; detail=too-large"]
    assert said("/v", {"Cookie": "a=b"}) == ["cache; fwd=bypass; detail=cookie"]
    assert said("/v", {}, "DELETE") == ["cache; fwd=method"]


def test_every_502_has_its_reason_in_the_error_log():
    origin = free_port(ANY_PORT)
    with nginx_for(cache := cache_for(origin)):

        def is_explained(url, reason, headers=None):
            for method in ("GET", "DELETE"):
                assert ask(cache.users_url, url, headers, method).status == 502
                found = f"{reason}.* .?{method} {re.escape(url)}"
                wait_for(
                    lambda found=found: re.search(found, (cache.folder / "error.log").read_text()), reason, 5
                )

        is_explained("/refused", "Connection refused")
        with origin_at(origin):
            is_explained("/failed?status=502", "the origin answered 502")
            is_explained("/long", "too big header", {"X-A": "x" * 35_000, "X-B": "x" * 35_000})


def test_a_head_or_a_range_does_not_hold_up_the_connection(cache, origin):
    """A load balancer sends many users' requests down one connection."""
    url = url_for("/v", slow=60, size=900_000)
    with closing(
        http.client.HTTPConnection(*ServerAddress.at_url(cache.users_url).socket_address, timeout=30)
    ) as shared:
        for method, path in (("GET", "/held"), ("HEAD", url), ("GET", "/held")):
            Nginx(cache).heartbeat()
            shared.request(method, path)
            (answer := shared.getresponse()).read()
    assert is_hit(answer)
    with socket.create_connection(ServerAddress.at_url(cache.users_url).socket_address, timeout=30) as slow:
        slow.sendall(f"GET {url} HTTP/1.1\r\nHost: a\r\nRange: bytes=0-1\r\n\r\n".encode())
        wait_for(lambda: asked_of(origin).count(url) == 2, "the fill")
        assert all(is_hit(ask(cache.users_url, "/held")) for _ in range(5))


def test_an_expired_copy_is_not_served_even_if_the_origin_is_gone():
    origin, url = free_port(ANY_PORT), url_for("/v", header="Cache-Control: max-age=1")
    with nginx_for(cache := cache_for(origin, fresh_s=1)):
        with origin_at(origin):
            for one in (url, "/unmarked"):
                wait_for(
                    lambda one=one: Nginx(cache).heartbeat() or is_hit(ask(cache.users_url, one)), "a hit"
                )
        time.sleep(2.1)
        assert [ask(cache.users_url, one).status for one in (url, "/unmarked")] == [502, 502]


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_a_cut_answer_is_seen_to_be_cut_and_is_not_kept(get, framing):
    url = url_for("/v", cut=1, size=100_000, framing=framing)
    with pytest.raises(http.client.IncompleteRead):
        get(url)
    assert (again := get(url)).body == body_of(url)
    assert not is_hit(again)


def test_with_no_sidecar_it_serves_what_it_has_and_stores_nothing_new(get, cache):
    get("/old")
    for second in (cache.folder / "seconds").iterdir():
        second.unlink()
    assert [is_hit(ask(cache.users_url, url)) for url in ("/new", "/new", "/old")] == [False, False, True]


def test_a_url_is_only_ever_text(get, cache, origin):
    Path("outside").write_text("mine")
    urls = ["/a/../outside", "/$(touch${IFS}ran);`id`", "//elsewhere.invalid/x", '/"\\x']
    urls += ["/?../../../../outside", "/@elsewhere.invalid", "/a%0d%0aX-Odd:%201", "/%2e%2ex/%2Fy"]
    driver = Nginx(cache)
    for url in urls:
        driver.heartbeat()
        driver.fetch(url)
        assert get(url).body == body_of(url)
    assert asked_of(origin) == urls
    assert scanned(cache) == dict.fromkeys(urls, 1000)
    assert all(map(driver.remove, urls))
    assert not driver.remove("/../../../outside")
    assert {path.name for path in Path().iterdir()} == {"cache", "outside"}
    users = ServerAddress.at_address(cache.listen)
    assert ask_raw(users, b"GET http://elsewhere.invalid/v").body == body_of("/v")
    for odd in (b"/caf\xe9", b"/" + b"x" * 2000):
        assert ask_raw(users, b"GET " + odd).body == body_of(odd.decode("latin-1"))
    wait_for(lambda: len(driver.log_path.read_bytes().splitlines()) == 2 * len(urls) + 3, "the log")
    lines = [driver.read_line(text) for text in driver.log_path.read_bytes().splitlines()]
    hit, miss, uncacheable = CacheOutcome
    assert [line.key for line in lines[:-2]] == [*(url for url in urls for _ in range(2)), "/v"]
    assert [line.outcome for line in lines] == [miss, hit] * len(urls) + [miss, uncacheable, uncacheable]
    assert [line.is_prefetch for line in lines] == [True, False] * len(urls) + [False] * 3


@given(st.integers(0, 10**15), st.integers(-1200, 1200), st.integers(0, 10**16))
def test_the_pattern_for_too_large_agrees_with_arithmetic(limit, step, other):
    for number in (max(limit + step, 0), other):
        assert bool(re.fullmatch(numbers_above(limit), str(number))) == (number > limit)


def test_a_folder_that_nginx_would_misread_is_refused():
    with pytest.raises(InputError, match="has '\\$' in its path"):
        configure(cache_for(ANY_PORT._replace(port=1), "a$b"))


def test_without_nginx_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setenv("EDGEMARKET_NGINX", "/nowhere/nginx")
    with pytest.raises(InputError, match="apt install nginx-light"):
        find_nginx()


def test_an_nginx_that_lacks_a_module_is_refused(monkeypatch):
    Path("nginx").write_text("#!/bin/sh\necho --with-http_realip_module --with-http_gunzip_module >&2")
    Path("nginx").chmod(0o755)
    monkeypatch.setenv("EDGEMARKET_NGINX", "./nginx")
    with pytest.raises(InputError, match="without the modules slice, auth_request"):
        find_nginx()

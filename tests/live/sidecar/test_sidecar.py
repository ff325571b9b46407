import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from edgemarket.errors import InputError
from edgemarket.live.backends import nginx
from edgemarket.live.backends.nginx import Nginx, master_of
from edgemarket.live.sidecar.sidecar import Sidecar
from edgemarket.system.network import ServerAddress
from edgemarket.wire import caches_pb2
from tests.helpers import wait_for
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
    served,
    switch,
    until,
    url_for,
    with_cache,
)

pytestmark = pytest.mark.processes


def serve(sidecar, *urls, **headers):
    """Returns which were hits."""
    return [is_hit(served(sidecar, url, headers)) for url in urls]


def test_it_keeps_the_best_that_pass_through_a_flood_and_reports_them(sidecar, cache):
    sidecar.follow(order_for({"/best": 0.5, "/good": 0.2, "/fair": 0.1}, 2000))
    flood = [f"/once/{number}" for number in range(30)]
    serve(sidecar, "/fair", "/good", "/best", *flood, **{"X-Position": "3,4"})
    assert len(files(cache)) == 2
    assert serve(sidecar, "/best", "/good", "/fair") == [True, True, False]
    serve(sidecar, "/secret", Authorization="a")
    serve(sidecar, url_for("/own", header="Cache-Control: private"), url_for("/gone", status=500))
    view = sidecar.look(caches_pb2.Bookmark(), take_visits=True)
    assert {change.url: change.size_bytes for change in view.changes} == {"/best": 1000, "/good": 1000}
    assert [visit.url for visit in view.visits] == [
        "/fair",
        "/good",
        "/best",
        *flood,
        "/best",
        "/good",
        "/fair",
    ]
    assert view.visits[0] == caches_pb2.Visit(
        url="/fair", size_bytes=1000, position="3,4", address="127.0.0.1"
    )
    tally = view.tally
    assert (tally.requests, tally.hits, tally.errors, tally.served_bytes, tally.miss_bytes) == (
        39,
        2,
        1,
        39_000,
        37_000,
    )
    assert not sidecar.look(view.bookmark, take_visits=True).visits


def test_a_range_of_what_is_not_held_counts_for_the_whole(sidecar, cache):
    serve(sidecar, "/film", Range="bytes=10-19")
    (visit,) = sidecar.look(caches_pb2.Bookmark(), take_visits=True).visits
    assert (visit.url, visit.size_bytes) == ("/film", 1000)


def test_it_fetches_ahead_in_turn_no_faster_than_the_fill_rate(sidecar, cache, origin):
    serve(sidecar, "/weak")
    shares, began_s = {"/1": 0.4, "/2": 0.3, "/3": 0.2, "/4": 0.1, "/weak": 0.01}, time.monotonic()
    sidecar.follow(
        order_for(shares, 3000, prefetch_candidates=["/1", "/2", "/3", "/4"], fill_bps=8 * 1000 / 0.3)
    )
    until(
        sidecar,
        lambda: (
            set(sidecar.inventory.held) == {"/1", "/2", "/3"} and look(sidecar).tally.prefetch_bytes == 3000
        ),
    )
    assert time.monotonic() - began_s >= 0.6
    assert asked_of(origin) == ["/weak", "/1", "/2", "/3"]
    assert serve(sidecar, "/1", "/2", "/3") == [True] * 3


def test_a_cut_fetch_evicts_nothing_is_never_served_and_is_tried_again_ever_later(sidecar, cache, origin):
    serve(sidecar, "/weak")
    url = url_for("/wished", cut=2)
    order = order_for({url: 0.5, "/weak": 0.1}, 1000, prefetch_candidates=[url])
    for failures in (1, 2):
        sidecar.follow(order)
        until(sidecar, lambda failures=failures: look(sidecar).tally.failed_fetches == failures)
        assert (list(sidecar.inventory.held), len(files(cache))) == (["/weak"], 1)
    sidecar.follow(order)
    time.sleep(0.3)
    assert asked_of(origin).count(url) == 2
    sidecar.follow(order)
    until(sidecar, lambda: list(sidecar.inventory.held) == [url])
    assert is_hit(answer := ask(cache.users_url, url))
    assert answer.body == body_of(url)


def test_a_new_sidecar_adopts_the_copies_and_totals_and_clears_out_the_rest(sidecar, cache):
    serve(sidecar, "/1", "/2", "/short")
    sidecar.close()
    ask(cache.users_url, "/2")
    short = next(path for path in files(cache) if b"/short" in path.read_bytes())
    short.write_bytes(short.read_bytes()[:-1])
    short.with_name("stray").write_text("not a copy")
    with closing(Sidecar(cache, Nginx(cache))) as heir:
        until(heir, lambda: look(heir).tally.requests == 4)
        assert (heir.inventory.held, len(files(cache))) == ({"/1": 1000, "/2": 1000}, 2)
        heir.follow(order_for({"/1": 0.2, "/2": 0.1}, 1500))
        assert serve(heir, "/1", "/2") == [True, False]
        files(cache)[0].unlink()
        until(heir, lambda: not heir.inventory.held)


def test_it_evicts_what_has_expired_by_the_age_that_it_came_with(sidecar, cache):
    serve(
        sidecar,
        url_for("/old", header=["Cache-Control: max-age=1000", "Age: 999"]),
        "/new",
    )
    until(sidecar, lambda: list(sidecar.inventory.held) == ["/new"] and len(files(cache)) == 1)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_a_change_that_succeeds_drops_its_url_and_those_that_it_names(sidecar, origin, method):
    url = url_for("/dir/v", header=[f"Location: {origin.url}/new", "Content-Location: other"])
    serve(sidecar, url, "/new", "/dir/other", "/kept")
    switch(origin, status=403)
    served(sidecar, url, method=method, body=b"")
    assert len(sidecar.inventory.held) == 4
    switch(origin, status=200)
    since = look(sidecar).bookmark
    served(sidecar, url + "&CMCD=a", method=method, body=b"")
    assert list(sidecar.inventory.held) == ["/kept"]
    assert sidecar.look(since, take_visits=False).invalidated == [url, "/new", "/dir/other"]
    assert serve(sidecar, url, "/new", "/kept") == [False, False, True]


def test_a_change_is_seen_at_once_though_the_sidecar_has_not_yet_read_of_it(sidecar, cache):
    urls = [url_for("/dir/v", header="Location: /new/1"), "/new/1", "/kept/1"]
    serve(sidecar, *urls)
    ask(cache.users_url, urls[0], method="DELETE")
    assert [ask(cache.users_url, url).headers["Cache-Status"] for url in urls] == [
        *["cache; fwd=bypass; detail=changed"] * 2,
        "cache; hit",
    ]
    until(
        sidecar, lambda: look(sidecar).tally.requests == 7 and not list(cache.folder.glob("seconds/changed*"))
    )
    assert serve(sidecar, *urls[:2] * 2) == [False, False, True, True]


def crowd(sidecar, url, headers=None):
    sidecar.reconcile()
    with ThreadPoolExecutor(50) as users:
        answers = [users.submit(ask, look(sidecar).url, url, headers) for _ in range(50)]
        until(sidecar, lambda: all(answer.done() for answer in answers))
    return [answer.result() for answer in answers]


@with_cache(cache_mb=5)
@pytest.mark.parametrize("headers", [{}, {"Range": "bytes=1500000-1500009"}])
def test_fifty_misses_make_one_fetch(sidecar, origin, headers):
    url = url_for("/v", late=1, size=2_000_000)
    assert {answer.body for answer in crowd(sidecar, url, headers)} == {
        body_of(url)[1_500_000:1_500_010] if headers else body_of(url)
    }
    assert asked_of(origin) == [url]


def test_a_copy_that_the_order_does_not_want_stays_for_those_who_wait_for_it(sidecar, cache, origin):
    sidecar.follow(order_for({"/best": 0.9}, 1000))
    serve(sidecar, "/best")
    crowd(sidecar, url := url_for("/v", late=0.7))
    assert asked_of(origin).count(url) <= 3
    until(sidecar, lambda: len(files(cache)) == 1)
    assert list(sidecar.inventory.held) == ["/best"]


def test_users_of_what_cannot_be_stored_stop_waiting_for_each_other(sidecar, cache, origin):
    url = url_for("/v", late=0.3, header="Cache-Control: private")
    assert len({answer.headers["X-Serial"] for answer in crowd(sidecar, url)}) == 50
    # An expired copy is not locked.
    assert served(sidecar, url).headers["Cache-Status"] == "cache; fwd=stale; stored=?0; detail=private"
    assert not sidecar.inventory.held
    assert all(body_of(url) not in path.read_bytes() for path in files(cache))
    switch(origin, status=503)
    assert served(sidecar, url).status == 503
    switch(origin, status=200, header="Cache-Control: max-age=100")
    assert serve(sidecar, url, url) == [False, True]


def test_a_preflight_is_neither_a_request_nor_demand(sidecar, cache):
    ask(
        cache.users_url,
        "/v",
        {"Origin": "https://a.example", "Access-Control-Request-Method": "GET"},
        "OPTIONS",
    )
    serve(sidecar, "/other")
    view = sidecar.look(caches_pb2.Bookmark(), take_visits=True)
    assert (view.tally.requests, [visit.url for visit in view.visits]) == (1, ["/other"])


@pytest.mark.parametrize(
    ("cache", "address"),
    [({}, "127.0.0.1"), ({"trusted_proxies": ["127.0.0.0/8", "10.0.0.1"]}, "192.0.2.7")],
    indirect=["cache"],
)
def test_only_trusted_proxies_say_who_the_user_is(sidecar, address):
    served(sidecar, "/v", {"X-Forwarded-For": "198.51.100.1, 192.0.2.7, 10.0.0.1"})
    assert sidecar.look(caches_pb2.Bookmark(), take_visits=True).visits[0].address == address


def test_no_request_is_lost_as_the_log_is_rotated(sidecar, cache, monkeypatch):
    monkeypatch.setattr(nginx, "_LARGEST_LOG_BYTES", 500)
    log = cache.folder / "access.log"
    serve(sidecar, *["/1", "/2", "/3"])
    log.rename(log.with_name("by-logrotate"))
    serve(sidecar, "/1")
    master_of(cache.folder).send_signal(signal.SIGUSR1)
    wait_for(log.exists, "the new log")
    asked = 4
    while not log.with_name("access.log.1").exists():
        asked += len(serve(sidecar, "/2"))
    serve(sidecar, "/3", "/3")
    assert look(sidecar).tally.requests == asked + 2


def test_an_unmanaged_cache_is_only_watched(origin):
    with (
        nginx_for(cache := cache_for(origin, cache_mb=0.002, managed=False)),
        closing(Sidecar(cache, Nginx(cache))) as sidecar,
    ):
        sidecar.follow(order_for({"/wished": 1}, 1000, prefetch_candidates=["/wished"]))
        urls = [f"/{number}" for number in range(5)]
        serve(sidecar, *urls)
        until(sidecar, lambda: look(sidecar).disk_bytes == sum(path.stat().st_size for path in files(cache)))
        assert len(sidecar.inventory.held) == len(files(cache))
        assert asked_of(origin) == urls
        assert "max_size=2000;" in (cache.folder / "cache.conf").read_text()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda order: order.urls.__setitem__(0, "http://elsewhere.invalid/"),
        lambda order: order.urls.__setitem__(0, "/a HTTP/1.1\r\nHost: elsewhere"),
        lambda order: setattr(order.order, "wish", [9]),
        lambda order: setattr(order, "provider", [2]),
        lambda order: setattr(order.proto, "size_bytes", b"cut"),
        lambda order: order.near.add(),
        lambda order: order.proto.ClearField("fill_bps"),
    ],
)
def test_a_malformed_order_is_refused(spoil, tmp_path):
    cache = cache_for(ServerAddress("http", "127.0.0.1", 1), tmp_path)
    spoil(order := order_for({"/1": 1}, 1000, prefetch_candidates=["/1"]))
    with closing(Sidecar(cache, Nginx(cache))) as sidecar, pytest.raises(InputError, match="do not fit"):
        sidecar.follow(order)

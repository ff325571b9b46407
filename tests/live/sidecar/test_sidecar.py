import signal
import threading
import time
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
from tests.live.sidecar.servers import ask, asked_of, cache_for, is_hit, nginx_for, order_for, url_for

pytestmark = pytest.mark.processes


def look(sidecar):
    return sidecar.look(caches_pb2.Bookmark(), take_visits=False)


def until(sidecar, condition):
    wait_for(lambda: sidecar.reconcile() or condition(), "the sidecar", 30)


def serve(sidecar, cache, *urls, **headers):
    """Each is dealt with before the next is asked for. Returns which were hits."""
    hits = []
    for url in urls:
        sidecar.reconcile()
        count = look(sidecar).tally.requests
        hits.append(is_hit(ask(cache.users_url, url, headers)))
        until(sidecar, lambda count=count: look(sidecar).tally.requests > count)
    return hits


def files(cache):
    return [path for path in (cache.folder / "copies").rglob("*") if path.is_file()]


def test_it_keeps_the_best_that_pass_through_a_flood_and_reports_them(sidecar, cache):
    sidecar.follow(order_for({"/best": 0.5, "/good": 0.2, "/fair": 0.1}, 2000))
    flood = [f"/once/{number}" for number in range(30)]
    serve(sidecar, cache, "/fair", "/good", "/best", *flood, **{"X-Position": "3,4"})
    assert len(files(cache)) == 2
    assert serve(sidecar, cache, "/best", "/good", "/fair") == [True, True, False]
    serve(sidecar, cache, "/secret", Authorization="a")
    serve(sidecar, cache, url_for("/own", header="Cache-Control: private"), url_for("/gone", status=500))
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
    serve(sidecar, cache, "/film", Range="bytes=10-19")
    (visit,) = sidecar.look(caches_pb2.Bookmark(), take_visits=True).visits
    assert (visit.url, visit.size_bytes) == ("/film", 1000)


def test_it_fetches_ahead_in_turn_no_faster_than_the_fill_rate(sidecar, cache, origin):
    serve(sidecar, cache, "/weak")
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
    assert serve(sidecar, cache, "/1", "/2", "/3") == [True] * 3


def test_a_cut_fetch_evicts_nothing_is_never_served_and_is_tried_again_ever_later(sidecar, cache, origin):
    serve(sidecar, cache, "/weak")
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
    serve(sidecar, cache, "/1", "/2", "/short")
    sidecar.close()
    ask(cache.users_url, "/2")
    short = next(path for path in files(cache) if b"/short" in path.read_bytes())
    short.write_bytes(short.read_bytes()[:-1])
    short.with_name("stray").write_text("not a copy")
    with closing(Sidecar(cache, Nginx(cache))) as heir:
        until(heir, lambda: look(heir).tally.requests == 4)
        assert (heir.inventory.held, len(files(cache))) == ({"/1": 1000, "/2": 1000}, 2)
        heir.follow(order_for({"/1": 0.2, "/2": 0.1}, 1500))
        assert serve(heir, cache, "/1", "/2") == [True, False]
        files(cache)[0].unlink()
        until(heir, lambda: not heir.inventory.held)


def test_it_evicts_what_has_expired_by_the_age_that_it_came_with(sidecar, cache):
    serve(
        sidecar,
        cache,
        url_for("/old", header=["Cache-Control: max-age=1000, stale-if-error=99", "Age: 999"]),
        "/new",
    )
    until(sidecar, lambda: list(sidecar.inventory.held) == ["/new"] and len(files(cache)) == 1)


def test_a_purge_also_takes_the_copy_that_was_on_its_way(sidecar, cache, origin):
    slow = url_for("/slow", slow=0.5)
    serve(sidecar, cache, "/1", "/2")
    user = threading.Thread(target=ask, args=(cache.users_url, slow))
    user.start()
    wait_for(lambda: slow in asked_of(origin), "the request")
    assert sidecar.purge(["/1", slow, "/never", "not a path"]) == 1
    user.join()
    until(sidecar, lambda: look(sidecar).tally.requests == 3)
    assert serve(sidecar, cache, "/1", "/2", slow) == [False, True, False]


def test_no_request_is_lost_as_the_log_is_rotated(sidecar, cache, monkeypatch):
    monkeypatch.setattr(nginx, "_LARGEST_LOG_BYTES", 500)
    log = cache.folder / "access.log"
    serve(sidecar, cache, *["/1", "/2", "/3"])
    log.rename(log.with_name("by-logrotate"))
    serve(sidecar, cache, "/1")
    master_of(cache.folder).send_signal(signal.SIGUSR1)
    wait_for(log.exists, "the new log")
    asked = 4
    while not log.with_name("access.log.1").exists():
        asked += len(serve(sidecar, cache, "/2"))
    serve(sidecar, cache, "/3", "/3")
    assert look(sidecar).tally.requests == asked + 2


def test_an_unmanaged_cache_is_only_watched(origin):
    with (
        nginx_for(cache := cache_for(origin, cache_mb=0.002, managed=False)),
        closing(Sidecar(cache, Nginx(cache))) as sidecar,
    ):
        sidecar.follow(order_for({"/wished": 1}, 1000, prefetch_candidates=["/wished"]))
        urls = [f"/{number}" for number in range(5)]
        serve(sidecar, cache, *urls)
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

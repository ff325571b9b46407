"""A cache and its sidecar under more than they can take."""

import os
import socket
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from edgemarket.live.backends import nginx_log
from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.sidecar import access_log, disk_scan, load_shedding
from edgemarket.live.sidecar.running import running_sidecars
from edgemarket.live.sidecar.sidecar import Sidecar
from edgemarket.system.network import ServerAddress
from edgemarket.wire import caches_pb2
from tests.helpers import wait_for
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    ask,
    cache_for,
    files,
    is_hit,
    look,
    order_for,
    served,
    until,
    url_for,
    with_cache,
)

pytestmark = pytest.mark.processes
NOWHERE = ServerAddress("http", "127.0.0.1", 1)


@with_cache(cache_mb=0.01)
def test_a_sidecar_that_is_behind_stops_its_cache_storing_and_still_reports_the_demand(sidecar, cache, get):
    for number in range(60):
        get(f"/{number}")
    sidecar.reconcile()
    assert (look(sidecar).health.storing, len(files(cache))) == (False, 10)
    for url in ("/shed", url_for("/own", header="Cache-Control: private")):
        assert ask(cache.users_url, url, until_logged=True).body == body_of(url)
    assert not any(b"/shed" in path.read_bytes() for path in files(cache))
    until(sidecar, lambda: look(sidecar).tally.requests == 62)
    view = sidecar.look(caches_pb2.Bookmark(), take_visits=True)
    assert (view.tally.shed_misses, view.health.storing) == (1, True)
    assert (view.visits[-1].url, view.visits[-1].size_bytes) == ("/shed", 1000)


def test_far_behind_it_reads_only_the_lines_that_change_a_copy(sidecar, cache, get, monkeypatch):
    monkeypatch.setattr(access_log, "_MOST_BYTES", 1000)
    monkeypatch.setattr(access_log, "_LONGEST_LAG_S", -1)
    for number in range(40):
        get("/new" if number == 20 else "/hot", {"X-Position": "HIT"})
    until(sidecar, lambda: look(sidecar).tally.requests + look(sidecar).tally.shed_requests == 40)
    assert look(sidecar).tally.shed_requests >= 30
    assert look(sidecar).tally.requests - look(sidecar).tally.hits == 2
    lines = (cache.folder / "access.log").read_bytes().splitlines()
    assert [row for row, line in enumerate(lines) if not nginx_log.is_routine(line)] == [0, 20]


def test_a_scan_takes_a_few_files_at_a_time_and_still_finds_every_difference(cache, get, monkeypatch):
    monkeypatch.setattr(disk_scan, "_STEP_S", 0)
    monkeypatch.setattr(disk_scan, "_LEAST_GAP_S", 0)
    scan = disk_scan.DiskScan(Nginx(cache), held := {})
    assert scan.step([]) == []
    urls = [f"/{number}" for number in range(20)]
    for url in urls:
        get(url)
    held |= {"/0": 1000, "/1": 5, "/gone": 1000}
    steps = [scan.step([]) for _ in range(22)]
    assert max(map(len, steps)) == 1
    assert {one.url: one.size_bytes for step in steps for one in step} == dict.fromkeys(urls[1:], 1000) | {
        "/gone": 0
    }


@pytest.mark.parametrize(
    ("cache", "most_waiting"),
    [({}, 700), ({"max_fetches": 20}, 20)],
    indirect=["cache"],
    ids=["usual", "few"],
)
def test_misses_that_wait_for_a_slow_origin_leave_room_for_hits(cache, origin, get, most_waiting):
    get("/held")
    with ExitStack() as stack:
        for number in range(most_waiting):
            user = stack.enter_context(
                socket.create_connection(ServerAddress.at_url(cache.users_url).socket_address)
            )
            user.sendall(b"GET /%d?late=100 HTTP/1.1\r\nHost: a\r\n\r\n" % number)
        wait_for(lambda: ask(origin, "/asked").body.count(b"late") == most_waiting, "the origin", 60)
        assert is_hit(get("/held"))
        assert get("/one-more").status == (503 if most_waiting == cache.max_fetches else 200)


@pytest.mark.parametrize(("cache_mb", "copies"), [(1, 50_000), (200, 200_000), (20_000, 2_500_000)])
def test_the_keys_zone_grows_with_the_cache(cache_mb, copies):
    cache = cache_for(NOWHERE, cache_mb=cache_mb)
    assert copies <= cache.max_copies < 1.2 * copies
    assert cache_for(NOWHERE, cache_mb=cache_mb, keys_zone_mb=3).max_copies == 21_000


@pytest.mark.parametrize("cache", [{}, {"managed": False}], indirect=True, ids=["managed", "unmanaged"])
@pytest.mark.parametrize("lack", [{"f_bavail": 7}, {"f_favail": 0}], ids=["bytes", "inodes"])
def test_with_too_little_disk_for_the_objects_that_it_sees_it_stores_nothing(sidecar, lack, monkeypatch):
    disk = {"f_frsize": 1000, "f_blocks": 50, "f_bavail": 9, "f_files": 50, "f_favail": 9}
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(**disk))
    assert [is_hit(served(sidecar, url)) for url in ("/1", "/1")] == [False, True]
    enough, _ = disk.copy(), disk.update(lack)
    assert [is_hit(served(sidecar, url)) for url in ("/2", "/2", "/1")] == [False, False, True]
    assert (look(sidecar).health.disk_full, look(sidecar).tally.shed_misses) == (True, 2)
    disk |= enough
    assert [is_hit(served(sidecar, url)) for url in ("/2", "/2")] == [False, True]


@pytest.mark.parametrize("method", ["read_line", "fetch"])
def test_no_error_ends_a_sidecars_threads_and_each_is_told_once_and_counted(cache, method, monkeypatch):
    monkeypatch.setattr(load_shedding, "_AFTER_ERROR_S", 0.2)
    log, order = [], order_for({"/ahead": 1}, 5000, prefetch_candidates=["/ahead"])
    with running_sidecars({"s1": cache}, log.append) as sidecars:
        (sidecar,) = sidecars.values()
        with monkeypatch.context() as broken:
            broken.setattr(Nginx, method, lambda *_: 1 / 0)
            for errors in (1, 2):
                wait_for(lambda: look(sidecar).health.storing, "the pause to end")
                sidecar.follow(order) if method == "fetch" else ask(cache.users_url, f"/{errors}")
                wait_for(lambda errors=errors: look(sidecar).tally.sidecar_errors == errors, "the error", 30)
        assert sum("ZeroDivisionError" in line for line in log) == 1
        wait_for(lambda: look(sidecar).health.storing, "the pause to end")
        sidecar.follow(order)
        wait_for(lambda: "/ahead" in sidecar.inventory.held, "both threads to work again", 30)


def test_what_a_killed_sidecar_had_reported_is_not_reported_again(sidecar, cache):
    served(sidecar, "/1")
    assert len(sidecar.look(caches_pb2.Bookmark(), take_visits=True).visits) == 1
    ask(cache.users_url, "/2", until_logged=True)
    (cache.folder / "access.log").rename(cache.folder / "access.log-rotated")
    with closing(Sidecar(cache, Nginx(cache))) as heir:
        view = heir.look(caches_pb2.Bookmark(), take_visits=True)
    assert ([visit.url for visit in view.visits], view.tally.requests) == (["/2"], 2)


def test_what_a_killed_nginx_was_writing_is_removed(cache):
    for name, age_s in (("abandoned", 1000), ("growing", 10)):
        (path := cache.folder / "arriving" / name).touch()
        os.utime(path, (time.time() - age_s,) * 2)
    list(Nginx(cache).scan())
    assert [path.name for path in cache.folder.glob("arriving/*")] == ["growing"]

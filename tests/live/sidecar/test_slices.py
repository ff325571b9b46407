"""Large objects that are read by range."""

import http.client
import random

import pytest

from edgemarket.live.urls import SLICE_BYTES, slice_key
from edgemarket.wire import caches_pb2
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    files,
    is_hit,
    look,
    order_for,
    sent_bytes,
    served,
    switch,
    until,
    url_for,
    with_cache,
)

pytestmark = [pytest.mark.processes, with_cache(cache_mb=20)]
SIZE_BYTES = 4 * SLICE_BYTES + 1000
FILM = url_for("/film", size=SIZE_BYTES)
KEYS = [slice_key(FILM, number * SLICE_BYTES) for number in range(5)]


def part(first, last=""):
    return {"Range": f"bytes={first}-{last}"}


def test_a_range_costs_only_its_slices_and_the_plan_sees_each(sidecar, origin):
    for first in (0, 3 * SLICE_BYTES - 4, 3 * SLICE_BYTES - 4):
        assert served(sidecar, FILM, part(first, first + 9)).body == body_of(FILM)[first : first + 10]
    assert sidecar.inventory.held == {KEYS[number]: SLICE_BYTES for number in (0, 2, 3)}
    view = sidecar.look(caches_pb2.Bookmark(), take_visits=True)
    assert sorted((visit.url, visit.hit_bytes) for visit in view.visits) == sorted(
        [(KEYS[0], 0), (KEYS[2], 0), (KEYS[3], 0), (KEYS[2], 4), (KEYS[3], 6)]
    )
    assert (view.tally.requests, view.tally.hits, view.tally.served_bytes) == (3, 1, 30)
    assert view.tally.miss_bytes == sent_bytes(origin) == 3 * SLICE_BYTES
    assert (sidecar.purge([FILM]), sidecar.inventory.held) == (1, {})
    assert not is_hit(served(sidecar, FILM, part(3 * SLICE_BYTES, 3 * SLICE_BYTES)))


@pytest.mark.parametrize("more", [{}, {"ranges": "no"}, {"header": "Cache-Control: private"}])
def test_any_mix_of_requests_gets_the_right_bytes(sidecar, origin, more):
    chance, url = random.Random(1), url_for("/film", size=SIZE_BYTES, **more)
    body = body_of(url)
    for _ in range(12):
        first, last = sorted(chance.choices(range(SIZE_BYTES), k=2))
        assert served(sidecar, url, part(first, last)).body == body[first : last + 1]
    assert served(sidecar, url, part("", 10)).body == body[-10:]
    assert served(sidecar, url, part(SIZE_BYTES - 5)).body == body[-5:]
    assert served(sidecar, url, method="HEAD").headers["Content-Length"] == str(SIZE_BYTES)
    assert (whole := served(sidecar, url)).body == body
    assert (whole.status, served(sidecar, url, part(9 * SLICE_BYTES)).status) == (200, 416)
    if not more:
        assert sent_bytes(origin) == look(sidecar).tally.miss_bytes == SIZE_BYTES


def test_a_whole_copy_answers_every_range(sidecar, cache, origin):
    served(sidecar, FILM)
    for first in (0, 5, 3 * SLICE_BYTES):
        assert is_hit(answer := served(sidecar, FILM, part(first)))
        assert answer.body == body_of(FILM)[first:]
    assert (sidecar.inventory.held, sent_bytes(origin)) == ({FILM: SIZE_BYTES}, SIZE_BYTES)


def test_an_order_keeps_and_prefetches_single_slices(sidecar, cache, origin):
    served(sidecar, FILM, part(SLICE_BYTES, SLICE_BYTES))
    shares = {KEYS[0]: 0.5, KEYS[3]: 0.4, KEYS[1]: 0.01}
    sidecar.follow(order_for(shares, 2 * SLICE_BYTES, [KEYS[0], KEYS[3]], size_of=lambda _: SLICE_BYTES))
    until(sidecar, lambda: sidecar.inventory.held.keys() == {KEYS[0], KEYS[3]})
    assert (len(files(cache)), sent_bytes(origin)) == (2, 3 * SLICE_BYTES)
    assert is_hit(served(sidecar, FILM, part(3 * SLICE_BYTES, 3 * SLICE_BYTES + 1)))


@pytest.mark.parametrize(
    "change", [{"etag": "new"}, {"header": "Last-Modified: Fri, 02 Jan 2026 00:00:00 GMT"}]
)
def test_slices_of_two_versions_are_never_joined_and_the_old_ones_go(sidecar, origin, change):
    served(sidecar, FILM, part(0, 1))
    switch(origin, **change)
    with pytest.raises(http.client.IncompleteRead):
        served(sidecar, FILM, part(0))
    until(sidecar, lambda: not sidecar.inventory.held)
    assert served(sidecar, FILM, part(0)).body == body_of(FILM, change.get("etag", ""))


def test_no_user_can_name_a_slices_key(sidecar, get):
    assert get(KEYS[1]).headers["Cache-Status"] == "cache; fwd=bypass; detail=url"
    assert get(FILM, part(SLICE_BYTES, SLICE_BYTES + 9)).body == body_of(FILM)[SLICE_BYTES:][:10]

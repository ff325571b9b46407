"""Once a purge has returned, no user gets a copy from before it."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.sidecar.sidecar import Sidecar
from tests.helpers import wait_for
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    ask,
    asked_of,
    files,
    is_hit,
    served,
    switch,
    until,
    url_for,
    with_cache,
)

pytestmark = pytest.mark.processes


def test_it_takes_the_copies_named_and_they_can_be_stored_again_at_once(sidecar):
    for url in ("/1", "/2"):
        served(sidecar, url)
    assert sidecar.purge(["/1", "/never", "not a path"]) == 1
    assert [is_hit(served(sidecar, url)) for url in ("/1", "/1", "/2")] == [False, True, True]


@with_cache(cache_mb=5)
@pytest.mark.parametrize(
    ("query", "headers"),
    [
        ({"slow": 1}, {}),
        ({"late": 1}, {}),
        ({"slow": 1, "size": 2_000_000}, {"Range": "bytes=1500000-1500009"}),
    ],
    ids=["in its body", "before its headers", "a slice"],
)
def test_a_copy_that_was_on_its_way_is_never_served_even_if_the_sidecar_dies(
    sidecar, cache, origin, query, headers
):
    url, part = url_for("/v", **query), slice(1_500_000, 1_500_010) if headers else slice(None)
    with ThreadPoolExecutor() as users:
        early = users.submit(ask, cache.users_url, url, headers)
        wait_for(lambda: url in asked_of(origin), "the request")
        assert sidecar.purge([url]) == 0
        switch(origin, etag="new", slow=0, late=0)
        assert early.result().body == body_of(url)[part]
    wait_for(lambda: files(cache), "the old copy")
    assert ask(cache.users_url, url, headers).body == body_of(url, "new")[part]
    with closing(Sidecar(cache, Nginx(cache))) as heir:
        until(heir, lambda: not list(cache.folder.glob("seconds/changed*")))
        answers = [served(heir, url, headers) for _ in range(2)]
    assert [(is_hit(one), one.body) for one in answers] == [
        (hit, body_of(url, "new")[part]) for hit in (False, True)
    ]


def test_it_takes_a_variant_that_no_scan_has_found_yet(sidecar, cache, origin):
    pages = [{"Origin": f"https://{name}.example"} for name in "ab"]
    served(sidecar, "/v", pages[0])
    ask(cache.users_url, "/v", pages[1])
    wait_for(lambda: len(files(cache)) == 2, "the variant")
    sidecar.purge(["/v"])
    assert files(cache) == []

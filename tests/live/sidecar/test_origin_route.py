"""Reaching the origin: over TLS, and when it moves."""

import socket
from pathlib import Path

import pytest

from edgemarket.live.backends.origin_route import route_to
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from edgemarket.live.sidecar import running
from tests.helpers import wait_for
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import ask, cache_for, is_hit, nginx_for, origin_at
from tests.runtime.parties import write_certificate

pytestmark = pytest.mark.processes


@pytest.mark.parametrize(
    ("certified", "host", "keys", "is_trusted", "reason"),
    [
        (("127.0.0.1", ["localhost"]), "localhost", {}, True, None),
        (("127.0.0.1", ["localhost"]), "localhost", {}, False, "certificate verify error"),
        (("127.0.0.1", ["other.example"]), "localhost", {}, True, 'does not match "localhost"'),
        (("127.0.0.1", []), "127.0.0.1", {}, True, None),
        (("127.0.0.1", ["*.origin.example"]), "127.0.0.1", {}, True, None),
        (("192.0.2.1", ["origin.example"]), "127.0.0.1", {}, True, 'does not match "127.0.0.1"'),
        (("192.0.2.1", ["origin.example"]), "127.0.0.1", {"origin_name": "origin.example"}, True, None),
    ],
)
def test_an_https_origin_is_used_only_with_its_own_certificate(
    certified, host, keys, is_trusted, reason, monkeypatch
):
    write_certificate(*certified)
    if is_trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(Path("cert").absolute()))
    origin = free_port(ANY_PORT)
    cache = cache_for(origin._replace(scheme="https", host=host), "a folder's {name}; é", **keys)
    with origin_at(origin, "cert", "key"), nginx_for(cache):
        answer = ask(cache.users_url, "/v")
        if reason:
            assert answer.status == 502
            assert reason in (cache.folder / "error.log").read_text()
            assert ("origin_name" in route_to(cache.origin, None).trouble) == (host == "127.0.0.1")
        else:
            assert answer.body == body_of("/v")


def test_the_cache_follows_the_origins_name_and_keeps_its_address_while_the_name_server_fails(
    origin, monkeypatch
):
    addresses, look_up, log = ["127.0.0.2"], socket.getaddrinfo, []

    def name_server(host, *more, **options):
        if host == "origin.invalid" and not addresses:
            raise socket.gaierror("no answer")
        return look_up(addresses[0] if host == "origin.invalid" else host, *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", name_server)
    monkeypatch.setattr(running, "_CONFIGURE_EVERY_S", 0.05)
    cache = cache_for(origin._replace(host="origin.invalid"))
    with nginx_for(cache), running.running_sidecars({"s1": cache}, log.append):
        assert ask(cache.users_url, "/1").status == 502
        addresses[0] = origin.host
        wait_for(lambda: is_hit(ask(cache.users_url, "/1")), "the new address", 30)
        addresses.clear()
        wait_for(lambda: "keeps its configuration" in log[-1], "the failure to be told", 30)
        # Just after a reload, a worker with the old address may still take a request.
        wait_for(lambda: ask(cache.users_url, "/2").body == body_of("/2"), "a miss at the kept address", 30)

"""Real origins and caches on loopback, and asking them."""

import http.client
import json
import socket
import sys
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest

from edgemarket.errors import InputError
from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.backends.nginx_setup import command_for, find_nginx
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from edgemarket.system.network import ServerAddress
from edgemarket.wire import caches_pb2
from edgemarket.wire import typed_pb2 as pb
from tests.helpers import background, wait_for
from tests.live.sidecar.origin import body_of


def need_nginx():
    try:
        return find_nginx()
    except InputError:
        pytest.skip("nginx is not installed")


def url_for(path, **query):
    return f"{path}?{urlencode(query, doseq=True)}" if query else path


def ask(server, url, headers=None, method="GET", body=None, until_logged=False):
    """One request, sent just as it is written. The answer's `body` has been read.

    nginx answers first, and files the copy and writes its log line after. It hangs up only when that is done.
    """
    server = ServerAddress.at_url(server) if isinstance(server, str) else server
    with closing(http.client.HTTPConnection(*server.socket_address, timeout=30)) as connection:
        connection.request(method, url, body, headers or {})
        with connection.sock.dup() as same_socket:  # http.client may close its own with the answer.
            answer = connection.getresponse()
            answer.body = answer.read()
            if until_logged:
                with suppress(OSError):  # It has hung up already.
                    same_socket.shutdown(socket.SHUT_WR)
                with suppress(ConnectionResetError):
                    same_socket.recv(1)
    return answer


def ask_raw(server, request):
    with socket.create_connection(server.socket_address, timeout=30) as connection:
        connection.sendall(request + b" HTTP/1.1\r\nHost: elsewhere.invalid\r\nConnection: close\r\n\r\n")
        answer = http.client.HTTPResponse(connection)
        answer.begin()
        answer.body = answer.read()
    return answer


def is_hit(answer):
    return answer.headers["X-Cache-Status"] == "HIT"


def answers(server, url="/-/healthy"):
    try:
        return ask(server, url).status < 300
    except (OSError, http.client.HTTPException):
        return False


def asked_of(origin):
    return json.loads(ask(origin, "/asked").body)


def sent_bytes(origin):
    return sum(json.loads(ask(origin, "/sent").body))


def switch(origin, **query):
    ask(origin, url_for("/switch", **query), method="PUT")


def with_cache(**keys):
    return pytest.mark.parametrize("cache", [keys], indirect=True, ids=[""])


def look(sidecar):
    return sidecar.look(caches_pb2.Bookmark(), take_visits=False)


def until(sidecar, condition):
    wait_for(lambda: sidecar.reconcile() or condition(), "the sidecar", 30)


def served(sidecar, url, *request, **more):
    """An answer that the sidecar has dealt with."""
    sidecar.reconcile()
    view = look(sidecar)
    answer = ask(view.url, url, *request, **more)
    until(sidecar, lambda: look(sidecar).tally.requests > view.tally.requests)
    return answer


def scanned(cache):
    return {key: size_bytes for key, size_bytes in Nginx(cache).scan() if key}


def files(cache):
    return [path for path in (cache.folder / "copies").rglob("*") if path.is_file()]


@contextmanager
def origin_at(server, *tls):
    with background(
        [sys.executable, "-S", Path(__file__).with_name("origin.py"), server.port, *tls]
    ) as process:
        assert process.stdout.readline()
        yield process


def cache_for(origin, folder="cache", **keys):
    ports = {"listen": free_port(ANY_PORT).address, "inner_port": free_port(ANY_PORT).port}
    return CacheSettings(
        **{"origin": origin.url, "folder": Path(folder).absolute(), "cache_mb": 1} | ports | keys
    )


def cache_table(station, cache):
    """As in a site's file."""
    keys = cache.model_dump(mode="json", exclude_unset=True)
    return f"[caches.{json.dumps(station)}]\n" + "".join(f"{key} = {json.dumps(keys[key])}\n" for key in keys)


@contextmanager
def nginx_for(cache):
    need_nginx()
    with background(command_for(cache)) as process:
        wait_for(lambda: answers(cache.users_url) or process.poll() is not None, "nginx")
        assert process.poll() is None
        yield process


def order_for(
    shares,
    capacity_bytes,
    prefetch_candidates=(),
    near=(),
    weights=(),
    fill_bps=1e12,
    size_of=lambda url: len(body_of(url)),
):
    """A URL that starts with /b/ is that provider's, and the others are provider a's."""
    urls = list(shares)
    terms = pb.CacheTerms(
        byte_s=1,
        near=range(len(near)),
        overlap=[0.5] * len(near),
        least_part=0.1,
        allowance_bytes=10**12,
    )
    order = pb.StandingOrder(
        content=range(len(urls)),
        share=list(shares.values()),
        wish=[urls.index(url) for url in prefetch_candidates],
    )
    return pb.CacheOrder(
        capacity_bytes=capacity_bytes,
        fill_bps=fill_bps,
        terms=terms,
        order=order,
        urls=urls,
        size_bytes=[size_of(url) for url in urls],
        provider=[url.startswith("/b/") for url in urls],
        providers=["a", "b"],
        weight=weights,
        near=[pb.Urls(urls=held) for held in near],
    )

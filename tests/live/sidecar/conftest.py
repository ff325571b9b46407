from contextlib import closing

import pytest

from edgemarket.live.backends.nginx import Nginx
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from edgemarket.live.sidecar.sidecar import Sidecar
from tests.live.sidecar.servers import ask, cache_for, nginx_for, origin_at


@pytest.fixture
def origin():
    with origin_at(server := free_port(ANY_PORT)):
        yield server


@pytest.fixture
def cache(origin, request):
    """A test may give its keys, through `with_cache`."""
    with nginx_for(settings := cache_for(origin, **getattr(request, "param", {}))):
        yield settings


@pytest.fixture
def get(cache):
    """With no sidecar."""

    def asking(*request, **more):
        Nginx(cache).heartbeat()
        return ask(cache.users_url, *request, until_logged=True, **more)

    return asking


@pytest.fixture
def sidecar(cache):
    """It acts only when a test calls it."""
    with closing(Sidecar(cache, Nginx(cache))) as sidecar:
        sidecar.reconcile()
        yield sidecar

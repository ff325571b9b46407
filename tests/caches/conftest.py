from contextlib import closing

import pytest

from edgemarket.caches.keeper import Keeper
from edgemarket.caches.nginx import Nginx
from edgemarket.live.children import free_port
from edgemarket.live.own_caches import ANY_PORT
from tests.caches.servers import cache_for, nginx_for, origin_at


@pytest.fixture
def origin():
    with origin_at(server := free_port(ANY_PORT)):
        yield server


@pytest.fixture
def cache(origin):
    with nginx_for(settings := cache_for(origin)):
        yield settings


@pytest.fixture
def keeper(cache):
    """It acts only when a test calls it."""
    with closing(Keeper(cache, Nginx(cache))) as keeper:
        keeper.tend()
        yield keeper

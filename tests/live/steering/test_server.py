import asyncio
import base64
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import make_mocked_request

from edgemarket.live.sidecar.inventory import InventoryReplica
from edgemarket.live.steering.plan import Directory, StationEntry
from edgemarket.live.steering.server import Steering

TOKEN = "a-token-of-some-length"


def directory_of(urls, **keys):
    stations = [StationEntry(name=url, url=url, capacity_bytes=1) for url in urls]
    return Directory(
        listen="127.0.0.1:1", token_file=None, policy="market", stations=stations, keepers={}, **keys
    )


def status_of(path, address, authorization, token=TOKEN, headers=()):
    monitor = SimpleNamespace(
        directory=directory_of(["http://a"]),
        dead=(),
        replicas=[InventoryReplica()],
        hears_sidecar=lambda _: True,
    )

    async def asking():
        request = make_mocked_request("GET", path, dict(headers, Authorization=authorization)).clone(
            remote=address
        )
        return await Steering(monitor, b"the page", token).answer(request)

    return asyncio.run(asking()).status


@pytest.mark.parametrize("path", ["/-/", "/-/status", "/-/metrics?a"])
@pytest.mark.parametrize("authorization", ["", "Bearer other", "Basic !", "Basic", "Bearer é"])
def test_other_machines_need_the_token(path, authorization):
    assert status_of(path, "192.0.2.7", authorization) == 401
    assert status_of(path, "2001:db8::1", authorization, token=None) == 401
    assert status_of(path, "127.0.0.1", authorization, headers={"X-Forwarded-For": "192.0.2.7"}) == 401


def test_the_token_or_loopback_lets_one_in_and_health_is_open_to_all():
    basic = base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
    assert [status_of("/-/", "192.0.2.7", shown) for shown in (f"Bearer {TOKEN}", f"Basic {basic}")] == [
        200,
        200,
    ]
    assert [status_of("/-/", address, "") for address in ("127.0.0.1", "::1")] == [200, 200]
    assert status_of("/-/healthy", "192.0.2.7", "") == 200

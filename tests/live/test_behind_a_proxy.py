"""Users who come through a load balancer, and send no position."""

import json

import pytest

from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from tests.helpers import saved, wait_for
from tests.live.running import QUICK, Live
from tests.live.sidecar.servers import ask, is_hit, origin_at

pytestmark = pytest.mark.processes
SITES = "id,lat,lon\neast,48.85,2.40\nwest,48.85,2.30\n"
ZONES = {
    "Bercy": {"network": ["192.0.2.0/24"], "coordinates": {"latitude": 48.85, "longitude": 2.399}},
    "west": {"network": ["192.0.2.128/25"], "network6": ["2001:db8::/32"]},
}


def test_they_are_steered_by_network_and_a_change_through_one_cache_reaches_the_others():
    settings = QUICK | {"live.trusted_proxies": "127.0.0.1", "live.coverage_zone_file": "zones.json"}
    saved(json.dumps({"coverageZones": ZONES}), "zones.json")
    flags = "--start-caches", "--runtime=local", f"--sites={saved(SITES, 'sites.csv')}"
    with (
        origin_at(origin := free_port(ANY_PORT)),
        Live(origin, *flags, settings=settings) as live,
        live.controller(),
    ):
        east, west = (station["url"] for station in live.status()["stations"])
        users = {"192.0.2.1": east, "192.0.2.200": west, "2001:db8::1": west, "192.0.2.200, 192.0.2.2": east}
        for user, cache in users.items():
            assert ask(live.at, "/1", {"X-Forwarded-For": user}).headers["Location"] == cache + "/1"

        assert ask(west, "/1").headers["Cache-Status"] == "west; fwd=miss"
        before = ask(west, "/1")
        assert is_hit(before)
        wait_for(lambda: live.status()["stations"][1]["held_bytes"], "steering to know of the copy")
        ask(east, "/1", method="PUT", body=b"new")
        wait_for(lambda: ask(west, "/1").headers["X-Serial"] != before.headers["X-Serial"], "the purge", 10)

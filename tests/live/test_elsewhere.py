"""Caches in an nginx that their owner runs, with `agent serve` beside it; and what is seen of them."""

import os
import re
import signal
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.results.folder import read_result
from edgemarket.scenario.settings import Endpoint
from edgemarket.system.processes import end
from tests.helpers import COMMAND, background, browser, cli, cli_json, saved, wait_for
from tests.live.running import QUICK, Live
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import ask, ask_raw, cache_for, cache_table, is_hit, need_nginx, origin_at

pytestmark = pytest.mark.processes
IDS = ["west", '<img src=x onerror=alert(1)>"\\']
NAMES = [f"station/ours/{one}" for one in IDS]
SITES = 'id,operator,x_m,y_m\nwest,ours,0,0\n"<img src=x onerror=alert(1)>""\\",ours,5000,0\n'
OWNERS_NGINX = """{user} daemon off; pid {here}/nginx.pid; events {{}}
http {{
  gzip on; gzip_types *; access_log {here}/all.log;
  client_body_temp_path {here}/t; proxy_temp_path {here}/t; fastcgi_temp_path {here}/t;
  uwsgi_temp_path {here}/t; scgi_temp_path {here}/t;
  include {here}/site/*/cache.conf;
}}"""


def party_file(caches):
    return saved("".join(map(cache_table, NAMES, caches)), "site.toml")


def test_stations_beside_their_own_nginx_are_driven_steered_to_and_watched():
    origin, nginx = free_port(ANY_PORT), need_nginx()
    caches = [cache_for(origin, f"site/{number}") for number in range(2)]
    saved("a-token-of-some-length", "token")
    saved(SITES, "sites.csv")
    with ExitStack() as stack:
        stack.enter_context(origin_at(origin))
        serve = [
            "agent",
            "serve",
            "--config",
            party_file(caches),
            "--token-file=token",
            "--listen=127.0.0.1:0",
        ]
        address = stack.enter_context(background([*COMMAND, *serve])).stdout.readline().split()[-1]
        saved(
            OWNERS_NGINX.format(user="" if os.geteuid() else "user root root;", here=Path.cwd()), "nginx.conf"
        )
        owners = stack.enter_context(background([nginx, "-c", Path("nginx.conf").absolute()]))

        with closing(SidecarClient({"site": Endpoint(address=address, agents=NAMES)})) as stranger:
            assert not stranger.purge(["/1"])
            assert "the token is missing or wrong" in stranger.troubles["site"]

        site = {"address": address, "agents": ["station/*"], "token_file": "token"}
        settings = QUICK | {f"endpoints.site.{key}": value for key, value in site.items()}
        flags = "--sites=sites.csv", "--runtime=grpc", "--actors=1"
        elsewhere = Live(origin._replace(port=1), *flags, settings=settings)
        assert f"fetches from {origin.url}, and not" in cli(*elsewhere.arguments, code=2).stderr
        live = stack.enter_context(Live(origin, *flags, settings=settings))
        controller = stack.enter_context(live.controller())

        assert [live.cache_for("/1?a=%2F&b", at).url for at in ("10,0", "4990,0")] == [
            one.users_url for one in caches
        ]
        assert len({live.cache_for(f"/{number}") for number in range(10)}) == 1
        assert ask(live.at, "/1", method="POST", body=b"a").status == 307
        assert ask(live.at, "/-/other").status == 302
        absolute = ask_raw(live.at, b"GET http://elsewhere.invalid/1?a").headers["Location"]
        assert absolute == live.cache_for("/1?a").url + "/1?a"
        assert (
            ask_raw(live.at, b"GET //elsewhere.invalid/").headers["Location"].startswith("http://127.0.0.1:")
        )

        page = browser(stack.enter_context(sync_playwright())).new_page()
        trouble = []
        for event in ("pageerror", "dialog", "console"):
            page.on(event, lambda what: trouble.append(what))
        page.goto(f"{live.at.url}/-/")
        expect(page.locator("#up")).to_have_text("2 of 2", timeout=60_000)
        blank = page.locator("canvas").screenshot()
        answers = [live.get("/1", "10,0") for _ in range(4)]
        assert [is_hit(answer) for answer in answers] == [False, True, True, True]
        assert {answer.body for answer in answers} == {body_of("/1")}
        expect(page.locator("#hit-ratio")).to_have_text("75.0%", timeout=60_000)
        assert page.locator("#stations td:first-child").all_text_contents() == IDS
        assert float(page.inner_text("#backhaul")) > 0
        assert page.locator("canvas").screenshot() != blank

        families = text_string_to_metric_families(ask(live.at, "/-/metrics").body.decode())
        values = {
            (one.name, one.labels.get("station")): one.value for family in families for one in family.samples
        }
        of_west = [
            values[f"edgemarket_{key}", NAMES[0]]
            for key in ("requests_total", "hits_total", "held_bytes", "up")
        ]
        assert (of_west, values["edgemarket_requests_total", NAMES[1]]) == ([4, 3, 1000, 1], 0)

        live.pass_epochs(2)
        assert cli_json("purge", live.out, "/1") == {
            "copies": 1,
            "stations": dict(zip(NAMES, [1, 0], strict=True)),
        }
        end([owners])
        expect(page.locator("#up")).to_have_text("0 of 2", timeout=60_000)
        assert [ask(live.at, url).status for url in ("/1", "/-/healthy")] == [503, 503]
        assert not trouble

        controller.send_signal(signal.SIGINT)
        assert controller.wait(120) == 0
        expect(page.locator("#state")).to_contain_text("Steering does not answer", timeout=60_000)
        page.goto((live.out / "report.html").absolute().as_uri())
        assert "75.0% of 4 requests" in page.inner_text("#answer")
    assert set(read_result(live.out)["placement"]["content"]) == {"/1"}


@pytest.mark.campaign
def test_a_controller_that_has_lost_every_station_waits_for_them():
    origin, site = free_port(ANY_PORT), free_port(ANY_PORT)
    party_file([cache_for(origin, f"site/{number}") for number in range(2)])
    saved(SITES, "sites.csv")
    serve = [*COMMAND, "agent", "serve", "--config=site.toml", f"--listen={site.address}"]
    endpoint = {"endpoints.site.address": site.address, "endpoints.site.agents": ["station/*"]}
    flags = "--sites=sites.csv", "--runtime=grpc", "--actors=1", "--set=faults.deadline_s=3"
    with background(serve) as first, Live(origin, *flags, settings=QUICK | endpoint) as live:
        first.stdout.readline()
        with live.controller():
            live.pass_epochs(1)
            first.kill()
            log = Path("controller.log")
            wait_for(lambda: re.search("Every station is down.*UNAVAILABLE", log.read_text()), "a warning")
            with background(serve):
                live.pass_epochs(2)

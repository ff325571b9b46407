"""One service under steady traffic, while its parts are killed in turn."""

import json
import signal
from contextlib import ExitStack

import pytest

from edgemarket.live.controller.local_caches import ANY_PORT, SIDECARS
from edgemarket.live.controller.network import STEERING
from edgemarket.live.controller.supervisor import free_port
from edgemarket.results.folder import read_result
from edgemarket.system.network import ServerAddress
from edgemarket.system.processes import end
from tests.helpers import alive, background, cli, cli_json, wait_for
from tests.live.running import QUICK, URLS, Live, all_served
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import answers, ask, is_hit, need_nginx, origin_at

pytestmark = pytest.mark.processes
THREE = QUICK | {"stations.count": 3, "stations.operators": 1}


def copies_of(live, url):
    return [
        path for path in live.out.glob("live/caches/*/copies/*/*") if f"{url}\n".encode() in path.read_bytes()
    ]


def test_users_are_served_through_the_death_of_a_cache_the_origin_a_host_and_the_rest():
    origin = free_port(ANY_PORT)
    with ExitStack() as stack:
        first_origin = stack.enter_context(origin_at(origin))
        live = stack.enter_context(
            Live(origin, "--start-caches", "--runtime=grpc", "--actors=1", settings=THREE)
        )
        controller, got = stack.enter_context(live.controller()), stack.enter_context(live.users())
        live.pass_epochs(2)
        assert set(got) == {"hit", "miss"}

        # A cache that dies or hangs gets no users, until it is back.
        cache = live.cache_for(URLS[0], "0,0")
        (row,) = [row for row, one in enumerate(live.status()["stations"]) if one["url"] == cache.url]
        end(live.processes(f"the nginx of {live.status()['stations'][row]['name']}"))
        wait_for(lambda: live.status()["up"] == 2, "steering to notice", 15)
        assert all_served(got)
        assert cache not in {live.cache_for(url, "0,0") for url in URLS}
        dead_epoch = live.status()["epoch"] + 1
        live.pass_epochs(4)
        again = stack.enter_context(
            background([need_nginx(), "-c", live.out.absolute() / f"live/caches/{row + 1}/nginx.conf"])
        )
        for is_up, change in ((True, "resume"), (False, "suspend"), (True, "resume")):
            for worker in wait_for(again.children, "its worker"):
                getattr(worker, change)()
            wait_for(
                lambda is_up=is_up: live.status()["stations"][row]["up"] == is_up, "steering to notice", 15
            )
        wait_for(lambda: cache in {live.cache_for(url, "0,0") for url in URLS}, "its users", 15)

        # Without the origin, what is held is served and nothing else is. No error is kept.
        wait_for(lambda: is_hit(live.get(URLS[0], "0,0")), "a copy")
        first_origin.kill()
        live.pass_epochs(2)
        assert live.get(URLS[0], "0,0").body == body_of(URLS[0])
        assert live.get("/never-asked").status == 502
        stack.enter_context(origin_at(origin))
        assert live.get("/never-asked").body == body_of("/never-asked")

        (host,) = set(controller.children()) - set(live.processes())
        host.kill()
        assert all_served(got)
        live.pass_epochs(2)

        end(live.processes(SIDECARS))
        assert all_served(got)
        end(live.processes(STEERING))
        wait_for(lambda: answers(live.at) and live.status()["requests"], "both to be started again")
        assert all_served(got)

        family = live.processes()
        controller.send_signal(signal.SIGINT)
        summary = json.loads(controller.communicate(timeout=120)[0])
    assert (controller.returncode, alive(family)) == (0, [])
    assert summary["errors"] >= 1
    trades = read_result(live.out)["trades"]
    billed = trades[trades["epoch"].between(dead_epoch, dead_epoch + 2)].groupby("station")["price"].sum()
    assert billed.get(f"s{row + 1}", 0) == 0 < billed.sum()
    assert summary["operators"]["operator-1"]["revenue"] == pytest.approx(
        read_result(live.out)["ledger"]["amount"].sum()
    )


def test_a_killed_controller_leaves_the_service_up_and_is_resumed_with_nothing_lost():
    origin = free_port(ANY_PORT)
    with origin_at(origin), Live(origin, "--start-caches", "--runtime=local", settings=THREE) as live:
        with live.users() as early, live.controller() as controller:
            live.pass_epochs(3)
            family = live.processes()
            controller.kill()
            controller.wait()
            assert all_served(early, 100)
        assert alive(family) == family
        (live.out / "ledger.csv").open("a").write("99,half a row")

        wait_for(
            lambda: all(len(list(one.glob("copies/*/*"))) <= 5 for one in live.out.glob("live/caches/*")),
            "room",
        )
        caches = [ServerAddress.at_url(one["url"]) for one in live.status()["stations"]]
        assert (held := len(copies_of(live, URLS[0])))
        assert cli_json("purge", live.out, live.at.url + URLS[0])["copies"] == held
        assert not any(is_hit(ask(cache, URLS[0])) for cache in caches)

        other = [word.replace(origin.url, "http://127.0.0.1:1") for word in live.arguments]
        assert "inputs.origin has changed" in cli(*other, "--resume", code=2).stderr
        with live.controller("--resume") as controller, live.users() as late:
            live.pass_epochs(2)
            assert set(family) >= set(live.processes())
        # That was a second kill, and nobody asks for anything any more.
        with live.controller("--resume") as controller:
            live.pass_epochs(2)
            controller.terminate()
            assert controller.wait(120) == 0
        assert not alive(family)

        # After a proper stop, new servers start on the copies that were left.
        kept = read_result(live.out)["placement"].query("epoch == epoch.max()").iloc[0]
        with live.controller("--resume") as controller:
            assert is_hit(ask(caches[int(kept["station"][1:]) - 1], kept["content"]))
            controller.send_signal(signal.SIGINT)
            summary = json.loads(controller.communicate(timeout=120)[0])

    result, got = read_result(live.out), early + late
    assert list(result["epochs"]["epoch"]) == list(range(summary["epochs"]))
    assert result["ledger"]["epoch"].max() < 99
    assert (summary["requests"], summary["hits"], summary["errors"]) == (
        got["hit"] + got["miss"] + 4,
        got["hit"] + 1,
        0,
    )
    assert result["placement"].groupby(["epoch", "station"])["stored_mb"].sum().max() == pytest.approx(0.05)
    assert len(list(live.out.glob("live/checkpoint*"))) == 1
    assert "were hits" in (live.out / "report.html").read_text()
    assert "3 of 3 caches were not purged" in cli("purge", live.out, "/1", code=1).stderr

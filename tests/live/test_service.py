"""A live run as a service: reloaded, restarted, stopped, behind TLS, on a full disk, and beside other users."""

import json
import os
import signal
import ssl
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from types import SimpleNamespace
from urllib.request import urlopen

import psutil
import pytest

from edgemarket.live.backends.nginx_setup import is_opened_by_root
from edgemarket.live.controller.local_caches import ANY_PORT, SIDECARS
from edgemarket.live.controller.network import STEERING
from edgemarket.live.controller.supervisor import free_port
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.live.steering.plan import Directory
from edgemarket.results.folder import read_result
from edgemarket.system.processes import end, with_descendants
from tests.helpers import COMMAND, alive, background, cli_json, on_small_disks, saved, wait_for
from tests.live.running import QUICK, Live, all_served
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import (
    answers,
    ask,
    cache_for,
    cache_table,
    is_hit,
    nginx_for,
    origin_at,
    url_for,
)
from tests.runtime.parties import write_certificate

pytestmark = pytest.mark.processes
TWO = QUICK | {"stations.count": 2, "stations.operators": 1}
OWN = "--start-caches", "--runtime=local"


@pytest.fixture
def origin():
    with origin_at(server := free_port(ANY_PORT)):
        yield server


def told(words, times=1):
    wait_for(lambda: Path("controller.log").read_text().count(words) >= times, words)


def test_sighup_reloads_and_fails_no_request_and_the_folder_is_closed_to_other_users(origin):
    saved("format = 1\n", "city.toml")
    secret = url_for("/film", token="s3cr3t")
    with Live(origin, "city.toml", *OWN, settings=TWO) as live, live.controller() as controller:
        with live.users() as got:
            for _ in range(30):
                live.get(secret, "0,0")
            live.pass_epochs(2)
            for text, words in (("seed = 'a'", "city.toml"), ("seed = 5", "seed was 0 and is now 5")):
                saved(f"format = 1\n{text}", "city.toml")
                controller.send_signal(signal.SIGHUP)
                told(words)
            assert "reloading" not in Path("controller.log").read_text()

            saved("format = 1\nlive.ignore_query = ['CMCD', 'utm_*']", "city.toml")
            (steering,) = live.processes(STEERING)
            controller.send_signal(signal.SIGHUP)
            told("; its status page", times=2)
            wait_for(
                lambda: (live.out / "live/steering.log").read_text().count("steering at") == 2, "its reload"
            )
            live.pass_epochs(1)
            assert all_served(got)
        assert set(got) == {"hit", "miss"}
        assert (live.processes(STEERING), controller.poll()) == ([steering], None)
        assert wait_for(
            lambda: is_hit(live.get(f"{secret}&utm_a={os.urandom(4).hex()}", "0,0")), "the new key", 30
        )

        (sidecars,) = Directory.read(live.out / "live").keepers.values()
        with closing(SidecarClient({"own": sidecars.model_copy(update={"token_file": None})})) as stranger:
            assert not stranger.purge([secret])
            assert "the token is missing or wrong" in stranger.troubles["own"]
        assert cli_json("purge", live.out, secret)["copies"]
        controller.terminate()
        assert controller.wait(120) == 0
    assert [path for path in [live.out, *live.out.rglob("*")] if path.stat().st_mode & 0o066] == []
    assert "/film?token=redacted-" in (live.out / "placement.csv").read_text()
    assert [path for path in live.out.glob("*.*") if "s3cr3t" in path.read_text()] == []
    epochs = read_result(live.out)["epochs"]["epoch"].tolist()
    assert epochs == list(range(len(epochs)))


@pytest.mark.campaign
@pytest.mark.parametrize("runtime", ["ray", "grpc"])
def test_sigterm_to_every_process_settles_the_epoch_and_leaves_none(origin, runtime):
    settings = TWO | {"epoch_s": 3600, "trace.step_s": 600}
    flags = "--start-caches", f"--runtime={runtime}", "--actors=2"
    with Live(origin, *flags, settings=settings) as live, live.controller() as controller:
        for _ in range(5):
            live.get("/1")
        family = with_descendants([controller])
        for process in family:
            with suppress(psutil.NoSuchProcess):  # It has followed its parent.
                process.terminate()
        summary = json.loads(controller.communicate(timeout=120)[0])
        assert (controller.returncode, summary["epochs"], summary["requests"]) == (0, 1, 5)
        assert alive(family) + live.processes() == []
    assert "started again" not in Path("controller.log").read_text()


@pytest.mark.campaign
def test_steering_of_its_own_outlasts_the_controller_and_a_dead_cache_is_started_again(origin):
    with ExitStack() as stack:
        live = stack.enter_context(Live(origin, *OWN, "--no-steering", settings=TWO))
        first = stack.enter_context(background([*COMMAND, *live.arguments]))
        wait_for((live.out / "live/directory.json").exists, "the folder")
        steering = stack.enter_context(background([*COMMAND, "steer", live.out]))
        wait_for(lambda: answers(live.at), "steering")
        with live.users() as got:
            first.kill()
            controller = stack.enter_context(live.controller("--resume"))
            steering.send_signal(signal.SIGHUP)
            told("; its status page")
            live.pass_epochs(3)
        assert set(got) == {"hit", "miss"}

        end(live.processes("the nginx of station/operator-1/s1", SIDECARS))
        wait_for(lambda: b"caches down: 1 of 2" in ask(live.at, "/-/healthy").body, "the alarm")
        wait_for(lambda: not live.status()["alarms"], "both to be started again")
        for process in (controller, steering):
            process.terminate()
            assert process.wait(120) == 0


@pytest.mark.campaign
def test_a_site_reloads_its_file_unless_that_is_bad(origin):
    cache, at = cache_for(origin), free_port(ANY_PORT)
    text = cache_table("station/ours/west", cache)
    serve = "agent", "serve", f"--config={saved(text, 'site.toml')}", f"--listen={at.address}"
    with (
        nginx_for(cache),
        Path("controller.log").open("w") as log,
        background([*COMMAND, *serve], stderr=log) as site,
    ):
        told("trades are kept")
        saved(f"{text}colour = 5", "site.toml")
        site.send_signal(signal.SIGHUP)
        told("not reloaded: ")
        saved(f"{text}name = 'east'", "site.toml")
        site.send_signal(signal.SIGHUP)
        told("trades are kept", times=2)
        wait_for(lambda: "east" in ask(cache.users_url, "/1").headers["Cache-Status"], "nginx's reload", 30)
        assert site.poll() is None


def test_a_site_whose_files_roots_nginx_opens_is_found_out(origin, monkeypatch):
    cache = cache_for(origin)
    cache.folder.mkdir()
    (cache.folder / "access.log").touch()
    monkeypatch.setattr(os, "geteuid", lambda: 33)
    for owner, is_unsafe in ((0, True), (33, False)):
        monkeypatch.setattr(Path, "lstat", lambda _, owner=owner: SimpleNamespace(st_uid=owner))
        assert is_opened_by_root(cache) == is_unsafe


@pytest.mark.campaign
def test_steering_and_the_caches_speak_tls_and_take_up_a_renewed_certificate(origin):
    def is_served():
        try:
            with urlopen(
                f"https://{live.at.address}/1", context=ssl.create_default_context(cafile="cert")
            ) as answer:
                return answer.url.startswith("https://127.0.0.1:") and answer.read() == body_of("/1")
        except OSError:
            return False

    with Live(origin, *OWN, "--cert=cert", "--key=key", settings=TWO) as live:
        write_certificate("127.0.0.1")
        with background([*COMMAND, *live.arguments]):
            wait_for(is_served, "the first certificate")
            write_certificate("127.0.0.1")
            wait_for(is_served, "the second certificate")


@pytest.mark.campaign
def test_on_a_full_disk_every_answer_is_whole_and_the_alarm_is_raised(origin):
    live = Live(
        origin,
        *OWN,
        settings=QUICK | {"stations.count": 1, "stations.operators": 1, "stations.cache_mb": 500},
    )
    prefix = on_small_disks("size=30m", live.out)

    def all_are_whole(names):
        urls = [url_for(f"/{name}", size=1_000_000) for name in names]
        return all(live.get(url).body == body_of(url) for url in urls)

    with background([*prefix, *COMMAND, *live.arguments]) as controller:
        wait_for(lambda: answers(live.at), "steering")
        family, filler = (
            with_descendants([controller]),
            Path(f"/proc/{controller.pid}/cwd", live.out, "filler"),
        )
        try:
            assert all_are_whole(range(60))
            wait_for(lambda: live.status()["alarms"] == ["disks full: 1 of 1"], "the alarm", 30)
            with pytest.raises(OSError, match="No space"):
                filler.write_bytes(bytes(30_000_000))
            assert all_are_whole(range(100, 120))
            assert is_hit(live.get(url_for("/0", size=1_000_000)))
            assert (
                b'edgemarket_disk_full{station="station/operator-1/s1"} 1.0'
                in ask(live.at, "/-/metrics").body
            )
            assert b"disks full" in ask(live.at, "/-/healthy").body
        finally:
            end(family)

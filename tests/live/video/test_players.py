"""Stock hls.js and dash.js in Chromium, on a page of another origin."""

import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.helpers import background, browser, wait_for
from tests.live.running import Live
from tests.live.video.streams import FORMATS, SEGMENT_S, bucket, encode, packaging

pytestmark = [pytest.mark.processes, pytest.mark.campaign]
PACKAGES = Path(sys.prefix, "players/node_modules")
PLAYERS = {"hls.js": "hls.js/dist/hls.min.js", "dash.js": "dashjs/dist/modern/umd/dash.all.min.js"}
LENGTH_S = 44
THREE = {"epoch_s": 30, "stations.count": 3, "stations.operators": 1, "stations.cache_mb": 20}


def write_site(folder):
    if not PACKAGES.exists():
        pytest.skip("hls.js and dash.js are not installed: make .venv/players")
    folder.mkdir()
    shutil.copy(Path(__file__).with_name("player.html"), folder)
    for name, path in PLAYERS.items():
        shutil.copy(PACKAGES / path, folder / name)


class Viewer:
    def __init__(self, chromium, url):
        self.page, self.segments = chromium.new_page(), []
        # With only loopback Chromium says that it is offline, and hls.js then waits for the network to return.
        self.page.add_init_script("Object.defineProperty(navigator, 'onLine', {value: true})")
        self.page.on("requestfinished", self._note)
        self.page.goto(url)

    def _note(self, request):
        if request.url.endswith((".ts", ".m4s")):
            self.segments.append("/".join(request.url.split("/")[:3]))

    @property
    def watched(self):
        return self.page.evaluate("watched")


def test_vod_and_live_play_to_the_end_though_their_caches_are_killed():
    write_site(site := Path("site"))
    encode(media := Path("media"), LENGTH_S)
    with ExitStack() as stack:
        (origin, _), (pages, _) = stack.enter_context(bucket(media)), stack.enter_context(bucket(site))
        live = stack.enter_context(Live(origin, "--start-caches", "--runtime=local", settings=THREE))
        stack.enter_context(live.controller())
        chromium = browser(stack.enter_context(sync_playwright()))
        for stream in sorted(FORMATS, key=lambda stream: "live" in stream):
            if "live" in stream:
                stack.enter_context(background(packaging(media, stream), cwd=media))
            else:
                subprocess.run(packaging(media, stream), cwd=media, check=True)
        time.sleep(5 * SEGMENT_S)  # A player starts some segments behind a live stream.
        viewers = {
            stream: Viewer(chromium, f"{pages.url}/player.html?stream={live.at.url}/{stream}")
            for stream in FORMATS
        }
        wait_for(lambda: all(viewer.watched["playedS"] > 6 for viewer in viewers.values()), "playing")

        in_use = {viewer.segments[-1] for viewer in viewers.values()}
        doomed = [f"the nginx of {one['name']}" for one in live.status()["stations"] if one["url"] in in_use]
        for master in live.processes(*doomed):
            for process in (master, *master.children()):
                process.kill()
        wait_for(
            lambda: all(viewer.watched["endedAtS"] for viewer in viewers.values()), "the end", 2 * LENGTH_S
        )

        for stream, viewer in viewers.items():
            print(stream, watched := viewer.watched)
            assert watched["stalledS"] < 3
            assert watched["endedAtS"] == pytest.approx(LENGTH_S, abs=0.5)
            assert watched["playedS"] > LENGTH_S - (8 * SEGMENT_S if "live" in stream else 2)
            assert sum(cache not in in_use for cache in viewer.segments) >= 5
            assert live.at.url not in viewer.segments

"""A live run in the background, and users who check all that they get."""

import http.client
import json
import random
import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import Supervisor, free_port
from edgemarket.system.network import ServerAddress
from tests.helpers import COMMAND, background, sets, wait_for
from tests.live.sidecar.origin import body_of
from tests.live.sidecar.servers import answers, ask, is_hit, need_nginx, url_for

QUICK = {"epoch_s": 1, "trace.step_s": 0.5, "stations.cache_mb": 0.05}
URLS = [url_for(f"/{number}", size=10_000) for number in range(30)]


class Live:
    def __init__(self, origin, *flags, settings=QUICK):
        need_nginx()
        self.at, self.out = free_port(ANY_PORT), Path("service")
        self.arguments = [
            "live",
            *flags,
            *sets(settings),
            f"--origin={origin.url}",
            f"--listen={self.at.address}",
        ]
        self.arguments += [f"--out={self.out}", "--json"]

    @contextmanager
    def controller(self, *flags):
        with (
            Path("controller.log").open("a") as log,
            background([*COMMAND, *self.arguments, *flags], stderr=log) as process,
        ):
            wait_for(lambda: answers(self.at, "/-/status") or process.poll() is not None, "steering")
            assert process.poll() is None, Path("controller.log").read_text()
            yield process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        Supervisor(self.out / "live").end()

    def processes(self, *names):
        return Supervisor(self.out / "live").processes(names or None)

    def status(self):
        return json.loads(ask(self.at, "/-/status").body)

    def pass_epochs(self, count):
        last = self.status()["epoch"] + count
        wait_for(lambda: self.status()["epoch"] >= last, "new plans")

    def cache_for(self, url, position=""):
        answer = ask(self.at, url, {"X-Position": position})
        assert answer.status == 302
        assert answer.headers["Location"].endswith(url)
        return ServerAddress.at_url(answer.headers["Location"].removesuffix(url))

    def get(self, url, position=""):
        return ask(self.cache_for(url, position), url, {"X-Position": position})

    @contextmanager
    def users(self):
        """Yields what they have got so far, by kind."""
        got, stop, chance = Counter(), threading.Event(), random.Random(0)

        def browse():
            while not stop.wait(0.01):
                (url,) = chance.choices(URLS, [1 / rank for rank in range(1, len(URLS) + 1)])
                try:
                    answer = self.get(url, f"{chance.uniform(0, 600)},{chance.uniform(0, 600)}")
                except (OSError, http.client.HTTPException, AssertionError):
                    got["no answer"] += 1
                    continue
                is_right = answer.body == body_of(url)
                got[
                    answer.status
                    if answer.status != 200
                    else ("hit" if is_hit(answer) else "miss")
                    if is_right
                    else "wrong"
                ] += 1

        thread = threading.Thread(target=browse)
        thread.start()
        try:
            yield got
        finally:
            stop.set()
            thread.join()
        assert not got["wrong"]


def all_served(got, count=40):
    """Whether each of the next so many requests is."""
    before = got.copy()
    wait_for(lambda: got.total() > before.total() + 1, "the request that was under way")
    before = got.copy()
    wait_for(lambda: got.total() >= before.total() + count, "more requests")
    return set(got.copy() - before) <= {"hit", "miss"}

"""A live run as its operator starts it, with an origin and users that cost little and check every byte."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import psutil

from edgemarket.live.backends.nginx_setup import find_nginx
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import Supervisor, free_port
from edgemarket.system.processes import end

BODY_BYTES = 8192
_USERS, _SILENCE_S, _START_S = 32, 10, 600
# A body is its URL, 512 times over.
_ORIGIN = """{user} daemon off; pid {here}/origin.pid; error_log {here}/origin.log; events {{}}
http {{
  access_log off; keepalive_requests 1000000; {temp_paths}
  map "" $a {{ default "{uri}"; }} map "" $b {{ default "{a}"; }}
  server {{ listen {address}; add_header Cache-Control max-age=86400; return 200 "{b}"; }}
}}"""


def url_of(number):
    return f"/objects/{number:07d}"


class Service:
    def __init__(self, folder, settings, flags):
        self.out, self.at, self.origin = folder / "service", free_port(ANY_PORT), free_port(ANY_PORT)
        self._log, self.controller = folder / "controller.log", None
        self._command = [sys.executable, "-m", "edgemarket", "live", "--start-caches", "--resume", "--json"]
        self._command += [f"--origin={self.origin.url}", f"--listen={self.at.address}", f"--out={self.out}"]
        self._command += [*flags, *(f"--set={key}={value}" for key, value in settings.items())]

    def start_controller(self):
        with self._log.open("a") as log:
            self.controller = psutil.Popen(self._command, stdout=subprocess.DEVNULL, stderr=log)

    def processes(self, *names):
        return Supervisor(self.out / "live").processes(names or None)

    def status(self):
        with urlopen(f"{self.at.url}/-/status", timeout=_SILENCE_S) as answer:
            return json.load(answer)

    def wait_for_steering(self):
        until_s = time.monotonic() + _START_S
        while "steering at" not in self._log.read_text():
            if self.controller.poll() is not None or time.monotonic() > until_s:
                sys.exit(self._log.read_text())
            time.sleep(0.1)

    def stop(self):
        self.controller.send_signal(signal.SIGINT)
        if self.controller.wait(_START_S):
            sys.exit(self._log.read_text())


@contextmanager
def running_service(settings, *flags):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        service = Service(folder, settings, flags)
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        (folder / "origin.conf").write_text(
            _ORIGIN.format(
                user="" if os.geteuid() else "user root root;",
                here=folder,
                address=service.origin.address,
                temp_paths="".join(f"{kind}_temp_path {folder}/temp;" for kind in kinds),
                **{variable: f"${variable}" * 8 for variable in ("uri", "a", "b")},
            )
        )
        origin = psutil.Popen([find_nginx(), "-c", folder / "origin.conf"])
        service.start_controller()
        try:
            service.wait_for_steering()
            yield service
        finally:
            end([service.controller, origin, *service.processes()])


class _User:
    """It keeps a connection to each server, and as a browser does, tries once more if an old one has been closed."""

    def __init__(self):
        self._connections = {}

    async def _ask(self, server, request):
        is_old = server in self._connections
        host, _, port = server.rpartition(":")
        reader, writer = self._connections.pop(server, None) or await asyncio.open_connection(host, int(port))
        try:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))
        except (OSError, EOFError, asyncio.CancelledError) as error:
            writer.close()
            if is_old and not isinstance(error, asyncio.CancelledError):
                return await self._ask(server, request)
            raise
        self._connections[server] = reader, writer
        return head, body

    async def get(self, server, url, position):
        """What came of it, in a word or two."""
        request = f"GET {url} HTTP/1.1\r\nHost: users\r\nX-Position: {position}\r\n\r\n".encode()
        asked = "steering"
        try:
            async with asyncio.timeout(_SILENCE_S):
                head, body = await self._ask(server, request)
                if cache := re.search(rb"Location: http://([^/]+)", head):
                    asked = "a cache"
                    head, body = await self._ask(cache[1].decode(), request)
        except (OSError, EOFError):
            return f"no answer from {asked}"
        if head[9:12] != b"200":
            return f"status {head[9:12].decode()}"
        if body != url.encode() * (BODY_BYTES // len(url)):
            return "wrong body"
        return "hit" if b"X-Cache-Status: HIT" in head else "miss"

    def close(self):
        for _, writer in self._connections.values():
            writer.close()


async def send(server, contents, positions, rate_per_s):
    """Returns when each request was sent, and what came of it."""
    began_s, turns = time.monotonic(), iter(range(len(contents)))
    sent_s, outcomes = [0.0] * len(contents), [""] * len(contents)

    async def browse():
        user = _User()
        for turn in turns:
            await asyncio.sleep(began_s + turn / rate_per_s - time.monotonic())
            sent_s[turn] = time.monotonic() - began_s
            outcomes[turn] = await user.get(server, url_of(contents[turn]), positions[turn])
        user.close()

    await asyncio.gather(*(browse() for _ in range(_USERS)))
    return sent_s, outcomes

"""Steering beside an nginx that only redirects. Each has one process, and wrk sends both the same requests."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import psutil

from benchmarks.timing import Row
from edgemarket.errors import InputError
from edgemarket.live.backends.nginx_setup import find_nginx
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.network import STEERING
from edgemarket.live.controller.supervisor import Supervisor, free_port
from edgemarket.live.steering.plan import LIVE

STATIONS, SIDE_M, URLS, SECONDS, REPEATS = 32, 1400, 2000, 1, 21
NEEDS = "it needs nginx and wrk. On Debian: sudo apt install nginx-light wrk"
# Every request has a position of its own, and popular URLs come more often.
SCRIPT = f"""
local requests, turn = {{}}, 0
init = function()
  for number = 1, 100000 do
    local position = string.format("%.2f,%.2f", {SIDE_M} * math.random(), {SIDE_M} * math.random())
    requests[number] = wrk.format("GET", "/" .. math.floor({URLS} ^ math.random()), {{["X-Position"] = position}})
  end
end
request = function() turn = turn % #requests + 1; return requests[turn] end
"""
BARE_NGINX = """{user} daemon off; pid {folder}/bare.pid; events {{}}
http {{
  access_log off; keepalive_requests 100000000;
  client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
  uwsgi_temp_path {folder}; scgi_temp_path {folder};
  server {{ listen {address}; return 302 http://127.0.0.1:1$request_uri; }}
}}"""


class Origin(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", "10000")
        self.end_headers()
        self.wfile.write(bytes(10000))

    def log_message(self, *_):
        pass


@contextmanager
def running(*command):
    with psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.resume()
            process.terminate()


def fill_caches(url):
    random, until_s = np.random.default_rng(0), time.monotonic() + 180
    for number in URLS ** random.random(3000):
        asked = urllib.request.Request(f"{url}/{int(number)}")
        asked.add_header("X-Position", ",".join(map(str, SIDE_M * random.random(2))))
        while time.monotonic() < until_s:
            with suppress(OSError), urllib.request.urlopen(asked) as answer:
                answer.read()
                break
            time.sleep(0.1)


def microseconds_each(url, script, server):
    """On the clock, and of the server's CPU time."""
    before_s = sum(server.cpu_times()[:2])
    said = subprocess.check_output(["wrk", "-t1", "-c32", f"-d{SECONDS}s", "-s", script, url], text=True)
    if "Non-2xx" in said or "Socket errors" in said:
        raise AssertionError(f"some requests failed:\n{said}")
    requests, rate = re.search(r"(\d+) requests in.*Requests/sec:\s*(\S+)", said, re.DOTALL).groups()
    return 1e6 / float(rate), 1e6 * (sum(server.cpu_times()[:2]) - before_s) / int(requests)


def nginx_beside_wrk():
    """None unless both are installed."""
    try:
        return find_nginx() if shutil.which("wrk") else None
    except InputError:
        return None


def redirects():
    if not (nginx := nginx_beside_wrk()):
        yield f"steering is not measured: {NEEDS}"
        return
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        origin, ours, bare = (free_port(ANY_PORT) for _ in range(3))
        server = stack.enter_context(ThreadingHTTPServer(origin.socket_address, Origin))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        user = "" if os.geteuid() else "user root root;"
        (folder / "bare.conf").write_text(BARE_NGINX.format(user=user, folder=folder, address=bare.address))
        (script := folder / "requests.lua").write_text(SCRIPT)
        redirector = stack.enter_context(running(nginx, "-c", folder / "bare.conf"))
        # Its epochs are too short to wait in, so it plans without a break unless it is suspended.
        keys = [f"stations.count={STATIONS}", "stations.cache_mb=0.5", "epoch_s=0.01", "trace.step_s=0.01"]
        flags = [
            f"--origin={origin.url}",
            f"--listen={ours.address}",
            f"--out={folder / 'run'}",
            "--runtime=local",
        ]
        command = [sys.executable, "-m", "edgemarket", "live", "--start-caches", *flags]
        controller = stack.enter_context(running(*command, *(f"--set={key}" for key in keys)))
        fill_caches(ours.url)
        (steering,) = Supervisor(folder / "run" / LIVE).processes([STEERING])
        costs = []
        for _ in range(REPEATS):
            controller.suspend()
            theirs, _ = microseconds_each(bare.url, script, redirector)
            idle = microseconds_each(ours.url, script, steering)
            controller.resume()
            costs.append([theirs, *idle, *microseconds_each(ours.url, script, steering)])
    theirs, idle, idle_cpu, busy, busy_cpu = np.median(costs, axis=0)
    rate = f"steering: {1e6 / idle:,.0f} requests a second"
    yield Row(rate, f"nginx: {1e6 / theirs:,.0f}", idle, theirs, 0.1, "µs")
    yield Row(f"steering while planning: {1e6 / busy:,.0f}", "steering alone", busy, idle, 0.95, "µs")
    yield Row("its own CPU time while planning", "steering alone", busy_cpu, idle_cpu, None, "µs")

"""Hits on 1 MB segments through our configuration, with its sidecar at work, beside a plain caching nginx."""

import os
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.steering import NEEDS, microseconds_each, nginx_beside_wrk, running
from benchmarks.timing import Row
from edgemarket.live.backends.nginx_setup import command_for
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port
from edgemarket.live.sidecar.running import running_sidecars
from edgemarket.system.network import probe_port

SEGMENTS, SEGMENT_BYTES, REPEATS = 20, 10**6, 21
SCRIPT = f"""
local turn = 0
request = function()
  turn = turn + 1
  return wrk.format("GET", "/" .. turn % {SEGMENTS} .. ".ts?CMCD=bl%3D" .. turn, {{Origin = "https://site.example"}})
end
"""
# It is the origin too. It keeps no log, and its key has no query.
PLAIN_NGINX = """{user} daemon off; pid {folder}/plain.pid; pcre_jit on; events {{}}
http {{
  sendfile on; access_log off; keepalive_requests 100000;
  client_body_temp_path {folder}/t; proxy_temp_path {folder}/t; fastcgi_temp_path {folder}/t;
  uwsgi_temp_path {folder}/t; scgi_temp_path {folder}/t;
  proxy_cache_path {folder}/plain keys_zone=plain:8m;
  server {{ listen {origin}; root {folder}; expires 1h; add_header Access-Control-Allow-Origin *; }}
  server {{
    listen {plain};
    location / {{
      proxy_pass http://{origin}; proxy_cache plain; proxy_cache_key $uri;
      add_header X-Cache-Status $upstream_cache_status;
    }}
  }}
}}"""


def fill(url):
    for verdict in ("MISS", "HIT"):
        for number in range(SEGMENTS):
            with urllib.request.urlopen(f"{url}/{number}.ts") as answer:
                if (answer.headers["X-Cache-Status"], len(answer.read())) != (verdict, SEGMENT_BYTES):
                    raise AssertionError(f"{answer.url} was not a whole {verdict}")


def segment_hits():
    if not (nginx := nginx_beside_wrk()):
        yield f"hits are not measured: {NEEDS}"
        return
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        origin, plain, ours, inner = (free_port(ANY_PORT) for _ in range(4))
        for number in range(SEGMENTS):
            (folder / f"{number}.ts").write_bytes(os.urandom(SEGMENT_BYTES))
        user = "" if os.geteuid() else "user root root;"
        text = PLAIN_NGINX.format(user=user, folder=folder, origin=origin.address, plain=plain.address)
        (folder / "plain.conf").write_text(text)
        (script := folder / "requests.lua").write_text(SCRIPT)
        cache = CacheSettings(
            origin=origin.url,
            listen=ours.address,
            inner_port=inner.port,
            folder=folder / "ours",
            cache_mb=100,
        )
        stack.enter_context(running_sidecars({"ours": cache}, lambda _: None))
        sides = []
        for at, command in ((plain, [nginx, "-c", folder / "plain.conf"]), (ours, command_for(cache))):
            master = stack.enter_context(running(*command))
            while probe_port(at.socket_address) and master.poll() is None:
                time.sleep(0.05)
            fill(at.url)
            sides.append(
                (at.url, next(one for one in master.children() if "worker" in " ".join(one.cmdline())))
            )
        costs = [[microseconds_each(url, script, worker) for url, worker in sides] for _ in range(REPEATS)]
    (theirs, their_cpu), (each, own_cpu) = np.median(costs, axis=0)
    yield Row(
        f"hits of 1 MB: {1e6 / each:,.0f} a second",
        f"plain nginx: {1e6 / theirs:,.0f}",
        each,
        theirs,
        0.7,
        "µs",
    )
    yield Row("nginx's own CPU time for each", "plain nginx", own_cpu, their_cpu, None, "µs")

"""`edgemarket live --origin` as its users meet it: by its command line and over HTTP."""

import http.client
import re
import threading
from contextlib import closing, contextmanager
from http.server import ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

from tests.helpers import COMMAND, background, wait_for
from tests.live.sidecar.origin import Origin


@contextmanager
def origin_server(port=0):
    with ThreadingHTTPServer(("127.0.0.1", port), Origin) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def live_command(*arguments):
    """Yields the controller's process and steering's URL. It has an origin and caches of its own."""
    flags = ["--listen=127.0.0.1:0", "--start-caches", "--runtime=local", "--json"]
    log = Path("live.log")
    with (
        origin_server() as origin,
        log.open("w") as errors,
        background([*COMMAND, "live", *arguments, f"--origin={origin}", *flags], stderr=errors) as process,
    ):

        def steering():
            assert process.poll() is None, log.read_text()
            return re.search(r"steering at (http://[\d.:]+);", log.read_text())

        yield process, wait_for(steering, "steering")[1]


def ask(url, method="GET", headers=None):
    """It follows no redirect. The answer's `body` has been read."""
    server = urlsplit(url).netloc
    with closing(http.client.HTTPConnection(server, timeout=30)) as connection:
        connection.request(method, url.partition(server)[2], headers=headers or {})
        answer = connection.getresponse()
        answer.body = answer.read()
    return answer

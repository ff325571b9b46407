"""An origin whose answers the URL chooses. `python origin.py PORT [CERTIFICATE KEY]`

The query may have `size`, `status`, any number of `header`, `framing` (chunked or none), `cut` (send half, so many
times) and `slow` (seconds before the second half). X-Serial is new in each answer, so it shows which are copies.
"""

import gzip
import hashlib
import json
import re
import ssl
import sys
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs


def query_of(url):
    return parse_qs(url.partition("?")[2])


def body_of(url):
    return hashlib.shake_128(url.encode("latin-1")).digest(int(query_of(url).get("size", [1000])[0]))


class Origin(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    asked = []

    def do_GET(self):
        url = self.requestline.split(" ")[1]
        if url == "/asked":
            return self.reply(200, [], json.dumps(self.asked).encode(), {})
        self.asked.append(url)
        query, body = query_of(url), body_of(url)
        headers = [line.split(": ", 1) for line in query.get("header", [])]
        headers += [("X-Serial", uuid.uuid4().hex), ("X-Heard", json.dumps(dict(self.headers)))]
        status = int(query.get("status", [200])[0])
        if self.command == "POST":
            body = self.rfile.read(int(self.headers["Content-Length"]))
        elif "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers = gzip.compress(body), [*headers, ("Content-Encoding", "gzip")]
        elif part := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            headers.append(("Content-Range", f"bytes {part[1]}-{part[2]}/{len(body)}"))
            status, body = 206, body[int(part[1]) : int(part[2]) + 1]
        return self.reply(
            status, headers, body, query, self.asked.count(url) <= int(query.get("cut", [0])[0])
        )

    do_POST = do_GET

    def reply(self, status, headers, body, query, is_cut=False):
        framing = query.get("framing", ["length"])[0]
        self.send_response(status)
        if framing == "chunked":
            headers.append(("Transfer-Encoding", "chunked"))
            body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        elif framing == "length":
            headers.append(("Content-Length", len(body)))
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2])
        time.sleep(float(query.get("slow", [0])[0]))
        self.close_connection = is_cut or framing == "none"
        if not is_cut:
            self.wfile.write(body[len(body) // 2 :])

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Origin)
    server.handle_error = lambda *_: None
    if sys.argv[2:]:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*sys.argv[2:])
        server.socket = context.wrap_socket(server.socket, server_side=True)
    print("listening", flush=True)
    server.serve_forever()

"""An origin whose answers the URL chooses. `python origin.py PORT [CERTIFICATE KEY]`

The query may have `size`, `status`, any number of `header`, `framing` (chunked or none), `cut` (send half, so many
times), `slow` (seconds before the second half), `late` (seconds before the headers), `text` (gzip is offered),
`cors` (as S3 does it: `*`, or the one Origin that is allowed), `signed` (the methods that `token=good…` is valid for),
`ranges=no` and `etag`. A PUT to /switch?… adds its query to every later request's. X-Serial is new in each answer, so
it shows which are copies.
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


def body_of(url, version=""):
    url = re.sub(r"&(CMCD|token)=[^&]*", "", url)
    size = int(query_of(url).get("size", [1000])[0])
    return hashlib.shake_128((url + version).encode("latin-1")).digest(size)


class Origin(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    asked, sent, switched = [], [], {}

    def do_GET(self):
        url = self.requestline.split(" ")[1]
        if url in ("/asked", "/sent"):
            return self.reply(200, [], json.dumps(getattr(self, url[1:])).encode(), {})
        if url.startswith("/switch?"):
            self.switched.update(query_of(url))
            return self.reply(200, [], b"", {})
        self.asked.append(url)
        query = query_of(url) | self.switched
        time.sleep(float(query.get("late", [0])[0]))
        headers = [line.split(": ", 1) for line in query.get("header", [])]
        headers += [("X-Serial", uuid.uuid4().hex), ("X-Heard", json.dumps(dict(self.headers)))]
        if "Origin" in self.headers and (allowed := query.get("cors", [""])[0]) in (
            "*",
            self.headers["Origin"],
        ):
            headers += [
                ("Access-Control-Allow-Origin", allowed),
                ("Vary", "Origin, Access-Control-Request-Method"),
            ]
        status, body = self.content(url, query, headers)
        self.sent.append(len(body) * (self.command != "HEAD"))
        return self.reply(
            status, headers, body, query, self.asked.count(url) <= int(query.get("cut", [0])[0])
        )

    do_HEAD = do_OPTIONS = do_POST = do_PUT = do_DELETE = do_GET

    def content(self, url, query, headers):
        status, etag = int(query.get("status", [200])[0]), query.get("etag", [""])[0]
        if self.command in ("POST", "PUT"):
            return status, self.rfile.read(int(self.headers["Content-Length"]))
        is_signed = query.get("token", [""])[0].startswith("good") and self.command in query.get("signed", [])
        if "signed" in query and not is_signed:
            return 403, b"no entry"
        if etag:
            headers.append(("ETag", f'"{etag}"'))
        if status == 200 and self.headers.get("If-None-Match") == f'"{etag}"':
            return 304, b""
        body = body_of(url, etag)
        if "text" in query and "gzip" in self.headers.get("Accept-Encoding", ""):
            headers.append(("Content-Encoding", "gzip"))
            return status, gzip.compress(body)
        part = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not part or "ranges" in query or status != 200:
            return status, body
        if not (piece := body[int(part[1]) : int(part[2]) + 1]):
            return 416, b""
        headers.append(("Content-Range", f"bytes {part[1]}-{int(part[1]) + len(piece) - 1}/{len(body)}"))
        return 206, piece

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
        if self.command == "HEAD":
            return
        self.wfile.write(body[: len(body) // 2])
        time.sleep(float(query.get("slow", [0])[0]))
        self.close_connection = is_cut or framing == "none"
        if not is_cut:
            self.wfile.write(body[len(body) // 2 :])

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    ThreadingHTTPServer.request_queue_size = 256
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Origin)
    server.handle_error = lambda *_: None
    if sys.argv[2:]:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*sys.argv[2:])
        server.socket = context.wrap_socket(server.socket, server_side=True)
    print("listening", flush=True)
    server.serve_forever()

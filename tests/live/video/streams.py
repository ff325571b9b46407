"""Streams made by ffmpeg, and an origin that serves a folder as a plain bucket does."""

import shutil
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from edgemarket.live.controller.local_caches import ANY_PORT

SEGMENT_S = 2
HLS = f"-f hls -hls_time {SEGMENT_S} -hls_flags temp_file"
DASH = f"-f dash -seg_duration {SEGMENT_S} -use_timeline 1"
# By each stream's URL. The first has its sound apart, and the second has no playlist of variants.
FORMATS = {
    "hls-vod/master.m3u8": f"{HLS} -hls_playlist_type vod -hls_segment_type fmp4 -master_pl_name master.m3u8 "
    "-var_stream_map v:0,agroup:sound\ta:0,agroup:sound,default:yes hls-vod/%v.m3u8",
    "hls-live/index.m3u8": f"{HLS} -hls_list_size 8 hls-live/index.m3u8",
    "dash-vod/film.mpd": f"{DASH} dash-vod/film.mpd",
    "dash-live/show.mpd": f"{DASH} dash-live/show.mpd",
}


def encode(folder, length_s):
    """A test card with a tone, as source.mp4."""
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    folder.mkdir(exist_ok=True)
    sources = f"-f lavfi -i testsrc=s=160x90:r=10:d={length_s} -f lavfi -i sine=d={length_s}"
    codecs = f"-c:v libx264 -pix_fmt yuv420p -g {10 * SEGMENT_S} -sc_threshold 0 -c:a aac -b:a 32k"
    subprocess.run(f"ffmpeg -v error {sources} {codecs} source.mp4".split(), cwd=folder, check=True)


def packaging(folder, stream):
    """The command that cuts the source into this stream. A live one takes as long as it lasts."""
    (folder / stream).parent.mkdir()
    words = f"ffmpeg -nostdin -v error {'-re ' * ('live' in stream)}-i source.mp4 -map 0 -c copy {FORMATS[stream]}"
    return [word.replace("\t", " ") for word in words.split(" ")]


class Bucket(SimpleHTTPRequestHandler):
    """It says nothing of freshness, and sends CORS headers only when it is sent an Origin."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def send_head(self):
        if (
            self.server.needs_token
            and not parse_qs(urlsplit(self.path).query).get("token", [""])[0].isdigit()
        ):
            return self.send_error(403)
        return super().send_head()

    def end_headers(self):
        if "Origin" in self.headers:
            self.send_header("Access-Control-Allow-Origin", self.headers["Origin"])
            self.send_header("Vary", "Origin")
        super().end_headers()

    def copyfile(self, source, output):
        self.server.sent.append((urlsplit(self.path).path, output.write(source.read())))

    def log_message(self, *_):
        pass


class BucketServer(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, *_):
        pass


@contextmanager
def bucket(folder: Path, needs_token=False):
    """Yields its address, and the path and bytes of each body that it has sent."""
    with BucketServer(ANY_PORT.socket_address, partial(Bucket, directory=folder.absolute())) as server:
        server.needs_token, server.sent = needs_token, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield ANY_PORT._replace(port=server.server_port), server.sent
        finally:
            server.shutdown()

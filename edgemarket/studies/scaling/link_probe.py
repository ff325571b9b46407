"""The round trip and the rate that a link really has, over one TCP connection."""

import socket
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple

from edgemarket.errors import RunError
from edgemarket.studies.scaling.delayed_links import SWITCH_IP, Link

_ECHOES = 21
_SHORTEST_SPELL_S = 0.5
_SPELL_ROUND_TRIPS = 20
_CHUNK_BYTES = 2**16
_ANSWER_S = 60


class LinkQuality(NamedTuple):
    round_trip_ms: float
    rate_mbps: float


def probe(link: Link) -> LinkQuality:
    """The far end echoes single bytes, and then sends all that it can."""
    with socket.create_server((SWITCH_IP, 0)) as server:
        server.settimeout(_ANSWER_S)
        command = [*link.inside, sys.executable, "-P", "-m", __name__, str(server.getsockname()[1])]
        far_end = subprocess.Popen(command)
        try:
            with server.accept()[0] as line:
                return _quality(line)
        except OSError as error:
            raise RunError(f"The link to {link.ip} carries nothing: {error}.") from None
        finally:
            far_end.kill()
            far_end.wait()


def _quality(line: socket.socket) -> LinkQuality:
    line.settimeout(_ANSWER_S)
    round_trip_s = statistics.median(_echo_s(line) for _ in range(_ECHOES))
    spell_s = max(_SHORTEST_SPELL_S, _SPELL_ROUND_TRIPS * round_trip_s)
    _received_mbps(line, spell_s)  # TCP starts slowly, so the first spell does not count.
    return LinkQuality(1000 * round_trip_s, _received_mbps(line, spell_s))


def _echo_s(line: socket.socket) -> float:
    began = time.perf_counter()
    line.sendall(b".")
    line.recv(1)
    return time.perf_counter() - began


def _received_mbps(line: socket.socket, spell_s: float) -> float:
    began, received_bytes = time.perf_counter(), 0
    while (spent_s := time.perf_counter() - began) < spell_s:
        received_bytes += len(line.recv(_CHUNK_BYTES))
    return 8 * received_bytes / spent_s / 1e6


def _answer(port: int) -> None:
    with socket.create_connection((SWITCH_IP, port)) as line, suppress(ConnectionError):
        for _ in range(_ECHOES):
            line.sendall(line.recv(1))
        while True:  # Until the other end has heard enough.
            line.sendall(bytes(_CHUNK_BYTES))


if __name__ == "__main__":
    _answer(int(sys.argv[1]))

"""Steering's process. It reloads without closing its port, so meanwhile users wait and none is refused."""

import asyncio
import logging
import os
import signal
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

import uvloop
from aiohttp import web

from edgemarket.errors import InputError
from edgemarket.live import tls
from edgemarket.live.steering.content_steering import LONGEST_HEADER_BYTES
from edgemarket.live.steering.monitor import HealthMonitor
from edgemarket.live.steering.plan import DIRECTORY, PAGE, Directory
from edgemarket.live.steering.server import Steering
from edgemarket.runtime.grpc.connection import read_secret, read_token
from edgemarket.system.network import ServerAddress, listening_socket
from edgemarket.system.reloading import reload_process

_INHERITED = "EDGEMARKET_LISTEN_FD"
_BACKLOG = 2**16 - 1  # The system's own limit then holds.
_WATCH_EVERY_S = 0.5
# For so long, answers close their connections. Then those just accepted may still send, and those under way finish.
_DRAIN_S, _LAST_REQUEST_S, _LAST_ANSWER_S = 1.0, 0.2, 10


class _Setup(NamedTuple):
    """All that steering reads as it starts. If any of it changes, steering reloads."""

    directory: Directory
    token: str | None
    certificate: bytes

    @classmethod
    def read(cls, folder: Path) -> Self:
        directory = Directory.read(folder)
        certificate = read_secret(directory.cert_file) if directory.cert_file else b""
        return cls(directory, read_token(directory.token_file), certificate)

    def tls_context(self) -> ssl.SSLContext | None:
        cert_file, key_file = self.directory.cert_file, self.directory.key_file
        return tls.server_context(cert_file, key_file) if cert_file and key_file else None


def run_steering(folder: Path, log: Callable[[str], None]) -> None:
    """Until SIGTERM. `folder` is a run's live folder."""
    uvloop.run(_serve(folder, log))


async def _serve(folder: Path, log: Callable[[str], None]) -> None:
    if not (folder / DIRECTORY).exists():
        raise InputError(f"{folder.parent} is not the folder of a live run.")
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # It is about to read all anew.
    setup = _Setup.read(folder)
    monitor = HealthMonitor(setup.directory, folder, log)
    steering, is_draining = Steering(monitor, (folder / PAGE).read_bytes(), setup.token), False
    await monitor.start()

    async def answer(request: web.BaseRequest) -> web.Response:
        response = await steering.answer(request)
        if is_draining:
            response.force_close()
        return response

    runner = web.ServerRunner(
        web.Server(
            answer,
            access_log=None,
            logger=_silent(),
            keepalive_timeout=75,
            max_line_size=LONGEST_HEADER_BYTES,
            max_field_size=LONGEST_HEADER_BYTES,
        ),
        shutdown_timeout=_LAST_ANSWER_S,
    )
    await runner.setup()
    port = _socket_for(setup.directory.address)
    site = web.SockSite(runner, port.dup(), ssl_context=setup.tls_context(), backlog=_BACKLOG)
    await site.start()
    log(f"steering at {setup.directory.address.url}")

    failure, told = (
        asyncio.create_task(monitor.failure()),
        asyncio.create_task(_next_signal(folder, setup, log)),
    )
    (await asyncio.wait([failure, told], return_when=asyncio.FIRST_COMPLETED))[0].pop().result()
    is_draining = True
    await asyncio.sleep(_DRAIN_S)
    await site.stop()
    await asyncio.sleep(_LAST_REQUEST_S)
    await runner.cleanup()
    await steering.close()
    await monitor.close()
    if told.result() == signal.SIGHUP:
        port.set_inheritable(True)
        os.environ[_INHERITED] = str(port.fileno())
        reload_process()


def _socket_for(address: ServerAddress) -> socket.socket:
    if _INHERITED in os.environ:
        inherited = socket.socket(fileno=int(os.environ.pop(_INHERITED)))
        wanted = {found[4][:2] for found in socket.getaddrinfo(*address.socket_address)}
        if inherited.getsockname()[:2] in wanted:
            return inherited
        inherited.close()
    return listening_socket(address)


async def _next_signal(folder: Path, setup: _Setup, log: Callable[[str], None]) -> signal.Signals:
    """A change of setup counts as SIGHUP. It does not reload onto one that it could not start with."""
    arrived = set[signal.Signals]()
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, arrived.add, number)
    stamp = _stamp(folder, setup.directory)
    while not arrived - {signal.SIGHUP}:
        await asyncio.sleep(_WATCH_EVERY_S)
        if arrived == {signal.SIGHUP} or (not arrived and stamp != _stamp(folder, setup.directory)):
            is_asked, stamp = bool(arrived), _stamp(folder, setup.directory)
            arrived.discard(signal.SIGHUP)
            try:
                (now := _Setup.read(folder)).tls_context()
            except InputError as error:
                log(f"steering goes on as it was: {error}")
                continue
            if is_asked or now != setup:
                return signal.SIGHUP
    return signal.SIGTERM


def _stamp(folder: Path, directory: Directory) -> list[int]:
    paths = folder / DIRECTORY, directory.token_file, directory.cert_file, directory.key_file
    return [path.stat().st_mtime_ns for path in paths if path and os.access(path, os.R_OK)]


def _silent() -> logging.Logger:
    """Users' bad requests are no news, and would fill the log."""
    logger = logging.getLogger(__name__)
    logger.disabled = True
    return logger

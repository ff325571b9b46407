"""Hosts as gRPC servers of our own on this machine."""

import os
import secrets
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import grpc

from edgemarket.runtime.grpc.connection import Connection
from edgemarket.runtime.host import HostLost, Hosts, Loss, raise_together
from edgemarket.system.processes import ONE_THREAD
from edgemarket.wire import host_pb2

_STARTING_S = 60  # For a server to load its kernels.


class GrpcHosts(Hosts):
    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._connections: dict[int, Connection] = {}
        self._servers: dict[int, subprocess.Popen[str]] = {}

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._start_servers([opening.host for opening in openings if opening.host not in self._connections])
        for opening in openings:
            self._connections[opening.host].begin_run(opening.run)
        self._call("Open", {opening.host: opening for opening in openings}, self._deadline_s + _STARTING_S)

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        return self._call("Step", requests, self._deadline_s)

    def _call(self, method: str, requests: dict[int, Any], timeout_s: float) -> dict[int, Any]:
        calls = {
            host: self._connections[host].call(method, request, timeout_s)
            for host, request in requests.items()
        }
        losses = []
        for host, call in calls.items():
            error: Any = call.exception()
            if error:
                how = Loss.SILENT if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED else Loss.DIED
                losses.append(HostLost([host], self._connections[host].cause(error), how))
                self._stop_server(host)
        raise_together(losses)
        replies = {host: call.result() for host, call in calls.items()}
        self.usage.add_round([reply.cpu_s for reply in replies.values()])
        return replies

    def _start_servers(self, hosts: list[int]) -> None:
        """`subprocess` starts them by vfork and exec, so no copy of our open channels ever runs."""
        token = secrets.token_hex(32)
        for host in hosts:
            self._servers[host] = subprocess.Popen(
                [sys.executable, "-P", "-m", "edgemarket.runtime.grpc.server"],
                env=os.environ | ONE_THREAD,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                start_new_session=True,  # Ctrl-C is for the run to handle.
            )
        for host in hosts:
            server = self._servers[host]
            assert server.stdin
            assert server.stdout
            with suppress(BrokenPipeError):
                print(token, file=server.stdin, flush=True)
            if address := server.stdout.readline().strip():
                self._connections[host] = Connection(f"local server {host}", address, self._deadline_s, token)
        if dead := [host for host in hosts if host not in self._connections]:
            for host in dead:
                self._stop_server(host)
            raise HostLost(dead, "its server died while starting")

    def _stop_server(self, host: int) -> None:
        server = self._servers.pop(host)
        server.kill()
        with suppress(BrokenPipeError):
            server.communicate()
        if connection := self._connections.pop(host, None):
            connection.disconnect()

    def close(self) -> None:
        for host in list(self._servers):
            self._stop_server(host)

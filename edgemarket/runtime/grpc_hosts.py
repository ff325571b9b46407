"""Hosts behind gRPC: other parties' servers, and local ones for the remaining agents.

Parties call nobody. Parcels between them are relayed, so each needs to trust and reach only the coordinator.
"""

import json
import os
import secrets
import subprocess
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import grpc

from edgemarket.errors import InputError
from edgemarket.runtime.grpc_common import OPTIONS, checked_address, read_secret, read_token
from edgemarket.runtime.host import check_protocol
from edgemarket.runtime.hosts import HostLost, Loss
from edgemarket.runtime.processes import ONE_THREAD, is_loopback
from edgemarket.scenario.settings import Endpoint
from edgemarket.wire import host_pb2, host_pb2_grpc

_REFUSED = (
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
)
_STARTING_S = 60  # For a server of ours to load its kernels.
_RETRIES = {
    "maxAttempts": 4,
    "initialBackoff": "0.05s",
    "maxBackoff": "0.5s",
    "backoffMultiplier": 2,
    "retryableStatusCodes": ["UNAVAILABLE"],
}
_CLIENT_OPTIONS = [
    *OPTIONS,
    ("grpc.enable_http_proxy", 0),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.service_config", json.dumps({"methodConfig": [{"name": [{}], "retryPolicy": _RETRIES}]})),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
]


class _Link:
    def __init__(self, name: str, address: str, token: str | None, authority: bytes | None = None) -> None:
        self.name, self.run = name, ""
        if authority:
            self._channel = grpc.secure_channel(
                address, grpc.ssl_channel_credentials(authority), _CLIENT_OPTIONS
            )
        else:
            self._channel = grpc.insecure_channel(address, _CLIENT_OPTIONS)
        self._stub = host_pb2_grpc.HostStub(self._channel)
        self._metadata = [("authorization", f"Bearer {token}")] if token else []

    def call(self, method: str, request: Any, deadline_s: float, patient: bool = False) -> Any:
        return getattr(self._stub, method).future(request, deadline_s, self._metadata, wait_for_ready=patient)

    def end_run(self) -> None:
        if self.run:
            with suppress(grpc.RpcError):
                self.call("Close", host_pb2.CloseRequest(run=self.run), 2).result()
        self.run = ""

    def close(self) -> None:
        self.end_run()
        self._channel.close()


def _link_to(name: str, endpoint: Endpoint) -> _Link:
    address = checked_address(endpoint.address)
    if not is_loopback(address) and not (endpoint.ca_file and endpoint.token_file):
        raise InputError(
            f"endpoints.{name}: {address} is not a loopback address, so it needs ca_file and token_file."
        )
    authority = read_secret(endpoint.ca_file) if endpoint.ca_file else None
    return _Link(f"endpoint '{name}' at {address}", address, read_token(endpoint.token_file), authority)


class GrpcHosts:
    """The endpoints are hosts 1, 2 and so on. Any further host is a local server."""

    trusted = False
    outdated: Collection[int] = ()

    def __init__(self, endpoints: dict[str, Endpoint], deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._links = {host: _link_to(*named) for host, named in enumerate(endpoints.items(), 1)}
        self._servers: dict[int, subprocess.Popen[str]] = {}

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._start_servers([opening.host for opening in openings if opening.host not in self._links])
        calls = {}
        for opening in openings:
            link = self._links[opening.host]
            link.end_run()
            link.run = opening.run
            # Another party's server may be on its way back. One of ours that is gone is simply started again.
            theirs = opening.host not in self._servers
            deadline_s = self._deadline_s + (0 if theirs else _STARTING_S)
            calls[opening.host] = link.call("Open", opening, deadline_s, patient=theirs)
        replies = self._gather(calls, Loss.UNREACHABLE)
        for host, reply in replies.items():
            check_protocol(reply.protocol, self._links[host].name)
        self.outdated = {host for host, reply in replies.items() if not reply.learns}

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        calls = {
            host: self._links[host].call("Step", ask, self._deadline_s) for host, ask in requests.items()
        }
        return self._gather(calls, Loss.SILENT)

    def _gather(self, calls: dict[int, Any], if_late: Loss) -> dict[int, Any]:
        results: dict[int, Any] = {}
        dead: dict[int, str] = {}
        late: dict[int, str] = {}
        for host, call in calls.items():
            name = self._links[host].name
            error = call.exception()
            if error is None:
                results[host] = call.result()
            elif error.code() in _REFUSED:
                raise InputError(f"{name} refused the run: {error.details()}")
            else:
                lost = late if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED else dead
                lost[host] = f"{name}: {error.code().name}, {error.details()}"
        for host in (dead | late).keys() & self._servers.keys():
            self._stop_server(host)
        for lost, how in ((late, if_late), (dead, Loss.DIED)):
            if lost:
                raise HostLost(lost, lost[min(lost)], how)
        return results

    def _start_servers(self, hosts: list[int]) -> None:
        """`subprocess` starts them by vfork and exec, so no copy of our open channels ever runs."""
        token = secrets.token_hex(32)
        for host in hosts:
            self._servers[host] = subprocess.Popen(
                [sys.executable, "-P", "-m", "edgemarket.runtime.grpc_server"],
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
                self._links[host] = _Link(f"local server {host}", address, token)
        if dead := [host for host in hosts if host not in self._links]:
            for host in dead:
                self._stop_server(host)
            raise HostLost(dead, "its server died while starting")

    def _stop_server(self, host: int) -> None:
        server = self._servers.pop(host)
        server.kill()
        with suppress(BrokenPipeError):
            server.communicate()
        if link := self._links.pop(host, None):
            link.run = ""
            link.close()

    def close(self) -> None:
        for host in list(self._servers):
            self._stop_server(host)
        while self._links:
            self._links.popitem()[1].close()

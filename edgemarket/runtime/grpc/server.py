"""One party's server: the `Host` service of host.proto for its agents, and any others that it is given."""

import hmac
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from edgemarket.errors import InputError
from edgemarket.runtime.grpc.connection import OPTIONS, checked_address, read_secret
from edgemarket.runtime.host import Host
from edgemarket.runtime.party import AuditLog, Party
from edgemarket.runtime.usage import CpuClock
from edgemarket.system.network import is_loopback
from edgemarket.wire import PROTOCOL, host_pb2, host_pb2_grpc
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter

SERVICE = "edgemarket.wire.Host"
_MOST_RUNS = 8  # A coordinator that dies never says Close, so the oldest run makes way.
_PINGS_WELCOME = [("grpc.http2.min_ping_interval_without_data_ms", 500)]


class _Service(host_pb2_grpc.HostServicer):
    def __init__(self, party: Party, audit_log: AuditLog) -> None:
        self._party, self._audit_log = party, audit_log
        self._hosts: dict[str, Host] = {}
        self._busy = threading.Lock()  # A retry may arrive while the first call still runs.
        self._clock = CpuClock()

    def Open(self, request: host_pb2.OpenRequest, context: Any) -> host_pb2.OpenReply:
        with self._busy:
            self._clock.lap()
            try:
                self._party.adopt([pb.AgentSetup.of(setup) for setup in request.agents])
                names = {setup.address: setup.name for setup in request.agents}
                self._hosts[request.run] = Host(
                    request, partial(self._book, request.job or request.run, names)
                )
            except PermissionError as error:
                _refuse(context, grpc.StatusCode.PERMISSION_DENIED, str(error), self._audit_log)
            except InputError as error:
                _refuse(context, grpc.StatusCode.FAILED_PRECONDITION, str(error), self._audit_log)
            if len(self._hosts) > _MOST_RUNS:
                del self._hosts[next(iter(self._hosts))]
            agents = ", ".join(list(names.values())[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)
            self._audit_log.note(
                f"opened run {request.run} of job '{request.job}' for {context.peer()}: {agents}"
            )
        return host_pb2.OpenReply(
            protocol=PROTOCOL,
            learns=True,
            incremental=True,
            deals=True,
            own_algorithms=True,
            cpu_s=self._cpu_s(),
        )

    def _cpu_s(self) -> float:
        """Since its last reply. What another party's server spends is its own business."""
        return self._clock.lap() if self._party.runs_callers_code else 0.0

    def Step(self, request: host_pb2.StepRequest, context: Any) -> host_pb2.StepReply:
        with self._busy:
            if request.run not in self._hosts:
                _refuse(context, grpc.StatusCode.NOT_FOUND, "no such run is open here", self._audit_log)
            reply = self._hosts[request.run].step(request)
            reply.cpu_s = self._cpu_s()
            return reply

    def Close(self, request: host_pb2.CloseRequest, context: Any) -> host_pb2.CloseReply:
        with self._busy:
            if self._hosts.pop(request.run, None):
                self._audit_log.note(f"closed run {request.run}")
        return host_pb2.CloseReply()

    def _book(self, job: str, names: dict[int, str], letters: list[Letter]) -> None:
        receipts = {
            names[letter.recipients[0]]: letter.body.receipt
            for letter in letters
            if letter.kind == "settle" and letter.body.HasField("receipt")
        }
        if receipts:
            self._audit_log.book(job, receipts)


def _refuse(context: Any, code: grpc.StatusCode, cause: str, audit_log: AuditLog) -> None:
    audit_log.note(f"refused {context.peer()}: {cause}")
    context.abort(code, cause)


class _TokenCheck(grpc.ServerInterceptor):
    """Turns a call away before its body is read. The health service is open to all."""

    def __init__(self, token: str, audit_log: AuditLog) -> None:
        self._expected, self._audit_log = f"Bearer {token}".encode(), audit_log

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        given = str(dict(details.invocation_metadata).get("authorization", "")).encode()
        if details.method.startswith("/grpc.health.") or hmac.compare_digest(given, self._expected):
            return continuation(details)
        return grpc.stream_unary_rpc_method_handler(
            lambda _, context: _refuse(
                context, grpc.StatusCode.UNAUTHENTICATED, "the token is missing or wrong", self._audit_log
            )
        )


class HostServer:
    """Serves from the moment it is made."""

    def __init__(
        self,
        listen: str,
        party: Party,
        token: str | None = None,
        tls: tuple[Path, Path] | None = None,
        audit_log: AuditLog | None = None,
        services: Iterable[Callable[[grpc.Server], None]] = (),
    ) -> None:
        """`tls` is the certificate chain and its private key. Each of `services` adds itself to the server."""
        listen, audit_log = checked_address(listen), audit_log or AuditLog()
        if not is_loopback(listen) and not (tls and token):
            raise InputError(
                f"{listen} is not a loopback address, so it needs TLS and a token: --cert, --key and --token-file."
            )
        self._server = grpc.server(
            ThreadPoolExecutor(8),
            options=[*OPTIONS, *_PINGS_WELCOME],
            interceptors=[_TokenCheck(token, audit_log)] if token else [],
        )
        host_pb2_grpc.add_HostServicer_to_server(_Service(party, audit_log), self._server)
        for add_to in services:
            add_to(self._server)
        checks = health.HealthServicer()
        checks.set(SERVICE, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(checks, self._server)
        try:
            if tls:
                credentials = grpc.ssl_server_credentials([(read_secret(tls[1]), read_secret(tls[0]))])
                port = self._server.add_secure_port(listen, credentials)
            else:
                port = self._server.add_insecure_port(listen)
        except RuntimeError:
            raise InputError(
                f"Cannot listen on {listen}: the port is taken, the address is not this machine's, "
                f"or the certificate is bad."
            ) from None
        self.address = f"{listen.rpartition(':')[0]}:{port}"
        self._server.start()

    def wait(self) -> None:
        self._server.wait_for_termination()

    def stop(self) -> None:
        self._server.stop(grace=None).wait()


def _serve_parent() -> None:
    """A run's own server. It takes its token on standard input, and ends when that closes, however the run died."""
    server = HostServer("127.0.0.1:0", Party(["*"], runs_callers_code=True), sys.stdin.readline().strip())
    print(server.address, flush=True)
    os.dup2(2, 1)  # Nobody reads the pipe any more, and a strategy may print.
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    _serve_parent()

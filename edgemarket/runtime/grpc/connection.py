"""A connection to one gRPC server: what both ends agree on, and what its errors mean."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import grpc

from edgemarket.errors import InputError
from edgemarket.scenario.settings import Endpoint
from edgemarket.system.network import ServerAddress, is_loopback
from edgemarket.wire import host_pb2, host_pb2_grpc

CALL_BYTES = 512 * 2**20
OPTIONS = [
    ("grpc.max_send_message_length", CALL_BYTES),
    ("grpc.max_receive_message_length", CALL_BYTES),
    ("grpc.so_reuseport", 0),  # Or a second server could take a share of the first one's calls.
]
_SHORTEST_TOKEN = 16
_REFUSED = (
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
)
# gRPC gives these the same codes as passing trouble, so only its words tell them apart.
_NO_CONNECTION = re.compile(r"failed to connect to all addresses; last error: \w+: (?:ipv[46]:\S+ )?")
_TLS_FAULTS = {
    "CERTIFICATE_VERIFY_FAILED": "its certificate has expired or is not signed by ca_file",
    "Hostname Verification": "its certificate is for another host name",
    "WRONG_VERSION_NUMBER": "ca_file is set, and it does not speak TLS",
    "create security handshaker": "ca_file holds no certificate in PEM",
}
_TOO_LARGE = re.compile(r"larger than max|exceeds (the )?maximum|too large")
_CLOSING_S = 2


def checked_address(address: str) -> str:
    """`HOST:PORT`, with localhost as a number so that no name server is asked."""
    server = ServerAddress.at_address(address)
    if server.host in ("unix", "vsock"):  # gRPC would take it for another kind of socket.
        raise InputError(f"'{address}' is not an address of the form HOST:PORT.")
    return server.address


def read_secret(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_token(path: Path | None) -> str | None:
    if path is None:
        return None
    token = read_secret(path).decode("utf-8-sig", errors="replace").strip()
    if len(token) < _SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{path}: a token is at least {_SHORTEST_TOKEN} ASCII characters with no spaces.")
    return token


class Connection:
    def __init__(
        self,
        name: str,
        address: str,
        deadline_s: float,
        token: str | None,
        authority: bytes | None = None,
        stub: Any = host_pb2_grpc.HostStub,
    ) -> None:
        self.name, self.deadline_s = name, deadline_s
        self.run = ""  # The one that is open there.
        self._address, self._authority = address, authority
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._channel: grpc.Channel | None = None
        self._make_stub = stub
        self._stub: Any = None

    def call(self, method: str, request: Any, timeout_s: float) -> "grpc.Future[Any]":
        if self._channel is None:
            self._channel = self._connect()
            self._stub = self._make_stub(self._channel)
        future: grpc.Future[Any] = getattr(self._stub, method).future(request, timeout_s, self._metadata)
        return future

    def _connect(self) -> grpc.Channel:
        # A server with gRPC's defaults hangs up at the fourth ping of one call, so they cannot come sooner.
        ping_ms = max(round(1000 * self.deadline_s / 3), 1000)
        options = [
            *OPTIONS,
            ("grpc.enable_http_proxy", 0),
            ("grpc.service_config_disable_resolution", 1),
            ("grpc.use_local_subchannel_pool", 1),  # Or a new channel could get an old one's connection.
            ("grpc.keepalive_time_ms", ping_ms),
            ("grpc.keepalive_timeout_ms", ping_ms // 2),
            ("grpc.http2.ping_timeout_ms", ping_ms // 2),
        ]
        if self._authority is None:
            return grpc.insecure_channel(self._address, options)
        return grpc.secure_channel(self._address, grpc.ssl_channel_credentials(self._authority), options)

    def disconnect(self) -> None:
        """The next call makes a new connection."""
        if self._channel:
            self._channel.close()
        self._channel = None

    def begin_run(self, run: str) -> None:
        if self.run:
            with suppress(grpc.RpcError):
                self.call("Close", host_pb2.CloseRequest(run=self.run), _CLOSING_S).result()
        self.run = run

    def close(self) -> None:
        self.begin_run("")
        self.disconnect()

    def cause(self, error: Any) -> str:
        """What went wrong, in a line. Raises `InputError` if no waiting would mend it."""
        code, details = error.code(), error.details() or ""
        if code in _REFUSED:
            raise InputError(f"{self.name} refused the run: {details}")
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED and _TOO_LARGE.search(details):
            raise InputError(
                f"{self.name} needs a higher limit on the size of a message (RESOURCE_EXHAUSTED): {details}"
            )
        details, unconnected = _NO_CONNECTION.subn("", details)
        for words, fault in _TLS_FAULTS.items():
            if unconnected and words in details:
                raise InputError(f"TLS with {self.name} failed: {fault}. gRPC said: {details}")
        return f"{self.name}: {code.name}, {details[:300]}"


def connect_to(
    name: str, endpoint: Endpoint, deadline_s: float, stub: Any = host_pb2_grpc.HostStub
) -> Connection:
    address = checked_address(endpoint.address)
    if not is_loopback(address) and not (endpoint.ca_file and endpoint.token_file):
        raise InputError(
            f"endpoints.{name}: {address} is not a loopback address, so it needs ca_file and token_file."
        )
    authority = read_secret(endpoint.ca_file) if endpoint.ca_file else None
    return Connection(
        f"endpoint '{name}' at {address}",
        address,
        deadline_s,
        read_token(endpoint.token_file),
        authority,
        stub,
    )

"""Other parties' servers, as hosts beside our own.

Parties call nobody. Their parcels are relayed, so each needs to trust and reach only the coordinator.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import grpc

from edgemarket.coordinator.capabilities import declared
from edgemarket.errors import InputError, warn
from edgemarket.runtime.grpc.connection import Connection
from edgemarket.runtime.host import (
    UNREMARKED_S,
    HostLost,
    Hosts,
    Loss,
    check_protocol,
    raise_together,
    waiting_notice,
)
from edgemarket.wire import host_pb2

# After any other error a round may be half done, so only a new run is safe. An opening can always be repeated.
_NOT_TAKEN = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
)
_MOMENT_S = 0.05
_LONGEST_PAUSE_S = 2.0
_SHORTEST_TRY_S = 1.0
_PROBING_S = 1.0  # The most that an epoch waits for a dropped party. A later answer counts for a later epoch.


class PartyCall:
    """It ends with a `reply`, or with a `loss` and its `cause`."""

    def __init__(self, connection: Connection, method: str, request: Any) -> None:
        self._connection, self._method, self._request = connection, method, request
        self._future: grpc.Future[Any] | None = connection.call(method, request, connection.deadline_s)
        self._expires = time.monotonic() + connection.deadline_s
        self._retry_at_s = 0.0
        self.reply: Any = None
        self.loss: Loss | None = None
        self.cause = ""
        self.notice = ""  # For the user, once the wait is long enough to remark on.

    def advance(self, waited_s: float) -> bool:
        """Returns whether the call has ended."""
        connection = self._connection
        left_s = connection.deadline_s - waited_s
        if self._future is None and waited_s >= self._retry_at_s:
            timeout_s = max(left_s, _SHORTEST_TRY_S)
            self._future = connection.call(self._method, self._request, timeout_s)
            self._expires = time.monotonic() + timeout_s
        elif self._future and self._future.done():
            if (error := self._future.exception()) is None:
                self.reply = self._future.result()
                return True
            connection.disconnect()
            self.cause, self.loss = connection.cause(error), self._loss_by(error, left_s)
            if self.loss:
                return True
            self._future = None
            self._retry_at_s = waited_s + min(waited_s + _MOMENT_S, _LONGEST_PAUSE_S, left_s)
        if waited_s > (UNREMARKED_S if self.cause else min(connection.deadline_s / 3, 10)):
            self._remark(left_s)
        return False

    def _loss_by(self, error: Any, left_s: float) -> Loss | None:
        is_round = self._method == "Step"
        # A proxy may give this code early, and then it is only one more way of being unavailable.
        if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED and time.monotonic() > self._expires - 0.5:
            return Loss.SILENT if is_round else Loss.UNREACHABLE
        if is_round and error.code() not in _NOT_TAKEN:
            return Loss.FAILED
        return Loss.UNREACHABLE if left_s <= 0 else None

    def _remark(self, left_s: float) -> None:
        notice = waiting_notice(self.cause or f"{self._connection.name}: no answer yet", left_s)
        if self.cause and not self.notice:
            warn(f"Waiting for {notice}.")
        self.notice = notice

    def wait_a_moment(self) -> None:
        if self._future is None:
            time.sleep(_MOMENT_S)
        else:
            with suppress(grpc.FutureTimeoutError):
                self._future.exception(_MOMENT_S)


class WithEndpoints(Hosts):
    """The endpoints are hosts 1, 2 and so on, and any further host is ours. All work on a round at once."""

    def __init__(self, ours: Hosts, connections: Sequence[Connection], show: Callable[[str], None]) -> None:
        self._ours, self._show, self.usage = ours, show, ours.usage
        self._connections = self.outside = dict(enumerate(connections, 1))
        self._openings: dict[int, host_pb2.OpenRequest] = {}  # The last that each was sent.
        self._lost: set[int] = set()
        self._probes: dict[int, grpc.Future[Any]] = {}

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        theirs = {opening.host: opening for opening in openings if opening.host in self._connections}
        self._openings |= theirs
        for host, opening in theirs.items():
            self._connections[host].begin_run(opening.run)
        ours = [opening for opening in openings if opening.host not in theirs]
        replies = self._call("Open", theirs, lambda: self._ours.open(ours) or {})
        for host, reply in replies.items():
            check_protocol(reply.protocol, self._connections[host].name)
        self.capabilities = {host: declared(reply) for host, reply in replies.items()}

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        theirs = {host: request for host, request in requests.items() if host in self._connections}
        ours = {host: request for host, request in requests.items() if host not in theirs}
        return self._call("Step", theirs, lambda: self._ours.step(ours))

    def _call(
        self, method: str, requests: Mapping[int, Any], meanwhile: Callable[[], dict[int, Any]]
    ) -> dict[int, Any]:
        calls = {
            host: PartyCall(self._connections[host], method, request) for host, request in requests.items()
        }
        replies, losses = {}, []
        try:
            replies = meanwhile()
        except HostLost as lost:
            losses.append(lost)
        self._wait_for(list(calls.values()))
        for host, call in calls.items():
            if call.loss:
                losses.append(HostLost([host], call.cause, call.loss))
                self._lost.add(host)
                if call.loss is not Loss.FAILED:
                    self._connections[host].run = ""  # Nobody would hear a Close.
            else:
                replies[host] = call.reply
                self._lost.discard(host)
        raise_together(losses)
        return replies

    def _wait_for(self, calls: list[PartyCall]) -> None:
        began = time.monotonic()
        while calls := [call for call in calls if not call.advance(time.monotonic() - began)]:
            if notices := [call.notice for call in calls if call.notice]:
                self._show(f"waiting for {'; '.join(notices)}")
            calls[0].wait_a_moment()

    def is_back(self, host: int) -> bool:
        """It is sent its last opening again, which any server of the protocol must take."""
        if host not in self._lost:
            return host in self._connections
        connection = self._connections[host]
        if host not in self._probes:
            self._probes[host] = connection.call("Open", self._openings[host], connection.deadline_s)
            with suppress(grpc.FutureTimeoutError):
                self._probes[host].exception(_PROBING_S)
        if not self._probes[host].done():
            return False
        if error := self._probes.pop(host).exception():
            connection.disconnect()
            try:
                connection.cause(error)
            except InputError as refusal:  # The run has done without it so far.
                warn(str(refusal))
            return False
        connection.run = self._openings[host].run
        self._lost.remove(host)
        return True

    def place(self, host: int) -> str | None:
        return self._connections[host].name if host in self._connections else self._ours.place(host)

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()
        self._ours.close()

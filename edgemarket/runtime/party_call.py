"""One call to another party, repeated until the deadline while the party cannot take it."""

import time
from contextlib import suppress
from typing import Any

import grpc

from edgemarket.errors import warn
from edgemarket.runtime.grpc_link import Link
from edgemarket.runtime.hosts import UNREMARKED_S, Loss, waiting_notice

# After any other error a round may be half done, so only a new run is safe. An opening can always be repeated.
_NOT_TAKEN = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
)
_MOMENT_S = 0.05
_LONGEST_PAUSE_S = 2.0
_SHORTEST_TRY_S = 1.0


class PartyCall:
    """It ends with a `reply`, or with a `loss` and its `cause`."""

    def __init__(self, link: Link, method: str, request: Any) -> None:
        self._link, self._method, self._request = link, method, request
        self._future: grpc.Future[Any] | None = link.call(method, request, link.deadline_s)
        self._expires = time.monotonic() + link.deadline_s
        self._retry_at_s = 0.0
        self.reply: Any = None
        self.loss: Loss | None = None
        self.cause = ""
        self.notice = ""  # For the user, once the wait is long enough to remark on.

    def advance(self, waited_s: float) -> bool:
        """Returns whether the call has ended."""
        link = self._link
        left_s = link.deadline_s - waited_s
        if self._future is None and waited_s >= self._retry_at_s:
            timeout_s = max(left_s, _SHORTEST_TRY_S)
            self._future = link.call(self._method, self._request, timeout_s)
            self._expires = time.monotonic() + timeout_s
        elif self._future and self._future.done():
            if (error := self._future.exception()) is None:
                self.reply = self._future.result()
                return True
            link.disconnect()
            self.cause, self.loss = link.cause(error), self._loss_by(error, left_s)
            if self.loss:
                return True
            self._future = None
            self._retry_at_s = waited_s + min(waited_s + _MOMENT_S, _LONGEST_PAUSE_S, left_s)
        if waited_s > (UNREMARKED_S if self.cause else min(link.deadline_s / 3, 10)):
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
        notice = waiting_notice(self.cause or f"{self._link.name}: no answer yet", left_s)
        if self.cause and not self.notice:
            warn(f"Waiting for {notice}.")
        self.notice = notice

    def wait_a_moment(self) -> None:
        if self._future is None:
            time.sleep(_MOMENT_S)
        else:
            with suppress(grpc.FutureTimeoutError):
                self._future.exception(_MOMENT_S)

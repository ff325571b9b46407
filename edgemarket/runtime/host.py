"""A host: some agents and their post office. Every runtime runs this same class."""

import gc
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edgemarket.agents.factory import create_agent
from edgemarket.errors import InputError
from edgemarket.runtime.post_office import PostOffice
from edgemarket.wire import PROTOCOL, host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter


def check_protocol(theirs: int, who: str) -> None:
    if theirs != PROTOCOL:
        raise InputError(
            f"Protocol version mismatch: {who} speaks version {theirs}, and this side speaks {PROTOCOL}."
        )


@contextmanager
def collector_paused() -> Iterator[None]:
    """A round makes millions of short-lived objects and no cycles; scanning them takes a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Host:
    def __init__(
        self, opening: host_pb2.OpenRequest, overhear: Callable[[list[Letter]], None] | None = None
    ) -> None:
        """`overhear` is shown each round's letters, once."""
        check_protocol(opening.protocol, "the coordinator")
        self._overhear = overhear
        self._agents = {setup.address: create_agent(pb.AgentSetup.of(setup)) for setup in opening.agents}
        self._office = PostOffice(opening)
        self._last = (-1, host_pb2.StepReply())

    def step(self, request: host_pb2.StepRequest) -> host_pb2.StepReply:
        if request.round != self._last[0]:
            self._last = (-1, host_pb2.StepReply())  # It may be large.
            with collector_paused():
                letters = self._office.collect(request.round - 1, request.parcels)
                if letters is None:
                    return host_pb2.StepReply(incomplete=True)
                if self._overhear:
                    self._overhear(letters)
                inboxes: defaultdict[int, list[Letter]] = defaultdict(list)
                for letter in letters:
                    for recipient in letter.recipients:
                        inboxes[recipient].append(letter)
                written = [
                    (address, self._agents[address].step(inboxes[address])) for address in sorted(inboxes)
                ]
                self._last = (request.round, self._office.dispatch(request.round, written))
        return self._last[1]

"""A host, which is some agents and their mail; and what a runtime must provide to run several."""

import gc
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto

from edgemarket.agents.base import create_agent
from edgemarket.coordinator.capabilities import Capability
from edgemarket.errors import InputError
from edgemarket.runtime.mailbox import Mailbox
from edgemarket.wire import PROTOCOL, host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter

UNREMARKED_S = 1.0  # Briefer trouble is not worth a warning.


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
        self._mailbox = Mailbox(opening)
        self._last = (-1, host_pb2.StepReply())

    def step(self, request: host_pb2.StepRequest) -> host_pb2.StepReply:
        if request.round != self._last[0]:
            self._last = (-1, host_pb2.StepReply())  # It may be large.
            with collector_paused():
                letters = self._mailbox.collect(request.round - 1, request.parcels)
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
                self._last = (request.round, self._mailbox.dispatch(request.round, written))
        return self._last[1]


class Loss(Enum):
    """How a host was lost."""

    DIED = auto()
    OUT_OF_MEMORY = auto()
    FAILED = auto()  # Another party's server answered a round with an error.
    SILENT = auto()  # It missed a deadline.
    UNREACHABLE = auto()  # It could not even be reached within one.


class HostLost(Exception):
    def __init__(self, hosts: Iterable[int], cause: str, how: Loss = Loss.DIED) -> None:
        super().__init__(cause)
        self.losses = dict.fromkeys(hosts, (how, cause))


def raise_together(losses: Sequence[HostLost]) -> None:
    for other in losses[1:]:
        losses[0].losses |= other.losses
    if losses:
        raise losses[0]


def waiting_notice(cause: str, left_s: float) -> str:
    return f"{cause.rstrip('.')} ({max(left_s, 0):.0f} s left)"


class Hosts(ABC):
    """Hosts numbered from 1. `open` and `step` reach all the named hosts at once, and raise `HostLost`."""

    outside: Collection[int] = ()  # Those that other parties run.
    capabilities: Mapping[int, frozenset[Capability]] = {}  # What those declared when they were last opened.

    @abstractmethod
    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        """Give each host fresh agents, starting it first if it is not running."""

    @abstractmethod
    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]: ...

    @abstractmethod
    def close(self) -> None: ...

    def place(self, host: int) -> str | None:
        """Where it last ran, if it has."""
        return "this machine"

    def is_back(self, host: int) -> bool:
        """Whether its dropped agents are worth another try. Only another party can have mended something."""
        return False


class LocalHosts(Hosts):
    def __init__(self) -> None:
        self._hosts: dict[int, Host] = {}

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._hosts.clear()
        self._hosts.update({opening.host: Host(opening) for opening in openings})

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        return {host: self._hosts[host].step(request) for host, request in requests.items()}

    def close(self) -> None:
        self._hosts.clear()

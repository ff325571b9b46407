"""What a runtime must provide, and the runtime that needs no other process."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import Enum, auto

from edgemarket.coordinator.capabilities import Capability
from edgemarket.runtime.host import Host
from edgemarket.wire import host_pb2

UNREMARKED_S = 1.0  # Briefer trouble is not worth a warning.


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

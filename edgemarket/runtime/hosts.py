"""What a runtime must provide, and the runtime that needs no other process."""

from collections.abc import Collection, Iterable, Sequence
from enum import Enum
from typing import Protocol

from edgemarket.runtime.host import Host
from edgemarket.wire import host_pb2


class Loss(Enum):
    """How a host was lost. The value is how often that may happen in one epoch before it is given up."""

    DIED = 10
    SILENT = 2  # It missed a deadline.
    UNREACHABLE = 1  # It could not even be opened within one.


class HostLost(Exception):
    def __init__(self, hosts: Iterable[int], cause: str, how: Loss = Loss.DIED) -> None:
        super().__init__(cause)
        self.hosts = sorted(hosts)
        self.how = how


class Hosts(Protocol):
    """Hosts numbered from 1. Both calls reach all the named hosts at once, and raise `HostLost`."""

    trusted: bool  # Whether they all run our own code.
    outdated: Collection[int]  # Those whose agents do not know the messages of learning.

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        """Give each host fresh agents, starting it first if it is not running."""

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]: ...

    def close(self) -> None: ...


class LocalHosts:
    trusted = True
    outdated: Collection[int] = ()

    def __init__(self) -> None:
        self._hosts: dict[int, Host] = {}

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._hosts.clear()
        self._hosts.update({opening.host: Host(opening) for opening in openings})

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        return {host: self._hosts[host].step(request) for host, request in requests.items()}

    def close(self) -> None:
        self._hosts.clear()

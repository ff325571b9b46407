"""A host, which is some agents and their mail; and what a runtime must provide to run several."""

import gc
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from functools import cached_property
from operator import itemgetter

from edgemarket.agents.base import Agent, create_agent
from edgemarket.coordinator.capabilities import Capability
from edgemarket.delay_models import load
from edgemarket.errors import InputError
from edgemarket.runtime.mailbox import Mailbox
from edgemarket.runtime.shard_mail import HostedShard
from edgemarket.runtime.usage import CpuClock, Usage
from edgemarket.wire import PROTOCOL, host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter

UNREMARKED_S = 1.0  # Briefer trouble is not worth a warning.
_MANY_OBJECTS = 50_000
_SHARD_CLASS = "engine.shard:Shard"  # It briefs its own agents, so it stands above the runtime.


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
        self._agents: dict[int, Agent] = {}
        self._shards: dict[int, HostedShard] = {}  # By each address that it answers for.
        for setup in map(pb.AgentSetup.of, opening.agents):
            if setup.HasField("shard"):
                shard: HostedShard = load(_SHARD_CLASS)(setup)
                self._shards |= dict.fromkeys(shard.addresses, shard)
            else:
                self._agents[setup.address] = create_agent(setup)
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
                self._last = (request.round, self._play(request.round, letters))
        return self._last[1]

    def _play(self, round_number: int, letters: list[Letter]) -> host_pb2.StepReply:
        inboxes = defaultdict[int, list[Letter]](list)
        for letter in letters:
            for recipient in letter.recipients:
                inboxes[recipient].append(letter)
        written, by_shard = [], defaultdict[HostedShard, dict[int, list[Letter]]](dict)
        for address in sorted(inboxes):
            if address in self._shards:
                by_shard[self._shards[address]][address] = inboxes[address]
            else:
                written.append((address, self._agents[address].step(inboxes[address])))
        for shard, theirs in by_shard.items():
            written += shard.step(theirs)
        reply = self._mailbox.dispatch(round_number, sorted(written, key=itemgetter(0)))
        for mail in (shard.mail for shard in by_shard):
            for kind in list(mail.messages):
                reply.messages[kind] += mail.messages.pop(kind)
                reply.bytes[kind] += mail.bytes.pop(kind)
        return reply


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
    relays = True  # Mail between them passes through the driver, unless its parcel comes back empty.

    @cached_property
    def usage(self) -> Usage:
        """`open` and `step` add to it."""
        return Usage()

    @abstractmethod
    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        """Give each host fresh agents, starting it first if it is not running."""

    @abstractmethod
    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]: ...

    @abstractmethod
    def close(self) -> None: ...

    def rest(self) -> None:  # noqa: B027
        """Called when a protocol has ended, before the collector is let run again."""

    def place(self, host: int) -> str | None:
        """Where it last ran, if it has."""
        return "this machine"

    def is_back(self, host: int) -> bool:
        """Whether its dropped agents are worth another try. Only another party can have mended something."""
        return False


class LocalHosts(Hosts):
    relays = False

    def __init__(self) -> None:
        self._hosts: dict[int, Host] = {}

    @collector_paused()
    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._hosts.clear()
        clock, cpu_s = CpuClock(), []
        for opening in openings:
            self._hosts[opening.host] = Host(opening)
            cpu_s.append(clock.lap())
        self.usage.add_round(cpu_s, in_driver=True)
        self.rest()

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        clock, cpu_s, replies = CpuClock(), [], {}
        for host, request in requests.items():
            replies[host] = self._hosts[host].step(request)
            cpu_s.append(clock.lap())
        self.usage.add_round(cpu_s, in_driver=True)
        return replies

    def rest(self) -> None:
        """The collector is about to scan what the hosts have made, which on any other runtime each does for itself."""
        if gc.get_count()[0] > _MANY_OBJECTS:
            clock, hosts = CpuClock(), len(self._hosts) or 1
            gc.collect()
            self.usage.add_round([clock.lap() / hosts] * hosts, in_driver=True)

    def close(self) -> None:
        self._hosts.clear()

"""Playing a protocol over hosts, round by round."""

import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from edgemarket.coordinator.rounds import NoValidAnswer, Returned, Rounds
from edgemarket.runtime.host import HostLost, Hosts, Loss, collector_paused
from edgemarket.runtime.mailbox import Mailbox
from edgemarket.runtime.validation import MailValidator
from edgemarket.system.machine import give_back_memory
from edgemarket.wire import PROTOCOL, host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import COORDINATOR, SHARD, STATION, WORLD, Letter, Post, index_of, role_of

_MOST_RESENDS = 2_000  # At the worst loss a scenario may ask for, a million envelopes need about 200.


@dataclass
class MailLog:
    """What playing a protocol took, and what went wrong on the way."""

    rounds: int = 0
    resends: int = 0
    hosts_s: float = 0.0  # Spent waiting for the hosts.
    messages: Counter[str] = field(default_factory=Counter)
    bytes: Counter[str] = field(default_factory=Counter)
    incidents: list[pb.Incident] = field(default_factory=list)


class RoundDriver:
    """A fresh set of agents on `hosts`, with the coordinator as host 0."""

    def __init__(
        self,
        hosts: Hosts,
        setups: Sequence[pb.AgentSetup],
        host_of: dict[int, int],
        faults: host_pb2.LinkFaults | None = None,
        job: str = "",
    ) -> None:
        self._hosts, self._round = hosts, 0
        self._run = secrets.token_hex(4)  # New for each set of agents, so that no mail outlives a restart.
        self._host_of = {COORDINATOR: 0} | {setup.address: host_of[setup.address] for setup in setups}
        parties, by_host = list(self._host_of), defaultdict[int, list[pb.AgentSetup]](list)
        for setup in setups:
            by_host[host_of[setup.address]].append(setup)
            if setup.HasField("shard"):
                self._host_of |= dict.fromkeys(_stations_of(setup), host_of[setup.address])

        def opening(host: int, addresses: Collection[int]) -> host_pb2.OpenRequest:
            return host_pb2.OpenRequest(
                protocol=PROTOCOL,
                run=self._run,
                host=host,
                agents=[setup.proto for setup in by_host.get(host, ())],
                addresses=np.fromiter(addresses, "<i4").tobytes(),
                hosts=np.fromiter(map(self._host_of.__getitem__, addresses), "<i4").tobytes(),
                faults=faults,
                job=job,
            )

        is_sharded = len(self._host_of) > len(parties)
        openings = [
            opening(host, self._known_to(by_host[host], parties) if is_sharded else parties)
            for host in sorted(by_host)
        ]
        hosts.usage.driver_bytes += sum(one.ByteSize() for one in openings)
        self._mailbox = Mailbox(opening(0, self._host_of))
        self._validator = MailValidator(self._run, self._host_of) if hosts.outside else None
        self._waiting: dict[int, list[host_pb2.Parcel]] = {}
        hosts.open(openings)
        self.capabilities = {
            agent: hosts.capabilities[host]
            for agent, host in self._host_of.items()
            if host in hosts.capabilities
        }

    def _known_to(self, setups: list[pb.AgentSetup], parties: list[int]) -> list[int]:
        """The addresses that a host may write to. To tell each of all stations would cost hosts times stations."""
        near = {party for party in parties if role_of(party) != SHARD}
        for setup in setups:
            shards = np.append(setup.shard.bordering, setup.operator.shards)
            stations = np.append(setup.shard.station, setup.operator.stations)
            near.update([setup.address], (SHARD + shards).tolist(), (STATION + stations).tolist())
        return sorted(near & self._host_of.keys())

    @collector_paused()
    def play(
        self,
        protocol: Rounds[Returned],
        news: list[Post],
        on_round: Callable[[list[Post]], None] = lambda orders: None,
        log: MailLog | None = None,
    ) -> Returned:
        """Run a protocol to its end. `news` from the world is emptied into its first round.

        `on_round` is shown the coordinator's orders as each round begins.
        """
        log = log or MailLog()
        try:
            orders = next(protocol)
        except StopIteration as finished:  # It needed no round.
            return cast(Returned, finished.value)
        inbox: list[Letter]
        while True:
            on_round(orders)
            bytes_before = log.bytes.total()
            self._hold(self._mailbox.dispatch(self._round, [(WORLD, news), (COORDINATOR, orders)]), 0, log)
            news.clear()  # These three may be large.
            orders, inbox = [], []
            inbox = self._run_round(log)
            give_back_memory(log.bytes.total() - bytes_before)
            log.incidents += [letter.body for letter in inbox if letter.kind == "incident"]
            try:
                orders = protocol.send(inbox)
            except StopIteration as finished:
                self._hosts.rest()
                return cast(Returned, finished.value)
            except NoValidAnswer as failure:  # The answer may have been sent, and refused.
                refusals = [one.cause for one in log.incidents if one.agent in failure.addresses]
                raise NoValidAnswer(failure.addresses, "; ".join([str(failure), *refusals[-1:]])) from None

    def _run_round(self, log: MailLog) -> list[Letter]:
        self._round += 1
        log.rounds += 1
        requests = {
            host: host_pb2.StepRequest(run=self._run, round=self._round, parcels=parcels)
            for host, parcels in self._waiting.items()
        }
        self._waiting = {}
        for _ in range(_MOST_RESENDS):
            began = time.perf_counter()
            replies = self._hosts.step(requests)
            log.hosts_s += time.perf_counter() - began
            for host, reply in replies.items():
                if not reply.incomplete:
                    del requests[host]
                    if self._validator and host in self._hosts.outside:
                        log.incidents += self._validator.clean(reply, host, self._round)
                    self._hold(reply, host, log)
            if not requests:
                break
            log.resends += len(requests)
        else:
            raise HostLost(requests, "its mail never arrived whole", Loss.SILENT)
        parcels = self._waiting.pop(0, [])
        while (inbox := self._mailbox.collect(self._round, parcels)) is None:
            log.resends += 1
        return inbox

    def _hold(self, reply: host_pb2.StepReply, host: int, log: MailLog) -> None:
        """Keep a host's parcels for the next round."""
        if reply.busy:
            self._waiting.setdefault(host, [])
        for parcel in reply.parcels:
            self._waiting.setdefault(parcel.destination, []).append(parcel)
            if 0 in (host, parcel.destination):
                self._hosts.usage.driver_bytes += parcel.ByteSize()
            elif self._hosts.relays:  # It comes in, and goes out again.
                self._hosts.usage.driver_bytes += 2 * parcel.ByteSize()
        for kind in reply.messages:
            log.messages[kind] += reply.messages[kind]
            log.bytes[kind] += reply.bytes[kind]


def _stations_of(setup: pb.AgentSetup) -> list[int]:
    """The addresses of a shard's own stations that are up."""
    is_own, down = setup.shard.shard == index_of(setup.address), setup.shard.down
    is_own[down[down >= STATION] - STATION] = False
    addresses: list[int] = (STATION + setup.shard.station[is_own]).tolist()
    return addresses

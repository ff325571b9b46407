"""One host's mail: what arrives for a round, in order and once, and what leaves."""

from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter

import numpy as np

from edgemarket.wire import host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import KIND, Letter, Post, new_tuple, seal, unseal

_MOST_ROUTES = 500_000
Recipients = tuple[int, ...]


class FaultyLink:
    """Loses, delays, repeats and shuffles envelopes as a scenario asks."""

    def __init__(self, faults: host_pb2.LinkFaults, host: int) -> None:
        self._chances = (faults.loss, faults.delay, faults.duplication)
        self._random = np.random.default_rng([faults.seed, host])
        self._arrived: list[bytes] = []
        self._late: list[bytes] = []

    def carry(self, sent: list[bytes]) -> list[bytes] | None:
        """Everything that has come, once all of `sent` has; until then, nothing."""
        self._arrived = self._arrived + self._late
        self._late = []
        for envelope in sent:
            lost, late, doubled = self._random.random(3) < self._chances
            if not lost:
                (self._late if late else self._arrived).extend([envelope] * (2 if doubled else 1))
        if not set(sent) <= set(self._arrived):
            return None
        arrived = self._arrived
        self._arrived = []
        return [arrived[place] for place in self._random.permutation(len(arrived))]


class Mailbox:
    def __init__(self, opening: host_pb2.OpenRequest) -> None:
        self._run, self._host, faults = opening.run, opening.host, opening.faults
        addresses, hosts = (
            np.frombuffer(packed, "<i4").tolist() for packed in (opening.addresses, opening.hosts)
        )
        self._host_of = dict(zip(addresses, hosts, strict=True))
        troubled = faults.loss or faults.delay or faults.duplication
        self._link = FaultyLink(faults, self._host) if troubled else None
        self._routes: dict[Recipients, list[tuple[int, Recipients]]] = {}
        self._kept: list[Letter] = []  # Between agents of this host, which need no envelope.

    def collect(self, written_in: int, parcels: Iterable[host_pb2.Parcel]) -> list[Letter] | None:
        """The letters of that round, sorted; or None if some are missing and the parcels must be sent again."""
        arrived: list[bytes] | None = [envelope for parcel in parcels for envelope in parcel.envelopes]
        if self._link and arrived is not None:
            arrived = self._link.carry(arrived)
        if arrived is None:
            return None
        letters = {}
        for envelope in map(pb.Envelope.FromString, arrived):
            if envelope.round == written_in and envelope.run == self._run:
                letter = unseal(envelope)
                letters[letter[:2]] = letter
        kept = self._kept
        self._kept = []
        return sorted([*kept, *letters.values()], key=itemgetter(0, 1)) if letters else kept

    def dispatch(self, round_number: int, written: Iterable[tuple[int, list[Post]]]) -> host_pb2.StepReply:
        """Send each sender's posts, senders in rising order."""
        outgoing: dict[int, list[bytes]] = {}
        messages, sizes = defaultdict[str, int](int), defaultdict[str, int](int)
        for sender, posts in written:
            for sequence, (recipients, body) in enumerate(posts):
                kind, copies = KIND[type(body)], len(recipients)
                messages[kind] += copies
                sizes[kind] += copies * body.ByteSize()
                for host, theirs in self._routes.get(recipients) or self._route(recipients):
                    letter = new_tuple(Letter, (sender, sequence, kind, theirs, body))
                    if host == self._host:
                        self._kept.append(letter)
                    else:
                        outgoing.setdefault(host, []).append(seal(letter, self._run, round_number))
        reply = host_pb2.StepReply(busy=bool(self._kept), messages=messages, bytes=sizes)
        for host, envelopes in outgoing.items():
            reply.parcels.add(origin=self._host, destination=host, envelopes=envelopes)
        return reply

    def _route(self, recipients: Recipients) -> list[tuple[int, Recipients]]:
        """Split recipients by host. Mail for an agent that has been dropped goes nowhere."""
        by_host: dict[int, list[int]] = {}
        for recipient in recipients:
            if recipient in self._host_of:
                by_host.setdefault(self._host_of[recipient], []).append(recipient)
        route = [(host, tuple(theirs)) for host, theirs in by_host.items()]
        if len(self._routes) < _MOST_ROUTES:
            self._routes[recipients] = route
        return route

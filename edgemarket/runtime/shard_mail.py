"""The mail of one shard, whose agents have addresses of their own.

Within a shard, stations are numbered from 0 and the usual addresses of operators, providers and the coordinator are
those of its delegates and its own coordinator. So agents and protocols are the same with and without shards. A letter
that leaves or enters has its addresses translated, and is carried by the host like any other.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from operator import itemgetter
from typing import Protocol

from edgemarket.arrays import Ints
from edgemarket.wire.mail import (
    COORDINATOR,
    KIND,
    OPERATOR,
    PRINCIPAL,
    ROOT,
    SHARD,
    STATION,
    Letter,
    Post,
    new_tuple,
    role_of,
)

Recipients = tuple[int, ...]
Written = list[tuple[int, list[Post]]]  # By sender.


class ShardMail:
    def __init__(self, address: int, station: Ints, operators: int, agents: Collection[int]) -> None:
        """`station` is each one's number in the whole network, and `agents` are the inner addresses that are here."""
        self._address, self._here = address, {*agents, COORDINATOR}
        self._outer: dict[int, int] = {
            ROOT: COORDINATOR,
            **{PRINCIPAL + number: OPERATOR + number for number in range(operators)},
            **dict(enumerate((STATION + station).tolist(), STATION)),
        }
        self._inner = {outer: inner for inner, outer in self._outer.items()}
        self._routes: dict[Recipients, tuple[Recipients, Recipients]] = {}
        self._inboxes = defaultdict[int, list[Letter]](list)
        self._leaving = defaultdict[int, list[Post]](list)
        # By kind, of what has stayed within the shard. The host takes them away.
        self.messages, self.bytes = defaultdict[str, int](int), defaultdict[str, int](int)

    def outer(self, inner: int) -> int:
        """A delegate's is its party's."""
        return self._outer.get(inner, inner)

    def entering(self, letter: Letter) -> Letter:
        return new_tuple(Letter, (self._inner.get(letter[0], letter[0]), *letter[1:]))

    def collect(self, from_outside: Mapping[int, list[Letter]]) -> dict[int, list[Letter]]:
        """The round's inboxes, by inner address. Each is sorted by sender."""
        inboxes, self._inboxes = self._inboxes, defaultdict(list)
        for address, letters in from_outside.items():
            inbox = inboxes[self._inner[address]]
            inbox += map(self.entering, letters)
            inbox.sort(key=itemgetter(0))
        return inboxes

    def take(self, address: int) -> list[Letter]:
        """What has just been written to it. Only the coordinator reads in the same round."""
        return self._inboxes.pop(address, [])

    def dispatch(self, sender: int, posts: Iterable[Post]) -> None:
        """Senders must come in rising order, for each recipient."""
        inboxes, routes = self._inboxes, self._routes
        for recipients, body in posts:
            inside, outside = routes.get(recipients) or self._route(recipients)
            if inside:
                kind = KIND[type(body)]
                self.messages[kind] += len(inside)
                self.bytes[kind] += len(inside) * body.ByteSize()
                letter = new_tuple(Letter, (sender, 0, kind, inside, body))
                for recipient in inside:
                    inboxes[recipient].append(letter)
            if outside:
                writer = self._outer[sender] if role_of(sender) == STATION else self._address
                self._leaving[writer].append(new_tuple(Post, (outside, body)))

    def _route(self, recipients: Recipients) -> tuple[Recipients, Recipients]:
        """Mail for a party that is down goes nowhere."""
        others = [one for one in recipients if one not in self._here]
        outside = tuple(self.outer(one) for one in others if one in self._outer or role_of(one) == SHARD)
        inside = tuple(one for one in recipients if one in self._here) if others else recipients
        self._routes[recipients] = inside, outside
        return inside, outside

    @property
    def is_busy(self) -> bool:
        return bool(self._inboxes)

    def leaving(self) -> Written:
        leaving, self._leaving = self._leaving, defaultdict(list)
        return list(leaving.items())


class HostedShard(Protocol):
    """What a host needs of a shard."""

    addresses: list[int]  # Its own, and its stations' in the whole run.
    mail: ShardMail

    def step(self, inboxes: dict[int, list[Letter]]) -> Written: ...

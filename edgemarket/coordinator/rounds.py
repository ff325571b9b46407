"""What every protocol is made of."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import KIND, OPERATOR, PROVIDER, STATION, Letter, Post

if TYPE_CHECKING:
    from edgemarket.coordinator.communicator import Communicator

Returned = TypeVar("Returned")
Reply = TypeVar("Reply", bound=Body)

Rounds = Generator[list[Post], list[Letter], Returned]


class NoValidAnswer(Exception):
    """The protocol cannot go on with these agents."""

    def __init__(self, addresses: Iterable[int], cause: str) -> None:
        super().__init__(cause)
        self.addresses = sorted(addresses)


def replies(inbox: list[Letter], kind: type[Reply], required: Iterable[int] = ()) -> dict[int, Reply]:
    """The round's messages of one kind, by sender."""
    name = KIND[kind]
    found = {letter.sender: letter.body for letter in inbox if letter.kind == name}
    if missing := set(required).difference(found):
        raise NoValidAnswer(missing, f"no {name} came")
    return found


def addressed(first: int, indices: Ints) -> tuple[int, ...]:
    return tuple((first + indices).tolist())


class LinkFacts(NamedTuple):
    aggregators: tuple[int, ...]  # Addresses, if hubs have a limit.
    peer_group: Ints | None  # By station, if stations fetch from each other.
    has_partners: bool = False  # Some of those are another operator's.


@dataclass(frozen=True)
class Roster:
    """Who takes part, and the public facts of the network. It holds nothing about demand.

    A shard's has only its own stations taking part, though its tables by station also have rows for its halo.
    """

    stations: Ints  # Those that are up.
    operators: Ints
    providers: Ints
    provider_count: int
    operator_count: int
    operator_of: Ints  # This and the next two are by station, whether up or not.
    cache_bytes: Ints
    neighbours: list[Ints]  # Those that share the most zones first.
    groups: list[Ints]  # Stations that share users or contents; no zone spans two.
    links: LinkFacts | None
    shards: "Communicator"

    @cached_property
    def to_stations(self) -> tuple[int, ...]:
        return addressed(STATION, self.stations)

    @cached_property
    def to_operators(self) -> tuple[int, ...]:
        return addressed(OPERATOR, self.operators)

    @cached_property
    def to_providers(self) -> tuple[int, ...]:
        return addressed(PROVIDER, self.providers)

    @property
    def to_parties(self) -> tuple[int, ...]:
        return self.to_operators + self.to_providers

    @cached_property
    def caching(self) -> Ints:
        """The stations that are up and have a cache."""
        return self.stations[self.cache_bytes[self.stations] > 0]

    @cached_property
    def sellers(self) -> Ints:
        """Those of them whose operator is up too."""
        return self.caching[np.isin(self.operator_of[self.caching], self.operators)]

    def operators_of(self, stations: Ints) -> tuple[int, ...]:
        return addressed(OPERATOR, np.unique(self.operator_of[stations]))

    def tell_stations(self, body: Body) -> list[Post]:
        return [Post(self.to_stations, body)]


def ask(orders: list[Post]) -> Rounds[list[Letter]]:
    """A protocol of one round."""
    return (yield orders)

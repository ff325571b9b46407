"""How a shard's coordinator takes part in what all shards do together.

Every shard plays the same protocol for its own stations. Where the protocol needs a figure of the whole network, each
shard sends the root its own term, and waits for the total (an all-reduce). With one coordinator nothing is sent, and
its term is the total. So a protocol is written once, and has two rules to keep:

- All shards must ask for the same totals in the same order. What a protocol does next may depend on a total, but not
  on the shard's own term.
- Stations balance loads across borders round by round, so shards must start that together. A total brings them into
  step, and a protocol whose number of rounds differs between shards must end with one.
"""

from collections import defaultdict, deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.coordinator.rounds import Rounds
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import PROVIDER, ROOT, Letter, Post


class Communicator:
    """That of a run's only coordinator."""

    is_sharded = False

    def total(self, values: ArrayLike, greatest: bool = False) -> Rounds[Floats]:
        yield from ()
        return np.asarray(values, np.float64)

    def anywhere(self, holds: bool) -> Rounds[bool]:
        return bool((yield from self.total([holds]))[0])

    def most(self, count: int) -> Rounds[int]:
        return int((yield from self.total([count], greatest=True))[0])

    def barrier(self) -> Rounds[None]:
        yield from self.total([])

    def relayed_bids(self) -> Rounds[dict[int, pb.Bids]]:
        """Those of the providers that have no delegate here, by address."""
        yield from ()
        return {}


class ShardCommunicator(Communicator):
    is_sharded = True

    def __init__(
        self, station: Ints, bordering: tuple[int, ...], on_border: Bools, relays_bids: bool
    ) -> None:
        """`station` is each one's number in the whole network, and `bordering` has other shards' addresses."""
        self._station, self._bordering, self._relays_bids = station, bordering, relays_bids
        # By station: whether it listens to a station of another shard, or one to it.
        self.on_border = on_border
        self._arrived = defaultdict[int, deque[Any]](deque)  # By sender.
        self.is_waiting = False  # It has nothing to do until more mail comes.

    def deliver(self, letter: Letter) -> None:
        self._arrived[letter.sender].append(letter.body)

    def receive(self, sender: int) -> Rounds[Any]:
        while not self._arrived[sender]:
            self.is_waiting = True
            yield []
        self.is_waiting = False
        return self._arrived[sender].popleft()

    def total(self, values: ArrayLike, greatest: bool = False) -> Rounds[Floats]:
        yield [Post((ROOT,), pb.Partial(values=values, greatest=greatest))]
        total: pb.Total = yield from self.receive(ROOT)
        return total.values

    def relayed_bids(self) -> Rounds[dict[int, pb.Bids]]:
        if not self._relays_bids:
            return {}
        yield [Post((ROOT,), pb.CallBids())]
        relayed: pb.RelayedBids = yield from self.receive(ROOT)
        bids = dict(zip((PROVIDER + relayed.provider).tolist(), map(pb.Bids.of, relayed.bids), strict=True))
        for one in bids.values():
            one.station = self._local(one.station)
        return bids

    def swap(self, lots: pb.BorderLots) -> Rounds[pb.BorderLots]:
        """Tell the bordering shards of these lots, and return theirs at stations of the halo."""
        lots.station = self._station[lots.station]
        yield [Post(self._bordering, lots)]
        answers = []
        for shard in self._bordering:
            answers.append((yield from self.receive(shard)))
        theirs = pb.BorderLots.joined(answers)
        station = self._local(theirs.station)
        rows = station >= 0
        return pb.BorderLots(
            station=station[rows], block=theirs.block[rows], label=theirs.label[rows], gain=theirs.gain[rows]
        )

    def _local(self, stations: Ints) -> Ints:
        """-1 for one that is not known here."""
        place = np.searchsorted(self._station, stations).clip(max=len(self._station) - 1)
        return np.where(self._station[place] == stations, place, -1)

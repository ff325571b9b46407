"""A station of the queue model. It can serve any of its group's requests, so it knows what it would save them."""

import numpy as np

from edgemarket.agents.stations.items import Items
from edgemarket.agents.stations.peers import PeerStation
from edgemarket.agents.stations.valuing import ValuingStation
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.models import congestion, queue
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.packing import f64


class QueueStation(PeerStation, ValuingStation):
    def shelve(self, items: Items, held: Bools | None = None) -> None:
        super().shelve(items, held)
        self._greedy: tuple[queue.Queues, Floats, Floats] | None = None

    def _queues(self, held: Bools) -> queue.Queues:
        route_s = 8 * self.catalogue.mean_bytes / f64(self.setup.queue.route_bps)
        return queue.queues(*self.group_demand(), held[self.order], route_s)

    def notice_one(self, row: int, item: int) -> None:
        super().notice_one(row, item)
        if self._greedy:
            state, ceiling, _ = self._greedy
            queue.add(state, self.rank[row], item)
            if not row:
                ceiling[item] = 0.0

    def notice(self, row: int, added: Ints, removed: Ints) -> None:
        super().notice(row, added, removed)
        self._greedy = None

    def best_addition(self, per_byte: bool) -> tuple[int, float]:
        size_bytes = self.items.size_bytes
        if not len(size_bytes):
            return -1, 0.0
        if self._greedy is None:
            cost = np.where(per_byte, size_bytes, 1.0)
            self._greedy = (self._queues(self.held), np.where(self.held[0], 0.0, np.inf), cost)
        state, ceiling, divisor = self._greedy
        return queue.best_addition(state, self.me, ceiling, divisor, size_bytes, self.room_bytes)

    def savings(self, held: Bools) -> Floats:
        return queue.holding_values(self._queues(self.held), held[self.order], self.me)

    def gain_of(self, items: Ints, saving: Floats) -> float:
        after = self.held.copy()
        after[0] = False
        after[0, items] = True
        return float(queue.waiting(self._queues(self.held)).sum() - queue.waiting(self._queues(after)).sum())

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        self._greedy = None  # It is large, and the placement is over.
        state = self._queues(self.held)
        queued_s = (state.burst * congestion.stretches(state.load))[self.me]
        outcome = self.route_outcome(state.route_s + queued_s)
        outcome.load = state.load[self.me]
        self.report(outcome)

"""A station of the queue model. It can serve any of its group's requests, so it knows what it would save them."""

from dataclasses import dataclass

import numpy as np

from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.peers import Peers
from edgemarket.agents.station.placement import Picker, Ranker, Valuator
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.delay import congestion, queue
from edgemarket.wire import typed_pb2 as pb


def parts(site: Site) -> tuple[object, ...]:
    cache = Cache(site)
    router = QueueRouter(site, cache)
    return cache, Ranker(site, cache), Picker(site, cache, router), router


@dataclass(frozen=True)
class _LazySearch:
    """The greedy's state from step to step. It follows the cache."""

    state: queue.Queues
    ceiling: Floats
    divisor: Floats
    rank: list[int]

    def __call__(self, row: int, item: int) -> None:
        queue.add(self.state, self.rank[row], item)
        if not row:
            self.ceiling[item] = 0.0


class QueueRouter(Valuator):
    def __init__(self, site: Site, cache: Cache) -> None:
        super().__init__(cache)
        self._site, self._peers = site, Peers(site)
        self._me = self._peers.rank[0]
        self._route_s = 8 * site.catalogue.mean_bytes / site.setup.queue.route_bps

    def _queues(self, held: Bools) -> queue.Queues:
        return queue.queues(*self._peers.rates_per_s(), held[self._peers.order], self._route_s)

    def best_addition(self, per_byte: bool) -> tuple[int, float]:
        cache, size_bytes = self.cache, self.cache.items.size_bytes
        if not len(size_bytes):
            return -1, 0.0
        search = cache.follower
        if not isinstance(search, _LazySearch):
            ceiling, divisor = np.where(cache.own, 0.0, np.inf), np.where(per_byte, size_bytes, 1.0)
            search = _LazySearch(self._queues(cache.held), ceiling, divisor, self._peers.rank)
            cache.follower = search
        state, ceiling, divisor = search.state, search.ceiling, search.divisor
        return queue.best_addition(state, self._me, ceiling, divisor, size_bytes, cache.room_bytes)

    def savings(self, held: Bools) -> Floats:
        return queue.holding_values(self._queues(self.cache.held), held[self._peers.order], self._me)

    def gain_of(self, items: Ints, saving: Floats) -> float:
        before, after = self.cache.held, self.cache.held
        after[0] = False
        after[0, items] = True
        return float(queue.waiting(self._queues(before)).sum() - queue.waiting(self._queues(after)).sum())

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        self.cache.follower = None  # It is large, and the placement is over.
        state = self._queues(self.cache.held)
        queued_s = (state.burst * congestion.stretches(state.load))[self._me]
        outcome = self._peers.measure(self.cache.held, state.route_s + queued_s)
        outcome.load = state.load[self._me]
        self._site.outbox.report(outcome)

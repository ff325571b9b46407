"""A cluster of stations that pass contents to each other over limited links.

The paper chooses the share of stations that hold each content. Here the same steps are taken on real caches,
so copies are whole, sizes may differ, and nothing is over capacity. `rate` is stations x contents.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, best_first
from edgemarket.kernels.delay import congestion
from edgemarket.kernels.knapsack import take_in_order


@dataclass(frozen=True)
class Cluster:
    rate: Floats
    arrivals_per_s: float  # Over all stations, with the requests for contents that are not listed.
    size_bytes: Ints
    cache_bytes: Ints
    service_per_s: float
    origin_s: float
    offload_limit: float  # B0 of (9): the share of requests that the links can carry.

    def shares(self, held: Bools) -> tuple[float, float]:
        """The shares of requests that are local hits and cluster hits."""
        local = self.rate[held].sum()
        offloaded = self.rate[~held & held.any(axis=0)].sum()
        return float(local / self.arrivals_per_s), float(offloaded / self.arrivals_per_s)

    def load(self, offloaded: float) -> float:
        """λa / μ, from (2)."""
        return self.arrivals_per_s / len(self.rate) * (1 + offloaded) / self.service_per_s

    def queue_s(self, offloaded: float) -> float:
        return float(congestion.stretches(np.array([self.load(offloaded)]))[0]) / self.service_per_s

    def latency_s(self, local: float, offloaded: float) -> float:
        """Equation (6)."""
        return (local + 2 * offloaded) * self.queue_s(offloaded) + (1 - local - offloaded) * self.origin_s

    def ranking(self) -> Ints:
        return best_first(self.rate.sum(axis=0) / self.size_bytes)


def offload_limit(link_bps: float, stations: int, traffic_bps: float) -> float:
    """B0 of (9), for the whole cluster's traffic."""
    return link_bps * stations * (stations - 1) / (2 * traffic_bps)


def share_out(cluster: Cluster, largest: bool) -> Bools:
    """Algorithm 1, stopped at the number of contents with the least latency, or at the `largest` feasible."""
    steps = _admissions(cluster)
    best = next(steps).copy()
    least_s = cluster.latency_s(*cluster.shares(best))
    for held in steps:
        local, offloaded = cluster.shares(held)
        if offloaded > cluster.offload_limit:
            break
        if largest or cluster.latency_s(local, offloaded) < least_s:
            best, least_s = held.copy(), cluster.latency_s(local, offloaded)
    return best


def _admissions(cluster: Cluster) -> Iterator[Bools]:
    """The top contents everywhere, then one more content at a time, in place of the least popular spare copies."""
    order, size = cluster.ranking(), cluster.size_bytes
    held = np.zeros(cluster.rate.shape, dtype=bool)
    for station, room_bytes in enumerate(cluster.cache_bytes):
        held[station, take_in_order(order, size, room_bytes, room_bytes)] = True
    yield held
    room = cluster.cache_bytes - (held * size).sum(axis=1)
    donors = order[held[:, order].sum(axis=0) > 1].tolist()
    for content in order[~held[:, order].any(axis=0) & (size[order] <= cluster.cache_bytes.max())]:
        while room.max() < size[content]:
            if not donors:
                return
            holders = np.flatnonzero(held[:, donors[-1]])
            station = holders[room[holders].argmax()]
            held[station, donors[-1]] = False
            room[station] += size[donors[-1]]
            if len(holders) == 2:
                donors.pop()
        held[room.argmax(), content] = True
        room[room.argmax()] -= size[content]
        yield held


def uniform(cluster: Cluster) -> Bools:
    """As many contents as the links allow, each with the same number of copies as nearly as whole copies can."""
    order = cluster.ranking()
    low, high = 1, len(order)
    while low < high:
        middle = (low + high + 1) // 2
        held = _deal(cluster, order[:middle])
        if cluster.shares(held)[1] <= cluster.offload_limit:
            low = middle
        else:
            high = middle - 1
    return _deal(cluster, order[:low])


def _deal(cluster: Cluster, contents: Ints) -> Bools:
    """Hand out one copy of each content in turn, to the station with the most room, until none fits."""
    held = np.zeros(cluster.rate.shape, dtype=bool)
    room = cluster.cache_bytes.copy()
    for _ in range(len(room)):
        for content in contents[cluster.size_bytes[contents] <= room.max()]:
            station = np.where(held[:, content], -1, room).argmax()
            if not held[station, content] and room[station] >= cluster.size_bytes[content]:
                held[station, content] = True
                room[station] -= cluster.size_bytes[content]
    return held

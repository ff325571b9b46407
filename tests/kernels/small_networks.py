"""Four stations and a few requests, for the kernels of a replay."""

import numpy as np

from edgemarket.kernels.cache import cache_nodes, reactions, transfers
from edgemarket.kernels.cache.routing import RouteTable, Tolls
from edgemarket.kernels.cache.simulation import Requests, Simulation
from edgemarket.readers.workload.contents import zipf

STATIONS, CONTENTS = 4, 14


def plan_and_requests(random, with_peers=False, count=150):
    station = np.array([random.permutation(STATIONS)[:3] for _ in range(6)])
    station[0, 2] = -1
    hit_s = random.uniform(0.2, 1.4, station.shape)
    tolls = Tolls.none(hit_s, STATIONS)
    if with_peers:
        peers = np.array([[0, 1], [0, 1], [2, 3], [2, 3]])
        tolls = Tolls(
            random.uniform(0, 0.3, station.shape), 2.0, peers, np.full(peers.shape, 0.4), tolls.mates
        )
    plan = RouteTable(
        station, random.uniform(1, 1.2, station.shape), hit_s, np.maximum(hit_s, 1.0), 0.0, tolls
    )
    content, size = random.choice(CONTENTS, count, p=zipf(CONTENTS, 0.6)), random.integers(1, 5, CONTENTS)
    number = np.arange(count)
    return plan, Requests(
        number, 1.0 * number, random.integers(6, size=count), content, size[content], 0.0 * number
    )


def simulation(store_bytes=0, reactive_bytes=0, policy="lru", insert_chance=1.0):
    links = transfers.new_links(np.zeros(STATIONS), np.full(STATIONS, -1), 0.0)
    caches = cache_nodes.new_caches(np.full(STATIONS, reactive_bytes), 0.1, 10)
    rule = reactions.Rule(reactions.POLICIES.index(policy), insert_chance, 7)
    return Simulation(np.full(STATIONS, store_bytes), links, caches, rule, fetches=True)


def naive_route(plan, row, size, holders):
    """The least cost, its station, and whether the origin is spared."""
    tolls, choices = plan.tolls, []
    for column, station in enumerate(plan.station[row][plan.station[row] >= 0]):
        price, toll = plan.price[row, column], tolls.origin_s + size * tolls.hub_s[row, column]
        peers_s = [
            s for peer, s in zip(tolls.peers[station], tolls.peer_s[station], strict=True) if peer in holders
        ]
        if holders & {station, *tolls.mates[station]}:
            choices.append((price * size * plan.hit_s[row, column], station, True))
        else:
            least_s = min([toll, *peers_s])
            choices.append((price * size * plan.miss_s[row, column] + least_s, station, least_s < toll))
    return min(choices)

"""Requests one by one: each is routed, and then the caches may change."""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Floats, Ints, pair_keys
from edgemarket.kernels.cache import cache_nodes, eviction, reactions, standing_orders, stores, transfers
from edgemarket.kernels.cache.routing import AS_IT_IS, Holders, Request, RouteTable, cheapest
from edgemarket.kernels.cache.standing_orders import OrderState
from edgemarket.kernels.cache.stores import Changes
from edgemarket.kernels.jit import kernel


class Requests(NamedTuple):
    number: Ints  # In the trace.
    time_s: Floats
    route: Ints
    content: Ints
    size_bytes: Ints
    half_lives: Floats  # The time as `lfu-decay` counts it.

    def rows(self, some: slice) -> "Requests":
        return Requests._make(column[some] for column in self)


class Served(NamedTuple):
    """By request, as in `Choice`."""

    station: Ints
    service_s: Floats
    cached_bytes: Ints
    peer_bytes: Ints
    latency_s: Floats


class Simulation:
    """A network's caches and links, from one batch of requests to the next."""

    def __init__(
        self,
        store_bytes: Ints,
        links: transfers.LinkQueues,
        caches: Ints,
        rule: reactions.Rule,
        fetches: bool,
    ) -> None:
        """The links are followed only if something may be fetched ahead."""
        self.stores, self.links, self._rule = stores.new_stores(store_bytes), links, rule
        self._holders = Holders(self.stores, links, caches, cache_nodes.new_nodes(0), stores.new_index())
        self._reacts, self._fetches = bool(caches[:, cache_nodes.CAPACITY].any()), fetches
        self.copies = [np.empty((0, 3), np.int64)]  # As in `reactions.react`.

    def serve(
        self, plan: RouteTable, requests: Requests, changes: Changes, order_state: OrderState | None = None
    ) -> Served:
        """The stores change as listed, or as standing orders say."""
        holders = self._holders
        if self._reacts:
            each = plan.station.shape[1] if self._rule.policy >= len(eviction.POLICIES) else 1
            nodes = cache_nodes.with_room(holders.nodes, len(holders.node_of) + each * len(requests.number))
            self._holders = holders._replace(nodes=nodes)
        rule = self._rule if self._reacts else self._rule._replace(policy=-1)
        served, copies = _serve(plan, self._holders, requests, changes, order_state, rule, self._fetches)
        if len(copies):
            self.copies.append(copies.reshape(-1, 3))
        return served

    def holdings(self) -> tuple[Ints, Ints]:
        """The `pair_keys` and the bytes of every copy, in a store or in a reactive cache."""
        station, content, stored_bytes = stores.holdings(self.stores)
        keys, cached_bytes = _cached(self._holders.node_of, self._holders.nodes.size)
        return np.append(pair_keys(station, content), keys), np.append(stored_bytes, cached_bytes)

    def wipe(self, station: int) -> None:
        holders = self._holders
        stores.wipe(self.stores, station)
        cache_nodes.wipe(holders.caches, holders.nodes, station, _nodes_at(holders.node_of, station))


@kernel
def _cached(node_of: dict[int, int], size: Ints) -> tuple[Ints, Ints]:
    keys = np.array([key for key, node in node_of.items() if size[node]])
    return keys, np.array([size[node_of[key]] for key in keys])


@kernel
def _nodes_at(node_of: dict[int, int], station: int) -> Ints:
    return np.array([node for key, node in node_of.items() if key // PAIR_STRIDE == station])


@kernel
def _serve(
    plan: RouteTable,
    holders: Holders,
    requests: Requests,
    changes: Changes,
    order_state: OrderState | None,
    rule: reactions.Rule,
    with_links: bool,
) -> tuple[Served, Ints]:
    number, time_s, route, content, size_bytes, half_lives = requests
    served = Served(0 * number, 0 * time_s, 0 * number, 0 * number, 0 * time_s)
    held, links, copies, row = holders.stores, holders.links, [(0, 0, 0)][:0], 0
    for place in range(len(number)):
        request = Request(number[place], time_s[place], route[place], content[place], size_bytes[place])
        turn, size = 2 * request.number + 1, request.size_bytes
        if row < len(changes.turn) and changes.turn[row] < turn:
            row = stores.play(held, links, changes, row, turn - 1)
        if with_links:
            transfers.run_until(links, request.time_s)
        choice = cheapest(plan, holders, request, AS_IT_IS)
        _, station, served.service_s[place], cached, from_peer, served.latency_s[place] = choice
        served.station[place] = station
        served.cached_bytes[place], served.peer_bytes[place] = cached, from_peer
        if with_links:
            transfers.carry(links, station, request.time_s, size - cached + from_peer, size - cached)
        if order_state is not None:
            standing_orders.pass_through(held, links, order_state, turn, station, request.content, size)
            standing_orders.offer_on_mast(
                held, links, order_state, turn, plan.tolls.mates[station], request.content, size
            )
        if row < len(changes.turn) and changes.turn[row] == turn:
            row = stores.play(held, links, changes, row, turn)
        entry = stores.entry_of(held, station, request.content)
        if entry.stored_bytes:
            stores.touch(held, station, request.content, turn)
        if rule.policy >= 0 and entry.stored_bytes < size:
            reactions.react(rule, plan, holders, request, choice, half_lives[place], copies)
    stores.play(held, links, changes, row, 2**62)
    return served, stores.flattened(copies)

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.cache import standing_orders, stores
from edgemarket.kernels.cache.standing_orders import EpochTerms, Orders
from edgemarket.kernels.cache.stores import Changes
from tests.kernels.small_networks import CONTENTS, STATIONS, naive_route, plan_and_requests, simulation

PROVIDER = np.arange(CONTENTS) % 3


def random_terms(random):
    each = random.random((4, STATIONS))
    near = (np.arange(STATIONS)[:, None] + [1, 2]) % STATIONS
    overlap = random.random((STATIONS, 2))
    return EpochTerms(each[0], each[1], near, overlap, each[2] / 3, random.integers(6, size=STATIONS))


def random_orders(random):
    station, content = np.nonzero(random.random((STATIONS, CONTENTS)) < 0.7)
    first, each = np.searchsorted(station, np.arange(STATIONS + 1)), random.random((3, STATIONS)) / 4
    prefetch = random.integers(CONTENTS, size=3 * STATIONS)
    return Orders(
        first,
        content.copy(),
        random.random(len(content)),
        random.random(len(content)) < 0.8,
        *each[:2],
        3 * np.arange(STATIONS + 1),
        prefetch,
        each[2],
        weight=random.choice([0.0, 0.2, 1, 1, 10], (STATIONS, 3)),
        own_floor=random.choice([0, 0, 0.6], STATIONS),
    )


class NaiveCaches:
    def __init__(self, room, terms, size):
        self.room, self.terms, self.size = room, terms, size
        self.held = [{} for _ in range(STATIONS)]  # From content to its last turn.

    def begin(self, orders, turn):
        self.orders, self.asked, self.share = orders, Counter(), np.zeros((STATIONS, CONTENTS))
        self.share[np.repeat(np.arange(STATIONS), np.diff(orders.first)), orders.content] = orders.share
        for station, held in enumerate(self.held):
            self.held[station] = {one: last for one, last in held.items() if self.weight(station, one)}
        for station, left in enumerate(self.terms.allowance_bytes):
            for content in orders.prefetch[3 * station : 3 * station + 3]:
                fetch = orders.fetch_share[station] * self.cost(station, content)
                score = self.score(station, content) - self.weight(station, content) * fetch
                if content not in self.held[station] and self.size[content] <= left and score > 0:
                    left -= self.size[content] * self.admit(station, content, score, turn)

    def weight(self, station, content):
        weights, floor = self.orders.weight[station], self.orders.own_floor[station]
        if 0 < floor <= self.share[station, content] * self.cost(station, content):
            return weights.max() or 1
        return weights[PROVIDER[content]]

    def cost(self, station, content):
        return self.terms.byte_s[station] + self.terms.request_s[station] / self.size[content]

    def score(self, station, content):
        terms, asked = self.terms, self.asked[station, content]
        share = self.share[station, content] or self.orders.probation_share[station] * bool(asked)
        part = (
            1 - terms.overlap[station][[content in self.held[other] for other in terms.near[station]]].sum()
        )
        share += asked * self.orders.request_share[station]
        return (
            self.weight(station, content)
            * share
            * self.cost(station, content)
            * max(part, terms.least_part[station])
        )

    def request(self, station, content, turn):
        self.asked[station, content] += 1
        if content in self.held[station]:
            self.held[station][content] = turn
        elif self.weight(station, content):
            self.admit(station, content, self.score(station, content), turn)

    def admit(self, station, content, score, turn):
        kept = dict(self.held[station])
        for one in sorted(kept, key=lambda one: (self.score(station, one), kept[one], one)):
            if self.size[[*kept, content]].sum() > self.room and self.score(station, one) <= score:
                del kept[one]
        if fits := self.size[[*kept, content]].sum() <= self.room:
            self.held[station] = kept | {content: turn}
        return fits


@given(st.integers(0, 2**32), st.integers(3, 16))
def test_caches_follow_their_orders_as_naive_ones_do_and_their_logs_repeat_it(seed, room):
    random = np.random.default_rng(seed)
    plan, requests = plan_and_requests(random)
    size = np.ones(CONTENTS, np.int64)
    size[requests.content] = requests.size_bytes
    terms, network, again = random_terms(random), simulation(room), simulation(room)
    twin = NaiveCaches(room, terms, size)
    for first in range(0, 150, 30):
        orders, some = random_orders(random), requests.rows(slice(first, first + 30))
        order_state = standing_orders.begin(terms, orders, PROVIDER)
        standing_orders.evict_unsold(network.stores, network.links, order_state, 2 * first)
        standing_orders.prefetch(network.stores, network.links, order_state, size, 2 * first, first - 0.5)
        served = network.serve(plan, some, Changes.none(), order_state)
        twin.begin(orders, 2 * first)
        for place, (number, _, row, content, size_bytes, _) in enumerate(zip(*some, strict=True)):
            holders = {station for station in range(STATIONS) if content in twin.held[station]}
            _, station, hit = naive_route(plan, row, size_bytes, holders)
            assert (served.station[place], served.cached_bytes[place]) == (station, size_bytes * hit)
            twin.request(station, content, 2 * number + 1)
        np.testing.assert_equal(
            again.serve(plan, some, Changes.of(stores.flattened(order_state.log), first - 0.5)), served
        )
        assert [list(entries) for entries in again.stores.entries] == [
            list(entries) for entries in network.stores.entries
        ]


@given(st.integers(0, 2**32), st.integers(1, 8))
def test_a_cache_comes_to_hold_the_best_weighted_contents_of_those_that_it_was_asked_for(seed, room):
    random = np.random.default_rng(seed)
    plan, requests = plan_and_requests(random)
    requests = requests._replace(size_bytes=np.ones_like(requests.content))
    terms = random_terms(random)._replace(overlap=np.zeros((STATIONS, 2)))
    none = np.zeros(STATIONS)
    orders = random_orders(random)._replace(probation_share=none, request_share=none, own_floor=none)
    network = simulation(room)
    served = network.serve(plan, requests, Changes.none(), standing_orders.begin(terms, orders, PROVIDER))
    for station, entries in enumerate(network.stores.entries):
        listed = slice(*orders.first[station : station + 2])
        worth = np.zeros(CONTENTS)
        worth[orders.content[listed]] = orders.share[listed]
        worth *= orders.weight[station, PROVIDER]
        asked = np.unique(requests.content[served.station == station])
        best = np.sort(worth[asked])[::-1][:room].sum()
        assert sum(worth[entry.content] for entry in entries) == pytest.approx(best)


@given(st.integers(0, 2**32), st.integers(1, 20))
def test_the_own_share_and_the_candidates_to_fetch_are_those_of_a_plain_sort(seed, room):
    random = np.random.default_rng(seed)
    terms, orders, size = random_terms(random), random_orders(random), random.integers(4, size=CONTENTS - 1)
    own_bytes = random.choice([0, room // 2], STATIONS)
    found = standing_orders.with_sizes(orders, terms, PROVIDER, size, np.full(STATIONS, room), own_bytes)
    twin = NaiveCaches(room, terms._replace(allowance_bytes=[]), size)
    twin.begin(found, 0)

    def down_to(depth_bytes, scores):
        ranking = sorted((one for one in scores if scores[one]), key=scores.get, reverse=True)
        return [one for place, one in enumerate(ranking) if size[ranking[:place]].sum() < depth_bytes]

    for station in range(STATIONS):
        worth = {one: twin.share[station, one] * twin.cost(station, one) for one in np.flatnonzero(size)}
        own = down_to(own_bytes[station], worth)
        assert found.own_floor[station] == (worth[own[-1]] if own else 0)
        paying = [one for one in worth if twin.share[station, one] > orders.fetch_share[station]]
        expected = down_to(room, {one: twin.weight(station, one) * worth[one] for one in paying})
        assert found.prefetch[slice(*found.first_prefetch[station : station + 2])].tolist() == expected

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.cache import standing_orders, stores
from edgemarket.kernels.cache.standing_orders import EpochTerms, Orders
from edgemarket.kernels.cache.stores import Changes
from tests.kernels.small_networks import CONTENTS, STATIONS, naive_route, plan_and_requests, simulation

PROVIDER = np.arange(CONTENTS) % 3


def random_terms(random, room):
    each = random.random((4, STATIONS))
    near = (np.arange(STATIONS)[:, None] + [1, 2]) % STATIONS
    lease_bytes = random.multinomial(room, [0.3, 0.3, 0.2, 0.2], STATIONS)[:, :3].copy()
    floor, overlap = random.random((STATIONS, 3)) / 2, random.random((STATIONS, 2))
    return EpochTerms(
        each[0], each[1], near, overlap, each[2] / 3, lease_bytes, floor, random.integers(6, size=STATIONS)
    )


def random_orders(random):
    station, content = np.nonzero(random.random((STATIONS, CONTENTS)) < 0.7)
    first, each = np.searchsorted(station, np.arange(STATIONS + 1)), random.random((3, STATIONS)) / 4
    prefetch = random.integers(CONTENTS, size=3 * STATIONS)
    return Orders(
        first,
        content.copy(),
        random.random(len(content)),
        *each[:2],
        3 * np.arange(STATIONS + 1),
        prefetch,
        each[2],
        random.uniform(0.5, 1, STATIONS),
    )


class NaiveCaches:
    def __init__(self, room, terms, size):
        self.room, self.terms, self.size = room, terms, size
        self.held = [{} for _ in range(STATIONS)]  # From content to its last turn.

    def begin(self, orders, turn):
        self.orders, self.asked, self.share = orders, Counter(), np.zeros((STATIONS, CONTENTS))
        self.share[np.repeat(np.arange(STATIONS), np.diff(orders.first)), orders.content] = orders.share
        for station, left in enumerate(self.terms.allowance_bytes):
            for content in orders.prefetch[3 * station : 3 * station + 3]:
                score = self.score(station, content) - orders.fetch_share[station] * self.cost(
                    station, content
                )
                if content not in self.held[station] and self.size[content] <= left and score > 0:
                    left -= self.size[content] * self.admit(station, content, score, turn, by_right=False)

    def cost(self, station, content):
        return self.terms.byte_s[station] + self.terms.request_s[station] / self.size[content]

    def score(self, station, content):
        terms, asked = self.terms, self.asked[station, content]
        share = self.share[station, content] or self.orders.probation_share[station] * bool(asked)
        part = (
            1 - terms.overlap[station][[content in self.held[other] for other in terms.near[station]]].sum()
        )
        share += asked * self.orders.request_share[station]
        return share * self.cost(station, content) * max(part, terms.least_part[station])

    def is_claimed(self, station, content):
        lease = station, PROVIDER[content]
        return (
            self.terms.lease_bytes[lease] > 0
            and self.share[station, content] * self.cost(station, content)
            >= self.terms.lease_floor[lease] * self.orders.floor_part[station]
        )

    def beyond_lease(self, station, contents, provider):
        claim = sum(
            self.size[one] for one in contents if PROVIDER[one] == provider and self.is_claimed(station, one)
        )
        return claim - self.terms.lease_bytes[station, provider]

    def request(self, station, content, turn):
        self.asked[station, content] += 1
        if content in self.held[station]:
            self.held[station][content] = turn
            return
        fits_lease = self.beyond_lease(station, [*self.held[station], content], PROVIDER[content]) <= 0
        self.admit(
            station,
            content,
            self.score(station, content),
            turn,
            fits_lease and self.is_claimed(station, content),
        )

    def admit(self, station, content, score, turn, by_right):
        kept = dict(self.held[station])
        for one in sorted(kept, key=lambda one: (self.score(station, one), kept[one], one)):
            claimed, own = self.is_claimed(station, one), PROVIDER[one] == PROVIDER[content]
            protected = (
                claimed and not own and self.beyond_lease(station, kept, PROVIDER[one]) < self.size[one]
            )
            weaker = not (own and claimed) if by_right else self.score(station, one) <= score
            if self.size[[*kept, content]].sum() > self.room and weaker and not protected:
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
    terms, network, again = random_terms(random, room), simulation(room), simulation(room)
    twin = NaiveCaches(room, terms, size)
    for first in range(0, 150, 30):
        orders, some = random_orders(random), requests.rows(slice(first, first + 30))
        order_state = standing_orders.begin(network.stores, terms, orders, PROVIDER)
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


@given(st.integers(0, 2**32), st.integers(3, 10))
def test_a_provider_gets_its_room_as_its_contents_are_asked_for_and_never_loses_it_to_another(seed, room):
    random = np.random.default_rng(seed)
    plan, requests = plan_and_requests(random)
    requests = requests._replace(size_bytes=np.ones_like(requests.content))
    terms, orders, network = random_terms(random, room), random_orders(random), simulation(room)
    twin = NaiveCaches(room, terms, np.ones(CONTENTS, np.int64))
    twin.begin(orders, 0)
    order_state = standing_orders.begin(network.stores, terms, orders, PROVIDER)

    def held():
        return [[entry.content for entry in entries] for entries in network.stores.entries]

    for place, content in enumerate(requests.content):
        before = held()
        station = network.serve(
            plan, requests.rows(slice(place, place + 1)), Changes.none(), order_state
        ).station[0]
        for provider in range(3):
            then, now = (twin.beyond_lease(station, caches[station], provider) for caches in (before, held()))
            if provider != PROVIDER[content]:
                assert now >= min(then, 0)
            elif then < 0 and twin.is_claimed(station, content) and content not in before[station]:
                assert now == then + 1

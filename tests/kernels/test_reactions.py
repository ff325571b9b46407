import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from edgemarket.kernels.cache import reactions
from edgemarket.kernels.cache.stores import Changes
from tests.kernels.naive_caches import Lru
from tests.kernels.small_networks import STATIONS, naive_route, plan_and_requests, simulation

draw = numba.njit(lambda seed, request, station: reactions.draw(seed, request, station))


def naive_replay(policy, plan, requests, room, insert_chance):
    caches, served, copies = [Lru(room) for _ in range(STATIONS)], [], []
    for number, _, row, content, size, _ in zip(*requests, strict=True):
        holders = {station for station, cache in enumerate(caches) if content in cache.main}

        def cost(holding, row=row, size=size):
            return naive_route(plan, row, size, holding)[0]

        _, server, spared = naive_route(plan, row, size, holders)
        hit_costs = {
            one: size * plan.price[row, column] * plan.hit_s[row, column]
            for column, one in enumerate(plan.station[row])
            if one >= 0
        }
        covering = {server} | {one for one in hit_costs if hit_costs[one] < cost(set())}
        told = covering & (holders | {server}) if spared else covering
        if policy == "qlru-delta":
            most, told = cost(set()) - min(hit_costs.values()), set()
            for one in covering | (holders & set(plan.tolls.peers[server])):
                gain = (cost(holders - {one}) - cost(holders | {one})) / most if most > 1e-12 else 1
                if draw(7, number, one) < gain * (1 if one in holders else insert_chance):
                    told.add(one)
        for one in told:
            caches[one].request(content, size, number)
        copies += [[number, one, size] for one in told - holders - {server} if size <= room]
        served.append((server, size * spared))
    return served, sorted(copies)


@pytest.mark.parametrize("policy", ["multi-lru", "qlru-delta"])
@given(st.integers(0, 2**32), st.integers(2, 12), st.booleans(), st.sampled_from([0.2, 1.0]))
def test_caches_that_react_together_equal_their_naive_twins(policy, seed, room, with_peers, insert_chance):
    plan, requests = plan_and_requests(np.random.default_rng(seed), with_peers)
    network = simulation(reactive_bytes=room, policy=policy, insert_chance=insert_chance)
    served = network.serve(plan, requests, Changes.none())
    ours = (
        list(zip(served.station, served.cached_bytes, strict=True)),
        sorted(np.vstack(network.copies).tolist()),
    )
    assert ours == naive_replay(policy, plan, requests, room, insert_chance)


@given(st.integers(0, 2**32), st.integers(2, 12))
def test_a_mast_keeps_one_copy_and_a_miss_takes_the_nearest_of_peers_and_partners(seed, room):
    plan, requests = plan_and_requests(np.random.default_rng(seed), with_peers=True)
    peers, nobody = np.array([[1, 2], [0, -1], [3, 0], [2, -1]]), [-1, -1]
    mates, peer_s = np.array([nobody, [1, 3], nobody, [1, 3]]), np.tile([0.4, 1.1], (STATIONS, 1))
    plan = plan._replace(tolls=plan.tolls._replace(peers=peers, peer_s=peer_s, mates=mates))
    served = simulation(reactive_bytes=room).serve(plan, requests, Changes.none())
    caches = [Lru(room) for _ in range(STATIONS)]
    for number, _, row, content, size, _ in zip(*requests, strict=True):
        holders = {station for station, cache in enumerate(caches) if content in cache.main}
        _, server, spared = naive_route(plan, row, size, holders)
        assert (served.station[number], served.cached_bytes[number]) == (server, size * spared)
        place = server if server in (0, 2) else 3 if draw(0, content, 3) < 0.5 else 1
        caches[place].request(content, size, number)


def test_the_draws_are_even():
    assert (
        kstest(
            [draw(0, request, station) for request in range(500) for station in range(4)], "uniform"
        ).pvalue
        > 0.01
    )

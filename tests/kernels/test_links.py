import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.delay import association, congestion, links, serving
from tests.helpers import SMALL, cached, in_campaign, run
from tests.kernels.linked_towns import Town

seeds = st.integers(0, 2**32)
HUB = np.array([0, 0, 1, 0, 1])


def random_network(seed, peer_s):
    random, zones, items = np.random.default_rng(seed), 9, 8
    hit_s = random.uniform(0.1, 1, (zones, len(HUB)))
    station = random.permuted(np.tile(np.arange(len(HUB)), (zones, 1)), axis=1)
    station[::2, 3:] = -1
    miss_s = np.maximum(hit_s, random.uniform(0, 1, len(HUB))[station])
    reach = serving.Reach(random.random(zones), random.integers(2, size=zones), station, hit_s, miss_s)
    size_bits, share = random.uniform(0.2, 5, items), random.random((2, items))
    goods = goods_in(random.random((len(HUB), items)) < 0.3, 1 / size_bits, share, share * size_bits)
    return reach, congestion.prices(random.uniform(0, 0.7, 7)), links.Links(HUB, 2, 0.1, 0.5, peer_s), goods


def goods_in(held, *asked):
    return links.Goods(held, np.array([held[hub == HUB].any(axis=0) for hub in (0, 1)]), *asked)


def plain_costs(reach, price, network, goods):
    """By item: the cost of its requests, each by the cheapest of all ways, and its bits from the origin."""
    cost, missed = np.zeros((2, goods.held.shape[1]))
    for zone, item in np.ndindex(len(reach.taste), len(cost)):
        bits, ways = 1 / goods.requests_per_bit[item], []
        for station, hit_s, miss_s in zip(*(table[zone] for table in reach[2:]), strict=True):
            if station >= 0:
                radio, on_link = bits * price[station], bits * price[5 + HUB[station]] * network.hub_bit_s
                ways.append((radio * miss_s + on_link + network.origin_s, bits))
                ways += [(radio * miss_s + network.peer_s, 0)] * int(goods.in_hub[HUB[station], item])
                if goods.at_partners.size and goods.at_partners[station, item]:
                    ways.append((radio * miss_s + network.partner_s, 0))
                ways += [(radio * hit_s, 0)] * int(goods.held[station, item])
        requests = reach.rate_per_s[zone] * goods.share[reach.taste[zone], item]
        cost[item], missed[item] = (cost[item], missed[item]) + requests * np.array(min(ways))
    return np.array([cost, missed])


@given(seeds, st.sampled_from([0.0, 0.2, 0.9, np.inf]))
def test_every_request_takes_the_cheapest_of_all_ways(seed, peer_s):
    reach, price, network, goods = random_network(seed, peer_s)
    cost, missed = plain_costs(reach, price, network, goods)
    sums, claims = links.follow(reach, price, price, network, goods)
    assert sums.item_waiting == pytest.approx(cost)
    assert claims @ np.append(price, 1) == pytest.approx(cost.sum())
    assert sums.missed_bits.sum() == pytest.approx(missed.sum())


@given(seeds, st.sampled_from([0.0, 0.2, 0.9, np.inf]))
def test_a_copy_gains_its_own_part_and_that_of_a_first_copy_if_no_peer_has_one(seed, peer_s):
    reach, price, network, goods = random_network(seed, peer_s)

    def costs_if(holds):
        held = np.vstack([[holds] * goods.held.shape[1], goods.held[1:]])
        return plain_costs(reach, price, network, goods_in(held, *goods[2:]))

    own = np.array(links.own_gains(reach, price, network, goods))
    first = np.array(links.first_copy_gains(reach, price, network, goods, 0))
    assert own + first * ~goods.held[[1, 3]].any(axis=0) == pytest.approx(costs_if(False) - costs_if(True))


@given(seeds, st.sampled_from([0.1, np.inf]), st.sampled_from([0.2, 0.45]))
def test_a_partners_copy_is_one_more_way_and_its_first_copy_gains_the_difference(seed, peer_s, partner_s):
    reach, price, network, goods = random_network(seed, peer_s)
    network, members = network._replace(partner_s=partner_s), np.array([0, 2])
    lacking = goods_in(links.with_rows(goods.held, members, False), *goods[2:5])
    lacking = lacking._replace(at_partners=np.zeros_like(goods.held))
    having = lacking._replace(at_partners=links.with_rows(lacking.at_partners, members, True))
    before, after = (plain_costs(reach, price, network, one) for one in (lacking, having))
    assert links.follow(reach, price, price, network, having).tally.item_waiting == pytest.approx(after[0])
    gains = links.first_partner_gains(reach, price, network, lacking, members)
    assert np.array(gains) == pytest.approx(before - after)


@given(seeds)
def test_links_that_cost_nothing_route_as_none_do(seed):
    reach, price, network, goods = random_network(seed, np.inf)
    free = network._replace(hub_bit_s=0.0, origin_s=0.0)
    traffic = association.arrange(goods.held, goods.bits, goods.bits.sum(axis=1))
    loads = association.best_response(reach, price[:5], traffic)[:5]
    assert links.follow(reach, price, price, free, goods).claims[:5] == pytest.approx(loads)
    assert (links.coverage(reach, price, free, goods) == serving.coverage(reach, price[:5], goods.held)).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("policy", ["market", "popular"])
def test_the_agents_reach_the_delay_of_the_formula(seed, policy):
    town = Town.random(seed, stations=4, contents=7, equal_sizes=False)
    result = run(town.settings | {"policy": policy}, **town.tables)
    plain_s = town.delays_s(cached(result, (4, 7))[None], steps=2000)[0]
    assert result.summary["mean_delay_s"] == pytest.approx(plain_s, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cases", [25, in_campaign(100)])
def test_with_peers_the_market_is_near_the_best_of_all_placements_and_the_bound_is_below_it(cases):
    gaps = []
    for seed in range(cases):
        town = Town.random(seed)
        ways = town.placements()
        best_s = town.delays_s(ways[town.delays_s(ways, steps=60).argsort()[:8]], steps=1500).min()
        summary = run(town.settings | {"placement.bound_iterations": 100}, **town.tables).summary
        assert summary["lower_bound_s"] <= best_s
        gaps.append(summary["mean_delay_s"] / best_s - 1)
    print(f"above the best: mean {np.mean(gaps):.2%}, worst {max(gaps):.2%}")
    assert min(gaps) > -1e-4
    assert np.mean(gaps) < 0.005
    assert max(gaps) < 0.05


@pytest.mark.parametrize("peer_ms", [None, 100, 9000])
def test_the_bound_allows_for_the_contents_that_a_short_list_leaves_out(peer_ms):
    settings = SMALL | {"contents.count": 3000, "contents.size_mb": 1, "contents.skew": 0.3, "epochs": 1}
    settings |= {"links": {"origin_ms": 2000, "hub_mbps": 50, "hub_size": 2, "peer_ms": peer_ms}}
    short = run(settings | {"demand.shortlist_caches": 0.1, "placement.bound_iterations": 60}).summary
    whole = run(settings | {"demand.shortlist_caches": 100}).summary
    assert 0 < short["lower_bound_s"] <= whole["mean_delay_s"]
    if peer_ms is None:  # With peers the list is never that short.
        assert whole["mean_delay_s"] < short["mean_delay_s"]

from collections import Counter
from ipaddress import ip_address, ip_network
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.briefing.briefer import Routes
from edgemarket.kernels.cache import routing
from edgemarket.kernels.cache.simulation import Requests
from edgemarket.kernels.cache.stores import Changes
from edgemarket.live.steering.plan import Costs, SteeringPlan
from edgemarket.live.steering.selector import CacheSelector, ZoneLocator
from edgemarket.seeds import stable_hash
from tests.kernels.small_networks import STATIONS, simulation


def guide_for(costs, held, operator=None):
    zones, along = costs.zone.max() + 1, np.arange(len(held), dtype=float)
    operator = np.zeros(len(held), int) if operator is None else np.array(operator)
    locator = np.zeros((zones, 2)), np.zeros(zones, int), np.column_stack([along, along]), operator
    SteeringPlan(0, costs, *locator, along, along, 0.0).write(Path("plan.npz"))
    return CacheSelector(SteeringPlan.read(Path("plan.npz")), held)


@pytest.mark.parametrize("seed", range(20))
def test_it_sends_each_user_where_the_simulation_does(seed):
    random, zones = np.random.default_rng(seed), 30
    station = np.array([random.permutation(STATIONS)[:3] for _ in range(zones)])
    station[random.random(zones) < 0.3, -1] = -1
    price, hit_s, more_s, hub_s = 1 + random.random((4, *station.shape))
    tolls = routing.Tolls.none(price, STATIONS)._replace(hub_s=hub_s * (seed % 2), origin_s=20.0 * (seed % 3))
    plan = routing.RouteTable(station, price, hit_s, hit_s + more_s, 0.0, tolls)
    size_bytes, (holder, content) = random.integers(1, 50, 6), np.nonzero(random.random((STATIONS, 6)) < 0.3)
    zone, asked = random.integers(zones, size=200), random.integers(6, size=200)
    requests = Requests(np.arange(200), np.zeros(200), zone, asked, size_bytes[asked], np.zeros(200))
    fill = np.column_stack([0 * holder, holder, content, size_bytes[content], 0 * holder])
    served = simulation(store_bytes=1000).serve(plan, requests, Changes.of(fill))
    held = [{f"/{one}": size_bytes[one] for one in content[holder == row]} for row in range(STATIONS)]
    selector = guide_for(Costs.of(plan, Routes(np.arange(zones), np.ones(zones), price, price, price)), held)
    assert [
        selector.station_for(one, f"/{url}", frozenset()) for one, url in zip(zone, asked, strict=True)
    ] == list(served.station)


def test_a_zones_users_are_split_as_its_routes_are():
    each_s = np.array([[1.0, 2.0], [2.0, 1.0]])
    selector = guide_for(
        Costs(np.array([0, 0]), np.array([0.25, 0.75]), np.array([[0, 1]] * 2), each_s, each_s, 0.0), [{}, {}]
    )
    assert Counter(selector.station_for(0, "/", frozenset()) for _ in range(20_000))[0] == pytest.approx(
        5000, abs=400
    )


def test_the_dead_give_way_to_other_candidates_then_the_operators_nearest_then_anyones():
    each_s = np.array([[1.0, 2.0]])
    costs = Costs(np.array([0]), np.ones(1), np.array([[4, 3]]), each_s, each_s, 0.0)
    selector, dead, in_turn = guide_for(costs, [{}] * 5, operator=[1, 0, 0, 0, 0]), frozenset(), []
    while (station := selector.station_for(0, "/", dead)) is not None:
        in_turn.append(station)
        dead |= {station}
    assert in_turn == [4, 3, 1, 2, 0]


@given(st.integers(0, 10**6), st.sampled_from([10, 300, 1e5]))
def test_a_position_is_in_the_nearest_zone(seed, spread_m):
    random = np.random.default_rng(seed)
    position_m, operator = random.normal(0, 200, (60, 2)), np.arange(60) % 2
    locator = ZoneLocator(position_m, operator)
    for point in random.normal(0, spread_m, (20, 2)):
        away_m, text = np.hypot(*(position_m - point).T), f"{point[0]}, {point[1]}"
        assert locator.zone_of(text, "") == away_m.argmin()
        assert locator.zone_of(f"{text},2", "") == np.where(operator == 1, away_m, np.inf).argmin()
    assert [locator.zone_of(locator.position_of(zone), "") for zone in range(60)] == list(range(60))


@pytest.mark.parametrize("position", ["", "north", "1", "nan,1", "inf,-inf", "1e999,0", "1,2,9", "1,2,1,4"])
def test_with_no_position_the_address_decides(position):
    locator = ZoneLocator(np.arange(2000.0).reshape(-1, 2), np.zeros(1000, int))
    assert locator.zone_of(position, "192.0.2.7") == stable_hash("192.0.2.7") % 1000


@pytest.mark.parametrize("seed", range(5))
def test_an_address_is_in_the_zone_of_its_smallest_network(seed):
    random = np.random.default_rng(seed)
    addresses = [
        ip_address(base) + int(step)
        for base in ("10.0.0.0", "2001:db8::")
        for step in random.integers(2**14, size=100)
    ]
    networks = {
        ip_network((address, address.max_prefixlen - int(random.integers(12))), strict=False): zone
        for zone, address in enumerate(addresses[::5])
    }
    locator = ZoneLocator(
        random.random((50, 2)), np.zeros(50, int), {str(one): zone for one, zone in networks.items()}
    )
    for address in addresses:
        smallest = min(
            (one for one in networks if address in one), key=lambda one: one.num_addresses, default=None
        )
        assert locator.zone_of("", str(address)) == networks.get(smallest, stable_hash(str(address)) % 50)
    assert locator.zone_of("", f"::ffff:{addresses[0]}") == locator.zone_of("", str(addresses[0]))
    assert locator.zone_of(locator.position_of(49), str(addresses[0])) == 49

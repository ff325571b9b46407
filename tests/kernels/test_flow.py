from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plain
from edgemarket.briefing.briefer import Topology
from edgemarket.kernels.delay import association, congestion, serving
from tests.helpers import cached, delay_s, load, reference, run, tables


def reference_tables(case, slots=2, scale=1.0):
    macro = np.array(case["macro"])
    columns = {"tier": np.where(macro, "macro", "small"), "backhaul_mbps": case["backhaul_mbps"]}
    rate = scale * np.array(case["rate_per_s"])
    return tables(case["stations_m"], 10.0 * slots * ~macro, [10] * 8, rate, case["pixels_m"], **columns)


@pytest.mark.parametrize("case", reference("flow"))
@pytest.mark.parametrize(("policy", "key"), [("none", "none"), ("gcc-csa", "gcc")])
def test_reference(case, policy, key):
    result = run({"policy": policy}, **reference_tables(case))
    assert result.summary["mean_delay_s"] == pytest.approx(case[key]["mean_delay_s"], rel=1e-4)
    assert result["loads"]["load"].tolist() == pytest.approx(case[key]["load"], abs=5e-3)
    assert (cached(result, (5, 8)) == case[key]["cached"]).all()


def received_mw(case):
    km = (
        np.maximum(np.linalg.norm(np.array(case["pixels_m"])[:, None] - case["stations_m"], axis=2), 10)
        / 1000
    )
    return 10 ** (
        np.where(case["macro"], 43 - 128.1 - 37.6 * np.log10(km), 33 - 140.7 - 36.7 * np.log10(km)) / 10
    )


def radio_bps(case, activity):
    power = received_mw(case)
    return 1e7 * np.log2(
        1 + power / ((power * activity).sum(axis=1, keepdims=True) - power * activity + 10**-10.4)
    )


@pytest.mark.parametrize("case", reference("flow"))
def test_radio_rates(case):
    assert radio_bps(case, 0.5)[0] == pytest.approx(case["radio_bps_first_pixel"])
    coverage = Topology(load({}, **reference_tables(case))).coverage
    heard = coverage.station[0][coverage.station[0] >= 0]
    assert coverage.rate_bps[0, : len(heard)] == pytest.approx(np.array(case["radio_bps_first_pixel"])[heard])


@given(st.integers(0, 2**32))
def test_the_kernels_agree_with_dense_arrays(seed):
    random, zones, stations, items = np.random.default_rng(seed), 12, 4, 7
    radio = random.uniform(1, 9, (zones, stations))
    backhaul = random.uniform(1, 5, stations)
    held = random.random((stations, items)) < 0.4
    loads = random.uniform(0, 0.8, stations)
    bits = random.random((2, items))
    rate = random.random(zones)
    taste = random.integers(2, size=zones)
    reach = serving.Reach(
        rate, taste, np.tile(np.arange(stations), (zones, 1)), 1 / radio, 1 / np.minimum(radio, backhaul)
    )
    price, traffic = congestion.prices(loads), rate[:, None] * bits[taste]
    response = association.best_response(reach, price, association.arrange(held, bits, bits.sum(axis=1)))
    assert response[:-1] == pytest.approx(
        plain.dense_response(plain.dense_rates(radio, backhaul, held), traffic, loads)
    )

    def cost(own):
        rate_bps = plain.dense_rates(radio, backhaul, np.vstack([[own] * items, held[1:]]))
        return (traffic * (price / rate_bps).min(axis=2)).sum(axis=0)

    def missed(own):
        caches = np.vstack([[own] * items, held[1:]])
        server = (price / plain.dense_rates(radio, backhaul, caches)).argmin(axis=2)
        return (traffic * ~caches[server, np.arange(items)]).sum(axis=0)

    gains = serving.gains(reach, price, held, bits)
    assert gains.saving == pytest.approx(cost(False) - cost(True))
    assert gains.spared == pytest.approx(missed(False) - missed(True))


def test_theorem_2_the_gap_bounds_the_distance_from_the_optimum():
    network = reference_tables(reference("flow")[0], scale=1.6)
    best = delay_s({"policy": "popular", "flow.gap": 1e-10}, **network)
    for gap in (1e-1, 1e-2, 1e-3):
        assert (
            best * (1 - 1e-9)
            <= delay_s({"policy": "popular", "flow.gap": gap}, **network)
            <= best / (1 - gap)
        )


def test_the_papers_fixed_step_reaches_the_same_loads_more_slowly():
    settings = {"policy": "popular", "demand.pixels": 60, "flow.maps": False}
    ours, fixed = (run("qu2018", settings | {"flow.fixed_step": step}).summary for step in (None, 0.5))
    assert fixed["mean_delay_s"] == pytest.approx(ours["mean_delay_s"], rel=2e-5)
    assert ours["details"]["association_iterations"] < fixed["details"]["association_iterations"]


@pytest.mark.parametrize("coupling", ["static", "load"])
def test_theorems_3_and_8_each_greedy_round_lowers_the_cost_in_the_papers_network(coupling):
    settings = {"flow.coupling": coupling, "demand.pixels": 40, "flow.maps": False}
    delays = [delay_s("qu2018", settings | {"stations.cache_mb": 10 * slots}) for slots in range(5)]
    assert all(later < earlier for earlier, later in pairwise(delays))


def test_under_heavy_coupled_load_the_fixed_point_is_right_and_theorem_8_fails():
    """Caches draw users to idle small stations, which then interfere. The theorem assumes that away (Property 4)."""
    case, delays = reference("flow")[0], []
    for slots in (0, 3):
        result = run({"policy": "gcc-csa", "flow.coupling": "load"}, **reference_tables(case, slots))
        loads, held = np.zeros(5), cached(result, (5, 8))
        for step in range(3000):
            rates = plain.dense_rates(radio_bps(case, loads), 1e6 * np.array(case["backhaul_mbps"]), held)
            loads += (
                (plain.dense_response(rates, 8e7 * np.array(case["rate_per_s"]), loads) - loads)
                * 4
                / (step + 8)
            )
        assert result["loads"]["load"].tolist() == pytest.approx(loads, abs=5e-3)
        delays.append(result.summary["mean_delay_s"])
    assert delays[1] > delays[0]


def test_a_nearly_idle_coupled_network_still_reaches_its_fixed_point():
    case, loads = reference("flow")[0], np.zeros(5)
    for _ in range(200):
        rates = plain.dense_rates(
            radio_bps(case, loads), 1e6 * np.array(case["backhaul_mbps"]), np.zeros((5, 8), bool)
        )
        loads = plain.dense_response(rates, 0.01 * 8e7 * np.array(case["rate_per_s"]), loads)
    result = run({"policy": "none", "flow.coupling": "load"}, **reference_tables(case, scale=0.01))
    assert result["loads"]["load"].tolist() == pytest.approx(loads, rel=1e-3)


def coupled_loads(case, held, serving_station, start):
    """Equation (22): the loads that a fixed coverage settles at."""
    loads, traffic = start, 8e7 * np.array(case["rate_per_s"])
    for _ in range(100):
        rates = plain.dense_rates(radio_bps(case, loads), 1e6 * np.array(case["backhaul_mbps"]), held)
        airtime = traffic / np.take_along_axis(rates, serving_station[..., None], 2)[..., 0]
        loads = np.bincount(serving_station.ravel(), airtime.ravel(), 5)
    return loads


@pytest.mark.parametrize("case", reference("flow"))
def test_algorithm_3_chooses_as_equation_22_does_and_propositions_6_and_7_hold(case):
    settings = {"flow.coupling": "load", "policy": "none"}
    empty = np.zeros((5, 8), bool)
    loads = run(settings, **reference_tables(case))["loads"]["load"].to_numpy()
    rates = plain.dense_rates(radio_bps(case, loads), 1e6 * np.array(case["backhaul_mbps"]), empty)
    serving_station = (rates * (1 - loads) ** 2).argmax(axis=2)
    settled = coupled_loads(case, empty, serving_station, loads)
    assert settled == pytest.approx(loads, abs=0.02)  # A fixed point, but for the few pixels that are split.
    chosen = cached(run(settings | {"policy": "gcc-csa"}, **reference_tables(case, slots=1)), (5, 8))
    for station in (2, 3, 4):
        after = [
            coupled_loads(case, np.arange(40).reshape(5, 8) == 8 * station + f, serving_station, settled)
            for f in range(8)
        ]
        assert all((one <= settled + 1e-9).all() for one in after)
        costs = np.array([congestion.flows(one) for one in after])
        assert costs[chosen[station]] == pytest.approx(costs.min(), rel=1e-9)
    assert congestion.flows(coupled_loads(case, chosen, serving_station, settled)) <= congestion.flows(
        settled
    )


def test_balancing_rescues_an_overloaded_start_and_names_what_it_cannot():
    def crowd(rate):
        return tables([(0, 0), (100, 0)], 0, [10], [[rate]], [(45, 0)], backhaul_mbps=5)

    strongest, balanced = (
        run({"policy": policy}, **crowd(0.08)).summary for policy in ("mpc-msa", "mpc-csa")
    )
    assert (strongest["mean_delay_s"], strongest["overloaded"]) == (None, ["0"])
    assert balanced["mean_delay_s"] == pytest.approx(16 / (1 - 0.64), rel=1e-4)
    assert run({}, **crowd(0.2)).summary["overloaded"] == ["0", "1"]


def test_maps_give_the_papers_three_means():
    result = run("qu2018", {"demand.pixels": 50})
    details = result.summary["details"]
    zones = result["zones"]
    coverage = result["coverage"]
    assert coverage.shape == (2500, 50)
    assert (coverage["c1"] != coverage["c50"]).any()
    small = (zones["tier"] == "small").mean()
    mixed = small * details["small_zone_delay_s"] + (1 - small) * details["macro_zone_delay_s"]
    assert 0 < small < 1
    assert details["zone_mean_delay_s"] == pytest.approx(mixed)
    total = 7 * details["macro_backhaul_mbps"] + 10 * details["small_backhaul_mbps"]
    assert total == pytest.approx(17 * 0.003 * 80 * (1 - result.summary["hit_ratio"]))

"""The short cuts for large caches, each beside the long way round, on caches that are small enough for both."""

import gc

import numpy as np
import pytest

from edgemarket.agents.station import items, state
from edgemarket.agents.station.delay import service_area
from edgemarket.agents.station.market import lease_seller
from edgemarket.briefing import by_zone
from edgemarket.briefing.policy import parse_policy
from edgemarket.coordinator import epoch
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy
from edgemarket.kernels.market import vcg
from edgemarket.kernels.market.lots import bundled
from edgemarket.results import recording
from tests.helpers import SMALL, load, run, same_decisions

TOWN = {"stations": {"count": 4, "cache_mb": 30_000}, "contents": {"count": 25_000, "size_mb": 5}}


def test_a_bundle_is_of_one_provider_and_status_and_about_one_worth():
    random = np.random.default_rng(0)
    size, provider, held = (
        random.integers(1, 60, 5000),
        random.integers(3, size=5000),
        random.random(5000) < 0.4,
    )
    density = random.lognormal(size=5000)
    bundle, first = bundled(density * size, size, provider, held, 3, 200)
    assert first.tolist() == np.unique(bundle, return_index=True)[1].tolist()
    assert np.array_equal([provider[first[bundle]], held[first[bundle]]], [provider, held])
    assert np.abs(np.log(density[first[bundle]] / density)).max() < 1 / 16
    assert np.bincount(bundle, size).max() <= 200
    assert len(first) < 1500


@pytest.mark.parametrize(
    "settings",
    [
        {"providers.provider-1.value_of_time": 4, "market.lease_share": 0.8, "market.reserve_price": 1e-3},
        {"stations.backhaul_mbps": 1, "demand.taste": 0},
    ],
)
def test_bundles_cost_the_users_under_a_thousandth(monkeypatch, settings):
    def cost(result):
        waiting_s = [own["waiting_s"] for own in result.summary["providers"].values()]
        return np.dot(waiting_s, [settings.get("providers.provider-1.value_of_time", 1), 1, 1])

    in_bundles = run(TOWN | settings)
    monkeypatch.setattr(lease_seller, "MOST_SINGLE_BLOCKS", np.inf)
    singly = run(TOWN | settings)
    assert len(in_bundles["trades"]) < len(singly["trades"]) / 4
    assert cost(in_bundles) == pytest.approx(cost(singly), rel=1e-3)
    assert cost(in_bundles) < 0.99 * cost(run(TOWN | settings | {"policy": "popular"}))
    assert in_bundles["placement"].groupby("station")["stored_mb"].sum().between(29_800, 30_000.001).all()


def test_the_reserve_is_for_each_block_of_a_bundle(monkeypatch):
    town = TOWN | {"stations.count": 1, "contents.sizes": "equal"}
    with monkeypatch.context() as patch:
        patch.setattr(lease_seller, "MOST_SINGLE_BLOCKS", np.inf)
        free = run(town)["trades"]
        town |= {"market.reserve_price": free["bid"].quantile(0.5)}
        singly = run(town)["trades"]
    assert len(singly) < 0.6 * len(free)
    assert run(town)["trades"]["price"].sum() == pytest.approx(singly["price"].sum(), rel=0.05)


def test_another_partys_scenario_has_no_bundles():
    result = run(TOWN | {"endpoints.theirs": {"address": "127.0.0.1:1", "agents": ["provider/provider-1"]}})
    assert len(result["trades"]) == len(result["placement"])


def test_routing_by_kind_gives_the_same_delays(monkeypatch):
    settings = SMALL | {"policy": "greedy", "stations.backhaul_mbps": 2, "flow.gap": 1e-12}
    one_by_one = run(settings)
    monkeypatch.setattr(service_area, "_MOST_FOLLOWED", 0)
    by_kind = run(settings)
    for key in ("mean_delay_s", "hit_ratio", "backhaul_mbps"):
        assert by_kind.summary[key] == pytest.approx(one_by_one.summary[key], rel=1e-6)
    for name, own in one_by_one.summary["providers"].items():
        assert by_kind.summary["providers"][name] == pytest.approx(own, rel=1e-6)


@pytest.mark.parametrize(
    ("module", "threshold", "value"),
    [
        (epoch, "_MOST_LISTED", 15),
        (recording, "_BATCH_ROWS", 15),
        (vcg, "_WORTH_THREADS", 0),
        (state, "_COMPRESSED_FROM_BYTES", 0),
        (by_zone, "_LONG_SHORTLIST", 0),
    ],
)
def test_batches_threads_and_shared_tables_change_no_decision(monkeypatch, module, threshold, value):
    # An outage makes the agents start again from their snapshots.
    settings = SMALL | {"epochs": 3, "faults.outages": [{"agent": "*/s1", "first_epoch": 2}]}
    expected = run(settings)
    monkeypatch.setattr(module, threshold, value)
    result = run(settings)
    assert result["changes"].equals(expected["changes"])
    assert same_decisions(result, expected)


def test_an_adaptive_reserve_goes_by_blocks_and_not_by_bundles(monkeypatch):
    def paid_in_the_second_epoch():
        town = TOWN | {"stations.count": 1, "epochs": 2, "operators.*.strategy": "adaptive"}
        return run(town | {"operators.*.options.target": 0})["ledger"].groupby("epoch")["amount"].sum()[1]

    in_bundles = paid_in_the_second_epoch()
    monkeypatch.setattr(lease_seller, "MOST_SINGLE_BLOCKS", np.inf)
    assert in_bundles == pytest.approx(paid_in_the_second_epoch(), rel=0.05)


def test_a_cache_keeps_up_with_demand_though_its_link_carries_less_than_a_usual_bundle():
    """The link carries 75 MB in an epoch. A cache's 256th part is 117 MB, and so little gains less than the gap."""
    town = TOWN | {"stations.count": 1, "epochs": 2, "epoch_s": 60, "flow.gap": 0.01, "contents.drift": 1}
    changes = run(town | {"placement.prefetch_price": 0})["changes"]
    assert 10 < changes.loc[changes["epoch"] == 1, "fetch_mb"].sum() < 75


def test_no_table_of_an_epoch_outlives_it():
    def tables():
        return sum(isinstance(one, items.Shortlist) for one in gc.get_objects())

    scenario = load(SMALL)
    gc.collect()
    before = tables()
    with deploy(scenario, LOCAL) as deployment:  # The agents live as long as this.
        run_policy(scenario, parse_policy(scenario), deployment)
        gc.collect()
        assert tables() == before

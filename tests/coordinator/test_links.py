"""Whole runs with hubs, peers and a distant origin."""

import numpy as np
import pytest

import edgemarket
from edgemarket.results.display.headlines import headline
from edgemarket.wire import typed_pb2 as pb
from tests.coordinator.test_market import STEADY, paid
from tests.helpers import LINKS, SMALL, data, in_a_row, load, run, same_decisions, tables, tapped_mail


def copies_by_hub(result):
    """Hubs x contents, in the last epoch."""
    last = result["placement"].query("epoch == epoch.max()").merge(result["stations"])
    return last.groupby(["hub", "content"]).size().unstack(fill_value=0)


@pytest.mark.slow
def test_on_metro_the_market_beats_popular_peers_help_and_storage_is_full():
    market, popular, alone = (
        run("metro", more) for more in ({}, {"policy": "popular"}, {"links.peer_ms": "off"})
    )
    assert market.summary["mean_delay_s"] < min(
        popular.summary["mean_delay_s"], alone.summary["mean_delay_s"]
    )
    assert market["hubs"]["backhaul_mbps"].sum() < popular["hubs"]["backhaul_mbps"].sum()
    stored_mb = market["placement"].pivot_table("stored_mb", "station", "epoch", "sum")
    assert (stored_mb.min(axis=1) / market["stations"].set_index("station")["cache_mb"] > 0.99).all()
    assert market["trades"]["auction"].max() < 29  # The auctions came to rest.


@pytest.mark.slow
def test_metros_equipment_goes_with_ones_own_sites_and_the_defaults_stay_without_it():
    today, usual = (load(name, sites=data("melbourne-sites.csv")) for name in ("metro", "demo"))
    assert (today.stations.backhaul_bps[0], today.settings.flow.bandwidth_mhz) == (1e9, 100)
    assert (usual.stations.backhaul_bps[0], usual.settings.flow.bandwidth_mhz) == (1e7, 10)
    assert (len(today.population.hubs.names), usual.population.hubs) == (13, None)


def test_peers_all_keep_the_head_and_divide_the_middle():
    town = {
        "stations.count": 4,
        "stations.cache_mb": 600,
        "stations.backhaul_mbps": 1000,
        "contents.count": 200,
    }
    town |= {"contents.sizes": "equal", "demand.taste": 0, "links": {"origin_ms": 40, "peer_ms": 20}}
    copies = copies_by_hub(run(town)).iloc[0].reindex([f"c{rank}" for rank in range(1, 201)], fill_value=0)
    assert (copies[:4] == 4).all()
    assert (copies[15:40] == 1).all()
    assert (copies[70:] == 0).all()


def test_one_miss_waits_for_the_radio_the_origin_and_the_hub():
    network = tables([(0, 0)], 0, [1], [[0.25]], [(10, 0)], backhaul_mbps=4)
    result = run({"links": {"origin_ms": 70, "hub_mbps": 8}}, **network)
    assert result.summary["mean_delay_s"] == pytest.approx(2 / (1 - 0.5) + 0.07 + 1 / (1 - 0.25))
    assert result["hubs"]["load"].tolist() == pytest.approx([0.25])


def test_a_hubs_load_travels_as_messages_and_counts_its_prefetch():
    with tapped_mail() as sent:
        result = run(SMALL | LINKS | {"policy": "popular", "contents.drift": 1})
    last = {sender: post.body for _, sender, post in sent if isinstance(post.body, pb.HubReport)}
    hubs = result["hubs"].query("epoch == 1")
    assert (hubs["prefetch_mbps"] > 0).all()
    assert hubs["load"].tolist() == pytest.approx((hubs["backhaul_mbps"] / 20).tolist())
    assert sorted(report.load for report in last.values()) == pytest.approx(sorted(hubs["load"]), rel=1e-2)


def test_users_move_away_from_a_busy_hub_and_one_that_stays_overloaded_is_named():
    def crowd(rate):
        network = tables(in_a_row(2), 0, [1], [[rate]], [(45, 0)], backhaul_mbps=1000, hub=["north", "south"])
        return run({"links.hub_mbps": 1}, **network)

    assert crowd(0.2)["hubs"]["load"].tolist() == pytest.approx([0.8, 0.8], abs=0.01)
    summary = crowd(0.3).summary
    assert summary["mean_delay_s"] is None
    assert summary["overloaded"] == summary["overloaded_hubs"] == ["north", "south"]
    assert "the hub 'north'" in headline(summary)[0]


def test_hubs_are_the_named_ones_then_near_neighbours_and_never_span_operators():
    sites = {"x_m": [0, 900, 10, 500, 510, 0, 15], "y_m": 0, "operator": list("AAAAABB")}
    sites["Hub ID"] = ["east", "east", "", "", "hub-1", "east", ""]
    hubs = load({"links": {"origin_ms": 1, "hub_size": 1}}, sites=sites).population.hubs
    named = [hubs.names[hub] for hub in hubs.of_station]
    assert named == ["A/east", "A/east", "hub-2", "hub-3", "hub-1", "B/east", "hub-4"]
    cropped = load(
        {"links.origin_ms": 1, "stations.crop": {"x_m": 900, "y_m": 0, "radius_m": 395}}, sites=sites
    )
    assert cropped.population.hubs.names == ["east", "hub-1"]


def test_a_hub_with_a_number_for_a_name_is_read_back_as_written():
    run({"links.hub_mbps": 100}, sites={"x_m": [0, 200], "y_m": 0, "hub": ["007", "8"]}, out="out")
    assert edgemarket.read_result("out")["hubs"]["hub"].tolist() == ["007", "8"]


def test_too_many_peers_are_refused():
    with pytest.raises(edgemarket.InputError, match="'hub-1' has 300 stations"):
        run({"stations.count": 300, "links": {"hub_size": 300, "peer_ms": 1}})


def test_a_hub_column_alone_changes_nothing():
    network = tables(in_a_row(2), 2, [1, 1, 1], [[0.1, 0.2, 0.3], [0.3, 0.1, 0.1]])
    plain = run({}, **network)
    network["sites"]["hub"] = ["a", "a"]
    assert same_decisions(run({}, **network), plain)


@pytest.mark.parametrize("policy", ["market", "auction", "gcc-csa", "refined"])
def test_the_decisions_do_not_depend_on_where_agents_live(policy):
    one, many = (run(SMALL | LINKS | {"policy": policy}, actors=actors) for actors in (1, "each"))
    assert same_decisions(one, many)
    assert not one.summary["incidents"]


def test_a_hub_outlives_its_aggregator_and_nobody_fetches_from_a_dead_peer():
    network = tables([(0, 0), (5000, 0)], [1, 0], [1], [[0.0], [0.01]], backhaul_mbps=1000)
    settings = {"epochs": 2, "links": {"origin_ms": 100, "hub_mbps": 100, "peer_ms": 1}}
    result = run(settings | {"faults.outages": [{"agent": "station/*/0", "first_epoch": 1}]}, **network)
    assert result["epochs"]["hit_ratio"].tolist() == [1, 0]
    assert result["hubs"]["load"].tolist() == pytest.approx([0, 0.0008])


def test_under_unchanged_demand_no_cache_changes_and_payments_stay():
    result = run("demo", STEADY | LINKS | {"epochs": 3})
    assert set(result["changes"]["epoch"]) == {0}
    assert paid(result)[0] == pytest.approx(paid(result)[1], rel=0.05)


def test_fast_backhaul_leaves_no_storage_empty():
    result = run({"flow.bandwidth_mhz": 100, "stations.backhaul_mbps": 1000})
    assert np.all(result["placement"].groupby("station")["stored_mb"].sum() > 980)
    assert result["placement"]["station"].nunique() == 10

"""With `actors="each"`, hosts 1 to 4 have a station each, and the later ones an operator or a provider."""

import pytest

import edgemarket
from edgemarket.coordinator.capabilities import Capability, declared
from edgemarket.runtime.host import LocalHosts
from edgemarket.wire import host_pb2
from tests.helpers import LEARNING, SMALL, news_trace, run, same_decisions, saved
from tests.studies.towns import scenario, talks

FIRST_RELEASE = declared(host_pb2.OpenReply(protocol=1))
SECOND_RELEASE = declared(host_pb2.OpenReply(protocol=1, learns=True))
THIRD_RELEASE = declared(host_pb2.OpenReply(protocol=1, learns=True, incremental=True))


def test_each_release_of_host_has_more_capabilities():
    later = {Capability.DEALS, Capability.ASSIGNMENTS, Capability.SCORING}
    today = host_pb2.OpenReply(protocol=1, learns=True, incremental=True, deals=True, own_algorithms=True)
    assert declared(today) == set(Capability)
    assert set(Capability) - THIRD_RELEASE == later
    assert set(Capability) - SECOND_RELEASE == {Capability.INCREMENTAL, *later}
    assert not FIRST_RELEASE


def test_a_server_of_an_earlier_release_is_named_if_it_cannot_play_a_users_algorithm(monkeypatch):
    saved("class Zero:\n    def act(self, seen):\n        return 0 * seen[:, 0]\n", "zero.py")
    monkeypatch.setattr(LocalHosts, "capabilities", {1: THIRD_RELEASE})
    with pytest.raises(edgemarket.RunError, match=r"station/\S+ is of a release that cannot play 'table'"):
        run(SMALL, placement={"station": ["s1"], "content": ["c1"]})
    with pytest.raises(
        edgemarket.RunError, match=r"operator/\S+ is of a release that cannot play 'zero:Zero'"
    ):
        run(LEARNING | {"policy": "zero:Zero"}, trace=news_trace())


def test_with_an_operator_that_knows_only_turns_all_take_turns_and_no_terms_can_be_posted(monkeypatch):
    expected = talks({"sharing.talks": "alternating"})
    monkeypatch.setattr(LocalHosts, "capabilities", {1: THIRD_RELEASE})
    result = talks()
    assert result["offers"].equals(expected["offers"])
    assert [one["cause"].endswith("all took turns") for one in result.summary["incidents"]] == [True]
    with pytest.raises(edgemarket.RunError, match="knows no posted terms"):
        talks({"sharing.talks": "posted"})


def test_a_station_that_knows_no_partners_is_dropped_from_a_deal_on_caches(monkeypatch):
    monkeypatch.setattr(LocalHosts, "capabilities", {2: THIRD_RELEASE})
    deal = scenario({"sharing.groups": [["A", "B"]], "sharing.form": "caches"})
    (dropped,) = edgemarket.run(deal, runtime="local", actors="each").summary["losses"]
    assert len(dropped["agents"]) == 1
    assert "knows no partners' caches" in dropped["cause"]


def test_with_a_station_that_cannot_send_changes_bids_still_weigh_and_hits_are_billed(monkeypatch):
    settings, trace = LEARNING | {"providers.provider-1.value_of_time": 10}, news_trace()
    expected = run(settings, trace=trace)
    monkeypatch.setattr(LocalHosts, "capabilities", {2: SECOND_RELEASE})
    result = run(settings, trace=trace, actors="each")
    assert {one["cause"].partition(", ")[2] for one in result.summary["incidents"]} == {
        "so all stations sent whole orders"
    }
    assert result.summary["control_mb"] > 2 * expected.summary["control_mb"]
    assert result.summary["waiting_cost"] == pytest.approx(expected.summary["waiting_cost"], rel=0.03)
    assert result["ledger"]["amount"].sum() > 0


@pytest.mark.parametrize(("host", "agent"), [(2, "station/operator-1/s2"), (1, "operator/operator-1")])
def test_with_a_seller_of_the_first_release_storage_is_sold_slot_by_slot(monkeypatch, host, agent):
    expected = run(SMALL | {"policy": "auction", "epochs": 1})["trades"]
    monkeypatch.setattr(LocalHosts, "capabilities", {host: FIRST_RELEASE})
    result = run(SMALL, actors="each" if host == 2 else 1)
    assert result["trades"].query("epoch == 0").equals(expected)
    incidents = [(one["agent"], "slot by slot" in one["cause"]) for one in result.summary["incidents"]]
    assert incidents == [(agent, True)] * 2
    assert "call_leases" not in set(result["messages"]["kind"])


def test_a_provider_of_the_first_release_changes_nothing(monkeypatch):
    expected = run(SMALL | {"links.origin_ms": 30})
    monkeypatch.setattr(LocalHosts, "capabilities", {6: FIRST_RELEASE})
    result = run(SMALL | {"links.origin_ms": 30}, actors="each")
    assert not result.summary["incidents"]
    assert same_decisions(result, expected)


def test_a_station_that_knows_no_links_is_dropped(monkeypatch):
    monkeypatch.setattr(LocalHosts, "capabilities", {2: FIRST_RELEASE})
    (incident,) = run(SMALL | {"links.origin_ms": 30}, actors="each").summary["incidents"]
    assert incident["agent"].endswith("/s2")
    assert "knows no links" in incident["cause"]


def test_stations_that_cannot_learn_are_given_a_forecast(monkeypatch):
    monkeypatch.setattr(LocalHosts, "capabilities", {1: FIRST_RELEASE})
    result = run(LEARNING, trace=news_trace())
    assert "cannot learn" in result.summary["incidents"][0]["cause"]
    assert "counts" not in set(result["messages"]["kind"])
    assert len(result["placement"])

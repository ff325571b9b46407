"""Faults in one process. test_lost_hosts.py loses hosts at every round, and test_kills.py kills real ones."""

import pytest

import edgemarket
from edgemarket.runtime.host import HostLost, LocalHosts, Loss
from tests.helpers import MARKET, STEP, run


@pytest.mark.parametrize("model", ["flow", "overlap", "queue", "cluster", "coded"])
def test_a_dead_stations_users_move_and_nobody_pays_for_it(model):
    settings = MARKET | {"epochs": 3, "model": model}
    outage = {"agent": "station/*/s2", "first_epoch": 1, "return_epoch": 2}
    whole, broken = run(settings), run(settings | {"faults.outages": [outage]})
    assert broken.summary["failed_agents"] == ["station/operator-1/s2"]
    assert broken["epochs"]["requests"].tolist() == pytest.approx(whole["epochs"]["requests"].tolist())
    assert all(
        1 not in set(broken[table].query("station == 's2'")["epoch"]) for table in ("trades", "placement")
    )
    back = broken["changes"].query("station == 's2' and epoch == 2")
    assert back["fetch_mb"].sum() > 200
    assert not back["evict_mb"].any()


def test_with_its_operator_down_a_station_sells_nothing_and_still_caches():
    result = run(MARKET | {"faults.outages": [{"agent": "operator/*", "first_epoch": 1}]})
    assert set(result["trades"]["epoch"]) == {0}
    assert set(result["placement"]["epoch"]) == {0, 1}


def test_a_host_that_stays_silent_is_dropped(monkeypatch):
    def step(hosts, requests):
        if 2 in requests:
            raise HostLost([2], "no answer", Loss.SILENT)
        return STEP(hosts, requests)

    monkeypatch.setattr(LocalHosts, "step", step)
    result = run(MARKET, actors="each")
    assert result.summary["failed_agents"] == ["station/operator-1/s2"]
    assert "s2" not in set(result["trades"]["station"])
    assert "no answer" in result.summary["incidents"][0]["cause"]


def test_hosts_that_keep_dying_leave_their_cause(monkeypatch):
    def step(hosts, requests):
        raise HostLost(requests, "its fuse blew")

    monkeypatch.setattr(LocalHosts, "step", step)
    with pytest.raises(edgemarket.RunError, match=r"Every station is down.*its fuse blew"):
        run(MARKET, actors=2)

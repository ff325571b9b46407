"""Faults in one process. test_kills.py does the same to real ones."""

from pathlib import Path

import numpy as np
import pytest

import edgemarket
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runtime.hosts import HostLost, LocalHosts, Loss
from tests.helpers import ROOT, SMALL, decisions, load, run, same_decisions

MARKET = SMALL | {"market.block_mb": 60, "market.replacement_fee": 1, "operators.*.strategy": "adaptive"}
STEP = LocalHosts.step


@pytest.mark.parametrize("seed", range(40))
def test_loss_delay_duplication_and_reordering_change_nothing(seed):
    settings = MARKET | {"seed": seed, "model": ["flow", "overlap", "queue", "cluster"][seed % 4]}
    chances = dict(
        zip(("loss", "delay", "duplication"), np.random.default_rng(seed).uniform(0.05, 0.5, 3), strict=True)
    )
    troubled = run(settings | {"faults": chances}, actors=2 + seed % 6)
    assert troubled.summary["resends"] > 0
    assert same_decisions(troubled, run(settings))


@pytest.mark.parametrize("seed", range(10))
def test_a_host_lost_at_any_round_changes_nothing(monkeypatch, seed):
    source = ROOT / "examples/patient.toml"
    settings = {"market.block_mb": 200, "operators.*.strategy": "adaptive"}
    expected, calls = run(source, settings), iter(range(10**6))
    deaths = set(np.random.default_rng(seed).choice(expected.summary["rounds"], 3, replace=False))

    def step(hosts, requests):
        replies = STEP(hosts, requests)
        if next(calls) in deaths:
            raise HostLost([1], "killed")
        return replies

    monkeypatch.setattr(LocalHosts, "step", step)
    result = run(source, settings, actors=3)
    assert result.summary["restarts"] == 3
    assert same_decisions(result, expected)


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


@pytest.fixture
def interrupted(monkeypatch):
    """A run of three epochs that stopped after its second checkpoint."""
    scenario, save = load(MARKET | {"epochs": 3}), Checkpoints.save

    def save_then_stop(checkpoints, record):
        save(checkpoints, record)
        if record.epoch == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", save_then_stop)
        edgemarket.run(scenario, runtime="local", out="run")
    return scenario


def resume(scenario):
    return edgemarket.run(scenario, runtime="local", out="run", resume=True)


def test_a_resumed_run_books_every_trade_once(interrupted):
    for path in Path("run/checkpoints").iterdir():
        assert all(array.dtype != object for array in np.load(path, allow_pickle=False).values())
    assert resume(interrupted).summary == resume(interrupted).summary
    edgemarket.run(interrupted, runtime="local", out="whole")
    assert decisions("run") == decisions("whole")
    assert not Path("run/checkpoints").exists()


def test_a_changed_scenario_is_refused_by_key(interrupted):
    with pytest.raises(edgemarket.InputError, match=r"market.reserve_price was 0.0 and is now 2.0"):
        resume(interrupted.changed({"market.reserve_price": 2}))
    with pytest.raises(edgemarket.InputError, match=r"not empty.*--resume"):
        edgemarket.run(interrupted, runtime="local", out="run")
    assert resume(interrupted).summary["epochs"] == 3


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-1], lambda b: b"", lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]]
)
def test_a_damaged_checkpoint_is_refused_by_name(interrupted, damage):
    path = Path("run/checkpoints/market.00001.npz")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(edgemarket.InputError, match=r"market.00001.npz is damaged"):
        resume(interrupted)

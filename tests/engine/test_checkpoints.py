import json
from pathlib import Path

import numpy as np
import pytest

import edgemarket
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy
from edgemarket.wire.mail import STATION
from tests.helpers import MARKET, ROOT, decisions, load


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


def test_a_checkpoint_of_the_first_release_is_written_back_as_it_was():
    """So format 1 is still what is written, whatever a record's fields come to be called."""
    old = ROOT / "tests/formats/1/replay-stopped/checkpoints"
    saved = Checkpoints(old, "hybrid")
    for record in map(saved.load, range(saved.epochs)):
        Checkpoints(Path("new"), "hybrid").save(record)
    for path in old.iterdir():
        before, after = (dict(np.load(folder / path.name)) for folder in (old, Path("new")))
        then, now = (json.loads(arrays.pop("facts").tobytes()) for arrays in (before, after))
        assert now["facts"].pop("timed_fetches") is False
        now["facts"]["statements"] = [row[:3] for row in now["facts"]["statements"]]  # New columns come last.
        assert now == then
        after = {name: after[name] for name in before}  # New arrays may come beside them.
        assert {name: array.dtype for name, array in after.items()} == {n: a.dtype for n, a in before.items()}
        np.testing.assert_equal(after, before)


def test_a_record_comes_back_whole():
    Path("mine.py").write_text("class Faulty:\n    def bid(self, offer):\n        return 1 / 0\n")
    scenario = load(
        MARKET | {"providers.provider-1.strategy": "mine:Faulty", "placement.bound_iterations": 2}
    )
    with deploy(scenario, LOCAL) as deployment:
        deployment.drop_list.drop([STATION], 1, "it was unplugged")
        record = run_policy(scenario, parse_policy(scenario, "market"), deployment, Path("saved")).records[-1]
    assert all([record.incidents, record.dropped, record.statements, record.least_waiting, record.snapshots])
    np.testing.assert_equal(vars(Checkpoints(Path("saved"), "market").load(record.epoch)), vars(record))

"""Which trial runs talks need, and when they are taken from disk."""

import os
from pathlib import Path

import pandas as pd
import pytest

from edgemarket.engine.deployment import LOCAL
from edgemarket.studies.negotiation import trial_store
from edgemarket.studies.negotiation.coalitions import Trials, before_sharing
from edgemarket.studies.negotiation.trials import Option, Trial, run_trial
from tests.helpers import saved
from tests.studies.towns import scenario, talks, town

PAIR = town("AB")


def kept():
    return sorted(Path(os.environ["XDG_STATE_HOME"]).rglob("*.npz"))


def afresh(*arguments):
    for path in kept():
        path.unlink()
    return talks(*arguments)


@pytest.mark.parametrize(
    "change",
    [
        {"operators.A.patience": 0.5, "operators.B.deadline": 3, "sharing.close_enough": 0.1},
        {
            "operators.A.sharing_cost": 7,
            "operators.*.cache_cost_per_month": 9,
            "operators.B.value_of_time": 2,
        },
        {"sharing.talks": "posted", "sharing.posted.sharing_cost": 1},
    ],
)
def test_other_terms_need_no_run_and_give_what_new_runs_would(change):
    first = talks({}, PAIR).summary["trials"]
    again = talks(change, PAIR)
    assert again.summary["trials"] == {"ran": 0, "reused": first["ran"]}
    assert again["operators"].equals(afresh(change, PAIR)["operators"])


@pytest.mark.parametrize(
    ("change", "tables"),
    [
        ({"stations.cache_mb": 40}, {}),
        ({"operators.A.backhaul_cost_per_gb": 500}, {}),
        ({"operators.A.reserve_price": 400}, {}),
        ({"operators.A.bandwidth_mhz": 3}, {}),
        ({"providers.*.value_of_time": 3}, {}),
        ({"sharing.sites": ["s01", "s11"]}, {}),
        ({}, {"demand": PAIR["demand"].assign(rate_per_s=0.9 * PAIR["demand"]["rate_per_s"])}),
    ],
)
def test_what_bears_on_a_run_is_never_answered_from_an_old_one(change, tables):
    first, second = talks({}, PAIR)["operators"], talks(change, PAIR | tables)["operators"]
    assert not second.equals(first)
    assert second.equals(afresh(change, PAIR | tables)["operators"])


def test_nor_is_an_edited_policy():
    for sign in "+-":
        saved(
            f"class Mine:\n    def score(self, view):\n        return 9 {sign} view.popularity\n", "mine.py"
        )
        assert talks({"policy": "mine:Mine"}, PAIR).summary["trials"]["reused"] == 0


def test_damaged_files_and_a_store_that_cannot_be_written_cost_only_runs(monkeypatch):
    first = talks({}, PAIR)
    for path, content in zip(kept(), [b"", b"PK", kept()[2].read_bytes()[:300]], strict=False):
        path.write_bytes(content)
    again = talks({}, PAIR)
    monkeypatch.setenv("XDG_STATE_HOME", str(saved("a file, and no folder").resolve()))
    assert again.summary["trials"]["ran"] == 3
    assert first["operators"].equals(again["operators"])
    assert first["operators"].equals(talks({}, PAIR)["operators"])


def test_the_store_keeps_to_its_size(monkeypatch):
    monkeypatch.setattr(trial_store, "_MOST_BYTES", 6000)
    talks({}, PAIR)
    assert 0 < sum(path.stat().st_size for path in kept()) <= 6000


@pytest.mark.parametrize("form", ["radios", "both"])
def test_parts_that_do_not_touch_are_run_once_and_add_up_to_a_run_of_the_whole(form):
    """A and B are in one town, and C and D in another."""
    near, far = PAIR, town("CD")
    for name in ("sites", "demand"):
        far[name] = far[name].assign(x_m=far[name]["x_m"] + 20_000)
    far["sites"]["id"] += "-far"
    tables = near | {name: pd.concat([near[name], far[name]]) for name in ("sites", "demand")}
    both_towns, whole = before_sharing(scenario({"policy": "popular"}, tables)), Trial(0b1111, Option(form))
    with Trials(both_towns, LOCAL) as trials:
        trials.prepare([Trial(mask, Option(form)) for mask in range(1, 16)])
    assert trials.ran == 4 + 2
    assert trials.result(whole).waiting_s == pytest.approx(run_trial((both_towns, whole)).waiting_s, rel=1e-3)

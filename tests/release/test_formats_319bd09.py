"""tests/formats/1-319bd09 was written by that release, and is never written again.

Its paths were made relative. Reports and plots are left out, and so are the live run's token, process ids, error logs
and nginx configuration.
"""

import json
import re
import shutil
import socket
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgemarket
from tests.helpers import ROOT, cli
from tests.live.sidecar.servers import need_nginx
from tests.release.decisions import check_arithmetic
from tests.release.live_command import origin_server
from tests.release.surface import printed_by

STORED = ROOT / "tests/formats/1-319bd09"
FINISHED = ["learning-finished", "metro-finished", "negotiation", "comparison", "sweep", "service"]
# Clock time, and the size of messages, which grows with each new field.
MAY_DIFFER = ["control_s", "startup_s", "coordinator_s", "bytes"]
MAY_DIFFER += ["least_core"]  # That release gave an arbitrary point of it.


@pytest.fixture(autouse=True)
def _in_a_copy(monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, "old"))


def assert_holds(today, stored, path="summary"):
    """Every stored value is still there. There may be more keys, and the assumptions may be worded anew."""
    if isinstance(stored, dict):
        for key in stored.keys() - {*MAY_DIFFER, "assumptions", "tables", "charts"}:
            assert_holds(today[key], stored[key], f"{path}.{key}")
    elif isinstance(stored, list):
        for one, other in zip(today, stored, strict=True):
            assert_holds(one, other, path)
    else:
        assert today == stored, path


def assert_same_result(folder, stored_folder):
    check_arithmetic()
    today, stored = edgemarket.read_result(folder), edgemarket.read_result(stored_folder)
    for name, table in stored.tables.items():
        columns = [column for column in table if column not in MAY_DIFFER]
        pd.testing.assert_frame_equal(today[name][columns], table[columns], check_exact=True, obj=name)
    assert_holds(today.summary, stored.summary)


@pytest.mark.parametrize("folder", FINISHED)
def test_a_stored_result_opens_whole_and_gets_its_report(folder):
    result, summary = edgemarket.read_result(folder), json.loads(Path(folder, "summary.json").read_text())
    assert result.summary.items() >= summary.items()
    for name in summary["tables"]:
        header, *rows = Path(folder, f"{name}.csv").read_text().splitlines()
        assert set(header.split(",")) <= set(result[name])
        assert len(result[name]) == len(rows)
    printed_by(f"report {folder}")
    assert "<img" in Path(folder, "report.html").read_text()


def resumed_run(name, source):
    """Both stopped after two epochs of `market`, and before their baselines."""
    folder = f"{name}-stopped"
    with np.load(f"{folder}/checkpoints/market.00001.npz") as checkpoint:
        took_s = json.loads(checkpoint["facts"].tobytes())["facts"]["control_s"]
    resumed = edgemarket.run(source, runtime="local", out=folder, resume=True)
    assert resumed["epochs"]["control_s"][1] == took_s  # So that epoch was not run again.
    return resumed


def test_a_stopped_run_goes_on_to_the_result_of_one_that_was_never_stopped():
    resumed_run("metro", "metro-stopped/scenario.json")
    assert_same_result("metro-stopped", "metro-finished")


def test_a_stopped_learning_run_keeps_its_epochs_and_goes_on_from_what_it_learned():
    """Its later epochs sell priority, where that release sold room."""
    check_arithmetic()
    resumed_run("learning", "learning.toml")
    today, stored = (edgemarket.read_result(f"learning-{state}") for state in ("stopped", "finished"))
    for name in ("placement", "changes", "trades", "ledger", "loads", "learning"):
        last = 2 if name == "placement" else 1  # That table has what an epoch starts with.
        earlier = (table[table["epoch"] <= last] for table in (today[name][list(stored[name])], stored[name]))
        pd.testing.assert_frame_equal(*earlier, check_exact=True, obj=name)
    assert today["trades"].query("epoch == 2")["price"].sum() > 0
    assert today.summary["mean_delay_s"] == pytest.approx(stored.summary["mean_delay_s"], rel=0.05)
    for name, figures in stored.summary["baselines"].items():
        assert_holds(today.summary["baselines"][name], figures)


def test_stored_talks_repeat_from_their_scenario():
    edgemarket.negotiate("negotiation/scenario.json", runtime="local", out="again")
    assert_same_result("again", "negotiation")
    today, stored = (edgemarket.read_result(folder)["operators"] for folder in ("again", "negotiation"))
    assert today["least_core"].equals(today["nucleolus"])
    assert today["least_core"].sum() == pytest.approx(stored["least_core"].sum())


def test_a_stored_agreement_applies():
    talks = edgemarket.read_result("negotiation").summary
    summary = json.loads(printed_by("run talks.toml --agreement=negotiation --runtime=local --out=shared"))
    for name, position in talks["operators"].items():
        assert summary["operators"][name]["transfer"] == pytest.approx(position["transfer"])
        assert position["transfer"]


def test_a_stored_sweep_knows_its_cases():
    stored = edgemarket.read_result("sweep")["results"]
    assert json.loads(printed_by("sweep grid.toml --runtime=local --out=sweep"))["ran"] == 0
    assert edgemarket.read_result("sweep")["results"][list(stored)].equals(stored)


def give_the_caches_free_ports(path):
    """A resumed run listens where it did before, and here those ports may be another program's."""
    with ExitStack() as stack:

        def free_port(_):
            return str(stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1])

        path.write_text(re.sub(r'(?<=127\.0\.0\.1:)\d+|(?<="inner_port": )\d+', free_port, path.read_text()))


def as_if_never_copied(cache):
    """A sidecar knows its log by the inode, and would read a copy from the start."""
    tally = json.loads((cache / "tally.json").read_text())
    tally["position"][0] = (cache / "access.log").stat().st_ino
    (cache / "tally.json").write_text(json.dumps(tally))


@pytest.fixture(scope="module")
def live_results(tmp_path_factory):
    """As it was stored, after Ctrl-C in its fourth epoch; and after one more epoch, with no users."""
    need_nginx()
    folder = shutil.copytree(STORED / "service", tmp_path_factory.mktemp("live") / "service")
    give_the_caches_free_ports(folder / "live/caches.json")
    for cache in (folder / "live/caches").iterdir():
        as_if_never_copied(cache)
    flags = ["--listen=127.0.0.1:0", "--start-caches", "--runtime=local", "--set=epochs=5", "--resume"]
    with origin_server(18319) as origin:  # A run is resumed only with the origin that it had.
        cli("live", "service/scenario.json", f"--origin={origin}", "--out=service", *flags, cwd=folder.parent)
    return edgemarket.read_result(STORED / "service"), edgemarket.read_result(folder)


@pytest.mark.processes
def test_a_stopped_live_run_goes_on_with_its_copies_and_what_it_learned(live_results):
    stored, resumed = live_results
    assert resumed.summary["epochs"] == 5
    for name, table in stored.tables.items():
        assert resumed[name].head(len(table))[list(table)].equals(table), name
    assert len(resumed["placement"].query("epoch == 4")) == len(list(STORED.glob("service/**/copies/*/*")))
    # Nobody asked for anything, so only what was learned before can have been sold.
    assert len(resumed["trades"].query("epoch == 4"))
    assert resumed["ledger_totals"]["amount"].sum() == pytest.approx(resumed["ledger"]["amount"].sum())
    for key in ("requests", "hits", "served_mb"):
        assert resumed.summary[key] == pytest.approx(stored.summary[key])

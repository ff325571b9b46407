"""Each folder in tests/formats was written by a release, and is never written again."""

import json
import shutil
from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine.deployment import Launch
from edgemarket.report.page import write_report
from edgemarket.studies.sweep import read_sweep, sweep
from tests.helpers import ROOT, cli_json, load
from tests.live.sidecar.servers import need_nginx


@pytest.fixture(autouse=True)
def _in_a_copy(monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/1", "old"))


@pytest.mark.parametrize("folder", ["finished", "replay-finished", "negotiation", "sweep"])
def test_a_stored_result_opens_whole_and_gets_its_report(folder):
    result = edgemarket.read_result(folder)
    assert result.summary.items() >= json.loads(Path(folder, "summary.json").read_text()).items()
    for path in Path(folder).glob("*.csv"):
        header, *rows = path.read_text().splitlines()
        assert set(header.split(",")) <= set(result[path.stem])
        assert len(result[path.stem]) == len(rows)
    assert "<img" in write_report(result, Path(folder)).read_text()


@pytest.mark.parametrize(
    ("folder", "stations"), [("finished", 2), ("replay-finished", 3), ("negotiation", 4)]
)
def test_a_stored_scenario_loads(folder, stations):
    assert len(edgemarket.load_scenario(f"{folder}/scenario.json").stations) == stations


def test_a_stopped_run_goes_on_from_its_checkpoint():
    resumed = edgemarket.run(load("scenario.toml"), runtime="local", out="stopped", resume=True)
    stored = edgemarket.read_result("finished")["trades"].query("epoch == 0")
    assert edgemarket.read_result("stopped")["trades"].query("epoch == 0")[list(stored)].equals(stored)
    assert set(resumed["placement"]["epoch"]) == {0, 1}


def test_checkpoints_alone_give_back_every_table():
    """This run stopped after its last epoch. It has a trace, maps and an outage, so it uses all that a record holds."""
    edgemarket.run("replay.toml", runtime="local", out="replay-stopped", resume=True)
    resumed, stored = (edgemarket.read_result(f"replay-{state}") for state in ("stopped", "finished"))
    # The first release left prefetch out of this one column, and gave the forecast's misses.
    del stored["stations"]["backhaul_used_mbps"]
    assert resumed["stations"]["backhaul_used_mbps"].sum() == pytest.approx(stored.summary["backhaul_mbps"])
    # Nor did it count what the reactive part of a cache replaced.
    assert (resumed["epochs"]["replaced_share"] > stored["epochs"].pop("replaced_share")).all()
    for name, table in stored.tables.items():
        assert resumed[name][list(table)].equals(table), name
    for key in ("mean_delay_s", "failed_agents", "rounds", "messages", "control_s"):
        assert resumed.summary[key] == stored.summary[key]


def test_a_stored_agreement_applies():
    talks = edgemarket.read_result("negotiation").summary
    operators = edgemarket.run(load("talks.toml", talks["agreement"]), runtime="local").summary["operators"]
    for name, position in talks["operators"].items():
        assert operators[name]["transfer"] == pytest.approx(position["transfer"])
        assert position["transfer"]


def test_a_stored_sweep_knows_its_cases():
    stored = edgemarket.read_result("sweep")["results"]
    assert sweep(read_sweep(Path("grid.toml"), {}), Launch("local", out=Path("sweep"))).summary["ran"] == 0
    assert edgemarket.read_result("sweep")["results"][list(stored)].equals(stored)


def test_what_was_stored_of_unmerged_rows_keeps_its_network(monkeypatch):
    """The first release made 15 stations of one operator from this list, and a mean delay of 72.2047 s."""
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/1-sectors", "sectors"))
    assert len(edgemarket.load_scenario("scenario.toml").stations) == 3
    resumed = edgemarket.run("scenario.toml", runtime="local", out="stopped", resume=True)
    repeated = edgemarket.run("stopped/scenario.json", runtime="local", out="again")
    for result in (resumed, repeated, edgemarket.run("again/scenario.json", runtime="local")):
        assert (result.summary["stations"], list(result.summary["operators"])) == (15, ["operator-1"])
        assert result.summary["mean_delay_s"] == pytest.approx(72.2047270252983)
        assert any("jam each other" in note for note in result.summary["assumptions"])
    assert len(edgemarket.load_scenario("stopped/scenario.json", {"stations.merge_m": 8}).stations) == 3


@pytest.fixture
def _in_rows_as_listed(monkeypatch):
    """319bd09 wrote these from tables that are in no order."""
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/1-rows", "rows"))


@pytest.mark.usefixtures("_in_rows_as_listed")
def test_a_run_of_unsorted_rows_keeps_its_numbering():
    with pytest.raises(edgemarket.InputError, match="keep_row_order was True and is now False"):
        chosen = edgemarket.load_scenario("scenario.toml", {"keep_row_order": False})
        edgemarket.run(chosen, runtime="local", out="stopped", resume=True)
    resumed = edgemarket.run("scenario.toml", runtime="local", out="stopped", resume=True)
    repeated = edgemarket.run("stopped/scenario.json", runtime="local", out="again")
    for result in (resumed, repeated, edgemarket.run("again/scenario.json", runtime="local")):
        held = (
            result["placement"].query("epoch == 1").sort_values("content").groupby("station")["content"].sum()
        )
        assert held.to_dict() == {
            "harbour": "acgh",
            "mill": "bd",
            "park": "ah",
            "school": "bfh",
            "station": "h",
        }
        assert result.summary["mean_delay_s"] == pytest.approx(27.92640130019189)
    stations = edgemarket.load_scenario("stopped/scenario.json", {"keep_row_order": False}).stations
    assert stations.ids[:2] == ["mill", "park"]


@pytest.mark.usefixtures("_in_rows_as_listed")
def test_a_sweep_of_unsorted_rows_keeps_its_numbering():
    plan = read_sweep(Path("grid.toml"), {"policy": "popular,gcc-csa"})
    for ran in (1, 0):
        result = sweep(plan, Launch("local", out=Path("sweep")))
        assert result.summary["ran"] == ran
        assert result["results"]["mean_delay_s"].tolist() == pytest.approx(
            [27.71894840624706, 27.92640130019189]
        )


@pytest.mark.processes
def test_a_stopped_live_run_goes_on(monkeypatch):
    """Its caches' folders are left out, so they start empty."""
    need_nginx()
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/1-live", Path("live/service")).parent)
    stored = edgemarket.read_result("service")
    flags = ["--origin=http://127.0.0.1:8000", "--listen=127.0.0.1:0", "--start-caches", "--runtime=local"]
    summary = cli_json("live", "service/scenario.json", *flags, "--set=epochs=4", "--out=service", "--resume")
    assert (summary["epochs"], summary["hits"]) == (4, stored.summary["hits"])
    resumed = edgemarket.read_result("service")
    for name, table in stored.tables.items():
        assert resumed[name].head(len(table)).equals(table), name
    # Nobody asked for anything, so only what was learned before can have been sold.
    assert len(resumed["trades"].query("epoch == 3"))

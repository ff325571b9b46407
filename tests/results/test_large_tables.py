from pathlib import Path

import pandas as pd
import pytest

import edgemarket
from edgemarket import api, arrays
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.report.station_map import map_data
from edgemarket.results import folder, large_tables, listings, record
from tests.helpers import MARKET, load, run

SITES = {"id": ["=1+1", "'quoted", "007", "NA"], "x_m": [0, 100, 200, 300], "y_m": [0] * 4}
TOWN = MARKET | {"epochs": 3}
LISTINGS = ("placement", "changes", "trades")


@pytest.fixture
def usual(monkeypatch):
    """The run with small tables. After it, ten rows are many."""
    monkeypatch.setattr(api, "_reported", lambda result: result)  # Plots are slow.
    result = run(TOWN, sites=SITES, out="usual")
    for module in (large_tables, folder):
        monkeypatch.setattr(module, "MOST_CSV_ROWS", 10)
    monkeypatch.setattr(listings, "_PIECE_ROWS", 7)
    monkeypatch.setattr(record, "_MOST_ROWS", 10)
    monkeypatch.setattr(arrays, "_MANY_TO_NARROW", 10)
    return result


def assert_same_tables(result, expected):
    assert list(result.tables) == list(expected.tables)
    for name in set(expected.tables) - {"epochs"}:
        pd.testing.assert_frame_equal(result[name], expected[name], check_exact=name != "ledger")


def test_large_tables_are_parquet_and_read_as_the_small_ones_are(usual):
    result = run(TOWN, sites=SITES, out="large")
    for name in (*LISTINGS, "loads"):
        assert [path.suffix for path in Path("large").glob(f"{name}.*")] == [".parquet"]
    assert Path("large/stations.csv").read_text() == Path("usual/stations.csv").read_text()
    assert_same_tables(result, usual)
    assert_same_tables(edgemarket.read_result("large"), usual)
    for key in ("mean_delay_s", "prefetch_mb", "replaced_share", "backhaul_mbps"):
        assert result.summary[key] == usual.summary[key]
    assert "large_tables" not in usual.summary


def test_a_key_keeps_large_tables_as_the_same_csv(usual):
    run(TOWN | {"large_tables": "csv"}, sites=SITES, out="large")
    assert not list(Path("large").glob("*.parquet"))
    for name in (*LISTINGS, "loads"):
        assert Path(f"large/{name}.csv").read_bytes() == Path(f"usual/{name}.csv").read_bytes()
    assert_same_tables(edgemarket.read_result("large"), usual)


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_the_map_is_the_same_and_reads_no_large_table_whole(usual, form):
    run(TOWN | {"large_tables": form}, sites=SITES, out="large")
    result = edgemarket.read_result("large")
    assert map_data(result) == map_data(usual)
    assert all(isinstance(folder.as_stored(result)[name], Path) for name in LISTINGS)


def test_they_are_written_as_the_run_goes_and_again_when_it_is_resumed(usual, monkeypatch):
    save = Checkpoints.save

    def stopped_in_the_third_epoch(checkpoints, record):
        if record.epoch == 2:
            assert Path("large/.placement.parquet.partial").stat().st_size > 100
            raise KeyboardInterrupt
        save(checkpoints, record)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", stopped_in_the_third_epoch)
        run(TOWN, sites=SITES, out="large")
    assert {path.name for path in Path("large").iterdir()} == {"scenario.json", "checkpoints"}
    assert_same_tables(
        edgemarket.run(load(TOWN, sites=SITES), runtime="local", out="large", resume=True), usual
    )


def test_without_a_folder_they_stay_in_memory(usual):
    assert_same_tables(run(TOWN, sites=SITES), usual)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"PAR1")])
def test_a_damaged_one_is_named(usual, damage):
    run(TOWN, sites=SITES, out="large")
    damage(Path("large/placement.parquet"))
    with pytest.raises(edgemarket.InputError, match=r"placement\.parquet cannot be read"):
        edgemarket.read_result("large")["placement"]


def test_a_failure_elsewhere_is_not_blamed_on_a_table_that_is_being_written(usual, monkeypatch):
    def save(checkpoints, record):
        if record.epoch == 2:
            raise OSError(28, "No space left on device", "a checkpoint")

    monkeypatch.setattr(Checkpoints, "save", save)
    with pytest.raises(OSError, match="a checkpoint"):
        run(TOWN, sites=SITES, out="large")

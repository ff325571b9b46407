"""A live run's tables as they grow, are trimmed, are rotated and are cut by a crash."""

import math
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.loop import ControlLoop, drive
from edgemarket.errors import InputError
from edgemarket.live.controller.journal import Journal, live_result
from edgemarket.live.controller.scenarios import checked_for_live, for_agents
from edgemarket.live.controller.world import LiveWorld
from edgemarket.live.urls import redacted
from edgemarket.report.page import write_report
from edgemarket.results import table_files
from edgemarket.results.folder import read_result
from edgemarket.results.spreadsheets import read_csv
from tests.helpers import ROOT, load
from tests.live.test_world import SETTINGS, SIZE, OneCache

OUT, DAYS_AN_EPOCH = Path("service"), SETTINGS["epoch_s"] / 86_400
NAMES = st.lists(st.sampled_from(["s1", 'a "b"', "two\n9,lines"]), max_size=4)


@given(st.lists(NAMES, min_size=1, max_size=20), st.integers(1, 8), st.integers(20, 400), st.integers(0, 30))
def test_a_table_keeps_its_newest_whole_epochs_and_a_crash_costs_only_the_last(
    epochs, keep, most_bytes, lost_bytes
):
    with tempfile.TemporaryDirectory() as folder:
        path, written = Path(folder, "table.csv"), []

        def rows():
            return list(read_csv(path).itertuples(index=False, name=None))

        for epoch, names in enumerate(epochs):
            whole_bytes = table_files.size_of(path)
            table_files.append(path, pd.DataFrame({"epoch": epoch, "station": names}))
            written += [(epoch, name) for name in names]
            if whole_bytes:
                crashed = Path(shutil.copy(path, Path(folder, "crashed.csv")))
                crashed.write_bytes(path.read_bytes()[: max(path.stat().st_size - lost_bytes, whole_bytes)])
                table_files.cut_from(crashed, epoch)
                assert crashed.read_bytes() == path.read_bytes()[:whole_bytes]
            before, was_small = rows(), path.stat().st_size <= most_bytes
            table_files.drop_oldest(path, epoch, keep, most_bytes)
            first = min([epoch, *(own for own, _ in rows())])
            assert rows() == [row for row in written if row[0] >= first]
            assert epoch - first < 1.25 * keep
            assert path.stat().st_size <= most_bytes or first == epoch
            assert not was_small or {row for row in before if epoch - row[0] < keep} <= set(rows())


@pytest.mark.parametrize(
    "text",
    [
        "epoch;a\n0;x\n",
        '"epoch","a"\n"0","x"\n',
        "epoch,a\r0,x\r",
        "epoch,a\n0,x\n\n1,y\n",
        "epoch,a\n0,x\nsum,1\n",
    ],
)
def test_a_table_that_was_saved_in_another_form_is_refused_and_left_whole(text):
    (path := Path("ledger.csv")).write_bytes(text.encode())
    with pytest.raises(InputError, match=r"ledger\.csv has a row that does not start with an epoch"):
        table_files.cut_from(path, 2)
    assert path.read_bytes() == text.encode()


@pytest.mark.parametrize("tail", [b"", b"\r\n", b"1", b"\0\0\0,y\n"])
def test_only_what_a_power_cut_or_an_editor_left_at_the_end_is_cut(tail):
    whole = b"\xef\xbb\xbfepoch,a\r\n0,x\r\n"
    (path := Path("ledger.csv")).write_bytes(whole + tail)
    table_files.cut_from(path, 1)
    assert path.read_bytes() == whole


def run_epochs(count, settings=None, after_each=lambda: None):
    """Starts or resumes a run of one cache, which has 40 requests in each epoch."""
    given = checked_for_live(load(SETTINGS | (settings or {})), "origin")
    (OUT / "live").mkdir(parents=True, exist_ok=True)
    journal, (scenario, policy, table) = Journal(OUT, given), for_agents(given)
    cache = OneCache(scenario.station_names[0], lambda *_: True, True, SIZE)
    cache.requests = 40 * journal.epochs - 10  # The first look is before the first step.
    pacer = SimpleNamespace(pass_step=lambda *_: True)
    world = LiveWorld(scenario, table, cache, pacer, lambda _: None, np.ones(1))
    journal.open_for(world)
    with deploy(scenario, LOCAL) as deployment:
        records = drive(
            ControlLoop(scenario, policy, deployment, journal.checkpoints).after(journal.last), world
        )
        for _ in range(count):
            journal.enter(next(records), world)
            after_each()
    return live_result(given, OUT, journal, {})


def test_totals_are_exact_whatever_becomes_of_the_rows():
    whole = run_epochs(12)
    assert (
        whole["ledger_totals"]["amount"].tolist()
        == whole["ledger"].groupby("payer")["amount"].agg(math.fsum).tolist()
    )
    assert whole.summary["requests"] == 480
    assert whole.summary["operators"]["operator-1"]["revenue"] > 0
    shutil.rmtree(OUT)

    def rotate():
        for number, path in enumerate(sorted(OUT.glob("*.csv"))):
            path.rename(path.with_suffix(".csv.1")) if number % 2 else path.write_bytes(b"")

    write_report(run_epochs(2, after_each=rotate), OUT)
    rotate()
    trimmed = run_epochs(10, {"live.keep_days": 4 * DAYS_AN_EPOCH})
    write_report(read_result(OUT), OUT)
    assert trimmed.summary == whole.summary
    assert trimmed["ledger_totals"].equals(whole["ledger_totals"])
    assert trimmed["epochs"]["epoch"].tolist() == [8, 9, 10, 11]
    assert trimmed["ledger"].equals(whole["ledger"].query("epoch >= 8").reset_index(drop=True))


def test_each_table_is_on_the_disk_before_the_state_that_counts_on_it(monkeypatch):
    run_epochs(1)
    synced = []
    monkeypatch.setattr(
        "os.fsync", lambda descriptor: synced.append(Path(f"/proc/self/fd/{descriptor}").resolve().name)
    )
    run_epochs(1)
    tables = {path.name for path in OUT.glob("*.csv")} - {"stations.csv", "ledger_totals.csv"}
    assert set(synced[: synced.index(".state.json.partial")]) >= tables | {OUT.name}


def test_a_folder_of_an_earlier_release_keeps_all_its_rows_unless_told_otherwise():
    shutil.copytree(ROOT / "tests/formats/1-319bd09/service", OUT)
    assert Journal(OUT, load({"epoch_s": 86_400}))._retention() == (math.inf, math.inf)
    assert Journal(OUT, load({"epoch_s": 86_400, "live.keep_days": 3}))._retention() == (3, 200e6)
    assert Journal(OUT, load()).totals.figures()["requests"] == read_result(OUT).summary["requests"]


@pytest.mark.parametrize("name", ["token", "access_token", "Signature", "X-Amz-Credential", "hdnts", "sig"])
def test_a_secret_in_a_url_gives_way_to_its_hash(name):
    one, other = (
        redacted(f"/token=a?size=hd&{name}={secret}&page=1#bytes=0-9") for secret in ("s3cr3t", "other")
    )
    assert (one.startswith(f"/token=a?size=hd&{name}=redacted-"), one.endswith("&page=1#bytes=0-9")) == (
        True,
        True,
    )
    assert "s3cr3t" not in one != other

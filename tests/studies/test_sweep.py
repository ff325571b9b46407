from pathlib import Path

import pandas as pd
import pytest

import edgemarket
from edgemarket.engine.deployment import Launch
from edgemarket.studies.sweep import _fingerprint, read_sweep, sweep
from tests.helpers import COMMAND, background, cli_json, delay_s, kill_and_wait_for_orphans, load, wait_for


def plan(grid, seeds=2, scenario="sun2016", policies='"hgc", "lgc"'):
    Path("grid.toml").write_text(
        f'scenario = "{scenario}"\npolicies = [{policies}]\nseeds = {seeds}\n[grid]\n{grid}'
    )
    return read_sweep(Path("grid.toml"), {})


def test_a_sweep_runs_only_what_is_missing_and_records_failures():
    first = sweep(plan("stations.cache_mb = [2, -1]"), Launch("local", out=Path("out")))
    assert (first.summary["ran"], first.summary["failed"]) == (4, 4)
    assert first["results"]["error"].dropna().str.contains("stations.cache_mb = -1").all()
    more = sweep(plan("stations.cache_mb = [2, 4]", seeds=3), Launch("local", out=Path("out")))
    assert (more.summary["cases"], more.summary["ran"]) == (12, 8)
    row = more["results"].iloc[-1]
    assert row["mean_delay_s"] == delay_s(
        "sun2016", {key: row[key] for key in ("stations.cache_mb", "seed", "policy")}
    )
    assert pd.read_parquet("out/results.parquet").equals(more["results"])


def test_a_case_is_known_by_what_bears_on_its_result():
    usual, roomy, fixed = (
        _fingerprint(load(keys)) for keys in ({}, {"memory_gb": 99}, {"trace.half_life_epochs": 6})
    )
    assert usual == roomy != fixed


def test_spaces_in_a_list_of_policies_are_no_part_of_a_name():
    plan("")
    assert read_sweep(Path("grid.toml"), {"policy": "hgc, own:Rule"}).grid["policy"] == ["hgc", "own:Rule"]


def test_a_mistyped_grid_key_is_refused_and_a_strangers_folder_is_left_alone():
    with pytest.raises(edgemarket.InputError, match="Did you mean 'cache_mb'"):
        sweep(plan("stations.cache = [2]"), Launch("local", out=Path("out")))
    with pytest.raises(edgemarket.InputError, match="not empty"):
        sweep(plan(""), Launch("local", out=Path()))


@pytest.mark.processes
@pytest.mark.campaign
def test_a_sweep_killed_halfway_resumes_to_the_same_table():
    whole = sweep(
        plan("demand.load = [0.3, 0.4, 0.5]", 5, "demo", '"market", "popular"'),
        Launch("local", out=Path("whole")),
    )
    with background([*COMMAND, "sweep", "grid.toml", "--out=out"]) as running:
        wait_for(lambda: len(list(Path("out/cases").glob("*.json"))) >= 8, "some cases")
        kill_and_wait_for_orphans(running)
    assert 0 < cli_json("sweep", "grid.toml", "--out=out")["ran"] <= whole.summary["cases"] - 8
    assert Path("out/results.csv").read_bytes() == Path("whole/results.csv").read_bytes()


def test_a_sweep_shows_the_parts_of_backhaul_what_is_overbooked_and_its_equipment():
    Path("links.toml").write_text('policies = ["popular"]\n[set]\nepochs = 2\n[grid]\nepoch_s = [10, 3600]\n')
    result = sweep(read_sweep(Path("links.toml"), {}), Launch("local", out=Path("links")))
    rows = result["results"].query("seed == 0")
    assert rows["backhaul_mbps"].tolist() == pytest.approx(
        (rows["miss_mbps"] + rows["prefetch_mbps"]).tolist()
    )
    assert rows["overbooked"].tolist() == [8, 0]
    assert any("10 Mbit/s of backhaul" in note for note in result.summary["assumptions"])

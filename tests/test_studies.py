from pathlib import Path

import pandas as pd
import pytest

import edgemarket
from edgemarket.runs.launch import LOCAL, Launch
from edgemarket.studies.cases import with_intervals
from edgemarket.studies.reproduce import reproduce
from edgemarket.studies.scaling import project
from edgemarket.studies.sweep import read_sweep, sweep
from tests.helpers import COMMAND, background, cli_json, delay_s, kill_and_wait_for_orphans, wait_for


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


def test_a_mistyped_grid_key_is_refused_and_a_strangers_folder_is_left_alone():
    with pytest.raises(edgemarket.InputError, match="Did you mean 'cache_mb'"):
        sweep(plan("stations.cache = [2]"), Launch("local", out=Path("out")))
    with pytest.raises(edgemarket.InputError, match="not empty"):
        sweep(plan(""), Launch("local", out=Path()))


def test_intervals_are_students():
    rows = pd.DataFrame({"policy": list("aaabb"), "delay": [1, 2, 6, 3, None]})
    means = with_intervals(rows, ["policy"], ["delay"])
    assert means.loc[0, ["mean", "high"]].tolist() == pytest.approx([3, 3 + 4.302653 * (7 / 3) ** 0.5])
    # One replication was overloaded, so a mean of the rest would flatter it.
    assert pd.isna(means.loc[1, "mean"])


@pytest.mark.processes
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


@pytest.mark.processes
def test_the_scaling_study_counts_and_projects():
    summary = cli_json(
        "scale", "--stations=16,64", "--hosts=2", "--runtime=local", "--set=contents.count=300", "--out=out"
    )
    small, large = summary["points"]
    assert large["messages"] > 2 * small["messages"]
    assert large["memory_mb"] > 50
    assert "Projection, not a measurement" in Path("out/report.html").read_text()
    point = {"stations": 1000, "hosts": 2, "control_s": 10, "coordinator_s": 1, "rounds": 100, "bytes": 5e8}
    assert project(point, 5, 1)["control_s"] == pytest.approx(9 + 100 + 1 + 2)


@pytest.mark.parametrize("paper", ["hu2016", "qu2018", "sun2016", "zhou2017", "zhang2018"])
def test_each_paper_is_reproduced_with_its_figures_and_claims(paper):
    result = reproduce(paper, True, {}, LOCAL)
    claims = result["claims"]
    assert len(claims) >= 3
    assert claims["claim"].str.startswith("Headline").any()
    assert claims["measured"].notna().all()
    assert all(result[chart["table"]][chart["y"][0]].notna().any() for chart in result.summary["charts"])


def test_a_claim_that_does_not_hold_says_so():
    def headline(changes):
        return reproduce("zhou2017", True, changes, LOCAL).summary["claims"][0]

    assert headline({})["holds"]
    assert headline({})["measured"] == pytest.approx(0.0605, abs=1e-4)
    assert not headline({"cluster.offload_limit": 0.01})["holds"]

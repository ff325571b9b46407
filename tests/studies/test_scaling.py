import shutil
from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine.deployment import Launch
from edgemarket.report.page import write_report
from edgemarket.results.display.grids import closing_grids
from edgemarket.results.display.headlines import headline
from edgemarket.studies.scaling import study
from edgemarket.studies.scaling.point import Measured
from edgemarket.studies.scaling.projection import USUAL_COSTS, LinkCosts, project, project_to_cluster
from tests.helpers import ROOT, cli_json

COSTS = {"shards": 1, "work_s": 12, "span_s": 12, "elapsed_s": 12, "driver_cpu_s": 1, "driver_bytes": 1}


@pytest.mark.processes
def test_the_scaling_study_counts_and_projects():
    summary = cli_json(
        "scale",
        "--stations=16,64",
        "--hosts=2",
        "--runtime=local",
        "--set=contents.count=300",
        "--set=coordinator.shard_stations=16",
        "--out=out",
    )
    small, large = summary["points"]
    assert large["messages"] > 2 * small["messages"]
    assert large["memory_mb"] > 50
    assert (small["shards"], large["shards"], large["speed_up"]) == (1, 4, None)
    assert 1 < large["speed_up_bound"] <= 2
    assert summary["cluster_projection"]["from_stations"] == 64
    assert "Projection, not a measurement" in Path("out/report.html").read_text()


def test_the_coordinators_work_and_traffic_grow_and_the_rest_stays():
    point = {"stations": 1000, "hosts": 2, "control_s": 10, "coordinator_s": 1, "rounds": 100, "bytes": 5e8}
    guess = project(point, 5, 1, LinkCosts(delays_per_round=3, coordinator_share=0.25))
    parts = [guess[key] for key in ("hosts_s", "coordinator_s", "link_delay_s", "transfer_s", "control_s")]
    assert parts == pytest.approx([9, 100, 1.5, 100, 210.5])


def made_up_study(monkeypatch, delays_ms, delays_per_round=5, placement_if_cut="same"):
    """A study of 1 and 2 nodes whose points follow a formula. Returns it, and the points that it asked for."""
    asked = []

    def measure(point):
        asked.append(point)
        row = {key: getattr(point, key) for key in ("stations", "hosts", "nodes", "delay_ms")}
        row |= {"rounds": 100, "messages": 9, "bytes": 1000, "link_bytes": 400, "coordinator_bytes": 300}
        row |= {"control_s": 8 / point.nodes + delays_per_round * point.delay_ms / 10, "coordinator_s": 1}
        row |= {"mean_delay_s": 2.0, "wall_s": 20, "memory_mb": 1}
        costs = COSTS | {"span_s": 12 / point.nodes, "elapsed_s": 2 + row["control_s"]}
        links = {"driver": 300} | {f"node {node + 1}": 400 // point.nodes for node in range(point.nodes)}
        is_cut, reports = bool(point.cut_at_report), ["start", *(f"round {n}" for n in range(1, 101))]
        return Measured(row, placement_if_cut if is_cut else "same", reports, int(is_cut), 0, costs, links)

    monkeypatch.setattr(study, "measure", measure)
    monkeypatch.setattr(study, "checked_delayer", lambda: "wirefilter")
    monkeypatch.setattr(study, "cores", lambda: 2)
    return study.scale("demo", {}, ([50], [], [1, 2]), (5, 1), Launch(), delays_ms, cut=True), asked


def test_measured_links_stand_beside_the_projection_and_correct_it(monkeypatch):
    result, asked = made_up_study(monkeypatch, [20])
    summary = result.summary
    assert [(one.hosts, one.delay_ms) for one in asked] == [(1, 0), (1, 20), (2, 0), (2, 20), (2, 20)]
    terms = [summary["points"][-1][key] for key in ("least_added_s", "projected_added_s", "added_s")]
    assert terms == pytest.approx([4, 2 * USUAL_COSTS.delays_per_round, 10])
    guess = summary["projection"]
    assert (guess["hosts_s"], guess["link_delay_s"], guess["coordinator_share"]) == pytest.approx(
        (3, 2.5, 0.3)
    )
    assert [len(grid.rows) for grid in closing_grids(summary)] == [4, 2, 2, 5, 2]
    page = write_report(result, Path()).read_text()
    assert "A round cost 5.0 link delays" in page
    assert "2 cores, which cannot show a speed-up past 2" in page
    assert "cut off (round 50), the run gave the same mean delay and placement" in page


def test_the_bound_and_the_measured_speed_up_are_told_apart(monkeypatch):
    result = made_up_study(monkeypatch, [20])[0]
    assert result["speed_ups"].query("hosts == 2").set_index("kind")["speed_up"].to_dict() == pytest.approx(
        {"bound: work over span": 2, "measured, beside one host": 10 / 6}
    )
    page = write_report(result, Path()).read_text()
    assert "Bound, by CPU clocks: 50 stations in 1 shard on 2 hosts could run at most 2.0 times" in page
    assert "Measured, by the wall clock: they ran 1.7 times" in page
    assert "bound: work over span" in Path("plots/speed_ups.svg").read_text()


def test_on_a_cluster_the_hosts_share_the_stations_and_the_driver_has_them_all():
    point = {
        "stations": 10_000,
        "shards": 20,
        "hosts": 32,
        "span_s": 3,
        "driver_cpu_s": 1,
        "rounds": 100,
        "bytes": 5e8,
    }
    guess = project_to_cluster(point, 5, 1, LinkCosts(delays_per_round=3, coordinator_share=0.05))
    parts = [guess[key] for key in ("hosts_s", "driver_s", "link_delay_s", "transfer_s", "elapsed_s")]
    assert parts == pytest.approx([2 * (1e6 / 64) / 500, 100, 1.5, 20, 184])


def test_noise_is_told_and_cannot_make_a_round_cheaper_than_a_call_and_its_reply(monkeypatch):
    summary = made_up_study(monkeypatch, [1], delays_per_round=-3)[0].summary
    assert summary["projection"]["delays_per_round"] == 2
    assert "2 came out below 2" in " ".join(headline(summary))


def test_the_fastest_of_a_points_runs_is_kept(monkeypatch):
    times_s = iter([5, 6, 3, 9, 4, 7])

    def measure(point):
        row = {
            "stations": point.stations,
            "hosts": 1,
            "nodes": 1,
            "rounds": 1,
            "bytes": 1,
            "coordinator_s": 1,
        }
        return Measured(row | {"control_s": next(times_s)}, "", [], 0, 0, COSTS)

    monkeypatch.setattr(study, "measure", measure)
    result = study.scale("demo", {}, ([4, 8], [1], [1]), (5, 1), Launch(), repeats=3)
    assert list(result["points"]["control_s"]) == [3, 6]


def test_a_cut_that_changes_the_result_is_told(monkeypatch):
    summary = made_up_study(monkeypatch, [0], placement_if_cut="other")[0].summary
    assert not summary["cut"]["same_result"]
    said = " ".join(headline(summary))
    assert "a DIFFERENT result from the uncut run: the placement changed" in said
    assert "link delays" not in said  # None were measured.


@pytest.mark.parametrize(
    ("nodes", "launch", "links", "error"),
    [
        (1, Launch("local"), {"delays_ms": [5]}, "no other runtime and no --address"),
        (1, Launch(address="auto"), {"delays_ms": [5]}, "no other runtime and no --address"),
        (2, Launch(), {"cut": True}, "Add --delay-ms 0"),
        (2, Launch(), {"delays_ms": [5, 900]}, "goes up to 200"),
        (10**6, Launch(), {"delays_ms": [5]}, "the free memory holds"),
    ],
)
def test_what_cannot_be_measured_is_refused(nodes, launch, links, error):
    with pytest.raises(edgemarket.InputError, match=error):
        study.scale("demo", {}, ([4], [], [nodes]), (5, 1), launch, **links)


def test_a_folder_from_before_links_were_measured_gets_its_report():
    folder = Path(shutil.copytree(ROOT / "tests/formats/1-scale", "old"))
    page = write_report(edgemarket.read_result(folder), folder).read_text()
    assert "would take 97.98 s" in page
    assert "<img" in page

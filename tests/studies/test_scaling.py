from pathlib import Path

import pytest

from edgemarket.studies.scaling import project
from tests.helpers import cli_json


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

from pathlib import Path

import edgemarket
from tests.helpers import SMALL, run


def test_names_come_back_from_a_folder_as_they_went_in():
    names = ["=1+1", "'quoted", "-5", "NA", "007", 'a,"b"']
    written = run(SMALL, sites={"id": names, "x_m": range(0, 600, 100), "y_m": [0] * 6}, out="run")
    assert (
        edgemarket.read_result("run")["stations"]["station"].tolist()
        == written["stations"]["station"].tolist()
        == names
    )
    assert "\n'=1+1," in Path("run/stations.csv").read_text()

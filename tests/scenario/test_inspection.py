import pytest

from edgemarket.scenario.inspection import inspect
from tests.helpers import data, run


@pytest.mark.parametrize(
    ("kind", "name", "facts"),
    [
        (
            "sites",
            "paris-sites.csv",
            {"rows": 2014, "operators": {"BOUYGUES": 566, "FREE MOBILE": 549, "SFR": 450, "Orange": 449}},
        ),
        ("sites", "tartu-cells.geojson", {"rows": 1996, "operators": {"1": 705, "2": 606, "3": 685}}),
        ("sites", "melbourne-sites.csv", {"rows": 125}),
        ("contents", "youtube-2007.tsv", {"rows": 4066}),
        ("trace", "nasa-1995.tsv.gz", {"rows": 30_969, "contents": 2088}),
        ("trace", "wiki-cdn.txt", {"rows": 10_000}),
        ("trace", "web07-keys.txt", {"rows": 76_118}),
    ],
)
@pytest.mark.slow
def test_the_public_files_are_understood_and_run(kind, name, facts):
    assert inspect(kind, data(name), {}).items() >= facts.items()
    result = run({"policy": "popular", "epochs": 2 if kind == "trace" else 1}, **{kind: data(name)})
    assert result.summary["mean_delay_s"] > 0

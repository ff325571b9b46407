"""Money in a named currency, and energy."""

import re
from pathlib import Path

import pytest

import edgemarket
from edgemarket.report.page import status_page
from tests.helpers import ROOT, SMALL, load, run, sets
from tests.release.surface import printed_by

ENERGY = {"energy.cache_w": 30, "energy.storage_w_per_tb": 2000, "energy.backhaul_j_per_gb": 7200}
TINY = {"stations.count": 4, "contents.count": 90, "epochs": 1, "sizing.runs": 4, "money.currency": "<€>"}


@pytest.mark.parametrize("command", ["run", "negotiate", "incentives --shade=0.5", "size"])
def test_the_currency_labels_every_amount(command):
    printed_by(f"{command} --runtime=local --out=out {' '.join(sets(TINY))}")
    for path in [path for path in Path("out").rglob("*") if path.is_file()]:
        assert not re.search(r"\bcoins?\b", path.read_text(), re.IGNORECASE), path
    page = Path("out/report.html").read_text()
    assert "(&lt;€&gt;)" in page
    assert "<€>" not in page


def test_so_it_does_on_the_status_page():
    assert "coin" not in status_page(load(TINY))


def test_energy_by_hand():
    """Four caches of 0.3 GB, for two hours: (4 x 30 + 0.0012 x 2000) W x 2 h."""
    result = run(SMALL | ENERGY | {"baselines": True}, out="out")
    summary, bare = result.summary, result.summary["baselines"]["none"]
    assert (summary["cache_energy_kwh"], bare["cache_energy_kwh"]) == pytest.approx((0.2448, 0))
    for figures in (summary, bare):
        backhaul_gb = sum(one["backhaul_gb"] for one in figures["operators"].values())
        assert figures["energy_kwh"] == pytest.approx(figures["cache_energy_kwh"] + 0.002 * backhaul_gb)
    answer = Path("out/report.html").read_text().partition("</section>")[0]
    assert "energy (kWh)" in answer
    assert "30 W for each cache, 2,000 W for each TB and 7,200 J for each GB" in answer
    assert "energy_kwh" not in run(SMALL).summary


def test_each_figure_of_the_example_has_a_source_or_is_assumed():
    path = ROOT / "examples/euros.toml"
    assert not edgemarket.load_scenario(path).warnings
    for section in path.read_text().split("\n\n")[1:]:
        heading, *lines = section.splitlines()
        assert "#" in heading or all("#" in line for line in lines if re.search(r"= \[?-?\d", line)), heading

"""Figures and axes that a reader could not make sense of."""

import re

import pandas as pd
import pytest

import edgemarket
from edgemarket.report.plots import draw
from edgemarket.results.display.headlines import headline
from edgemarket.results.display.wording import number, rounded
from edgemarket.studies.charts import Chart
from tests.helpers import SMALL, load


@pytest.mark.parametrize(
    ("value", "text"), [(1.776e-14, "0"), (-4e-13, "0"), (-0.0, "0"), (9.5e-5, "9.5e-05")]
)
def test_a_rounding_error_is_shown_as_zero(value, text):
    assert number(value) == rounded(value) == text


def test_a_deal_that_moves_backhaul_by_a_rounding_error_leaves_it_the_same():
    summary = edgemarket.negotiate(load("demo", SMALL), runtime="local").summary
    for own in summary["operators"].values():
        own["backhaul_saved_gb"] = -1e-15
    assert " ".join(headline(summary)).count("its backhaul stays the same") == 2


@pytest.mark.parametrize("seconds", [(1.9, 4.7), (8, 12), (3, 70), (1, 5000)])
def test_a_logarithmic_axis_has_at_least_two_labels(seconds):
    chart = Chart("points", "Time", ("size", "size"), ("time_s", "time"), log="y", form="bars")
    svg = draw(chart, pd.DataFrame({"size": ["small", "large"], "time_s": seconds}))
    assert len(re.findall(r">[\d.]+k?</text>", svg)) >= 2

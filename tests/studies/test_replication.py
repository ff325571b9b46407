from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import edgemarket
from edgemarket.report.latex import comparison_table
from edgemarket.report.pictures import pictures
from edgemarket.results.display.grids import closing_grids
from edgemarket.results.display.headlines import headline
from edgemarket.results.display.wording import with_margin
from tests.helpers import LEARNING, SMALL, load, news_trace

BRIEF = {"stations.count": 7, "epoch_s": 7200}


@pytest.mark.parametrize(
    ("source", "settings", "policies"),
    [("demo", SMALL, ["popular", "greedy"]), ("news", BRIEF, ["lru", "market"])],
)
def test_each_seed_is_the_run_of_that_seed_and_intervals_are_students(source, settings, policies):
    result = edgemarket.compare(
        load(source, settings | {"seed": 5}), policies, runtime="local", seeds=3, out="out"
    )
    alone = [
        edgemarket.compare(load(source, settings | {"seed": seed}), policies, runtime="local")
        for seed in (5, 6, 7)
    ]
    delay_s = np.array([one["comparison"]["mean_delay_s"] for one in alone])
    stored = edgemarket.read_result("out")
    assert stored["by_seed"]["mean_delay_s"].tolist() == delay_s.ravel().tolist()
    assert stored["comparison"]["mean_delay_s"].tolist() == pytest.approx(delay_s.mean(axis=0))
    assert result.summary["policies"][policies[0]]["mean_delay_s"] == pytest.approx(delay_s[:, 0].mean())
    intervals = stored["intervals"].set_index(["policy", "metric"])[["low", "high"]]
    for metric, values in (
        ("mean_delay_s", delay_s[:, 0]),
        ("delay_over_best_s", delay_s[:, 0] - delay_s[:, 1]),
    ):
        low, high = stats.ttest_1samp(values, 0).confidence_interval()
        assert intervals.loc[policies[0], metric].tolist() == pytest.approx([low, high])
    assert headline(result.summary)[1].startswith(
        f"Seed for seed its lead is {with_margin(values.mean(), (high - low) / 2)} s"
    )
    if source == "news":  # It has one epoch, and a frontier.
        drawn = {chart.table: table for chart, table in pictures(stored)}
        assert drawn["delay"]["mean_delay_s"].tolist() == pytest.approx(delay_s.mean(axis=0))
        assert closing_grids(stored.summary)[1].rows[0][:2] == ["5", "market"]
    row = Path("out/comparison.tex").read_text().splitlines()[6]
    assert row.startswith(f"{policies[1]} & ")
    assert row.count(r"$\pm$") == row.count("&")


def test_a_seed_that_overloads_a_policy_leaves_it_no_mean():
    result = edgemarket.compare(
        load(SMALL | {"demand.load": 3}), ["none", "popular"], runtime="local", seeds=2, out="out"
    )
    assert result.summary["policies"]["none"]["mean_delay_s"] is None
    assert headline(result.summary) == ["The network is overloaded under every policy."]


@pytest.mark.parametrize("seeds", [0, 1.5, 1001])
def test_a_bad_number_of_seeds_is_refused(seeds):
    with pytest.raises(edgemarket.InputError, match="seeds must be a whole number from 1 to 1,000"):
        edgemarket.compare(load(SMALL), ["none"], runtime="local", seeds=seeds)


def test_a_name_stays_text_in_latex():
    summary = edgemarket.compare(load(SMALL), ["popular"], runtime="local").summary
    summary["policies"] = {"[my_rule]:\\input{x} & 5%\n": summary["policies"]["popular"]}
    row = comparison_table(summary).splitlines()[5]
    assert row.startswith(r"{[}my\_rule]:\textbackslash{}input\{x\} \& 5\%\textbackslash{}n & ")


@pytest.mark.parametrize(
    ("mean", "margin", "text"),
    [(2.3149, 0.0123, "2.315 ± 0.012"), (12_345, 678, "12,340 ± 680"), (0.5, 0, "0.5 ± 0")],
)
def test_a_mean_has_the_digits_that_its_margin_allows(mean, margin, text):
    assert with_margin(mean, margin) == text


def test_the_headline_says_what_the_least_delay_costs_in_backhaul():
    summary = edgemarket.compare(load(LEARNING, trace=news_trace()), ["lru", "none"], runtime="local").summary
    lru, none = (row["backhaul_mbps"] for row in summary["policies"].values())
    assert headline(summary)[1] == f"Its backhaul is {lru:.4g} Mbit/s: {1 - lru / none:.1%} below no caching."


@pytest.mark.parametrize("policy", ["lru", "market", "oga"])
def test_a_cache_that_changes_by_itself_has_its_new_share_counted(policy):
    """Of two places, the first epoch fills both, and the second replaces one."""
    trace = {"time": [0, 1, 2, *range(3600, 6800, 80)], "id": list("aba" + "ac" * 20), "size_mb": 1}
    scenario = load({"stations.count": 1, "stations.cache_mb": 2, "contents.providers": 1}, trace=trace)
    result = edgemarket.compare(scenario, [policy], runtime="local")
    assert result["epochs"]["replaced_share"].tolist() == [1, 0.5]
    assert result["comparison"]["replaced_share"].tolist() == [0.5]

"""How a result shows itself, at a prompt and in a notebook."""

import re
from pathlib import Path

import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter

import edgemarket
from edgemarket import Result
from edgemarket.engine.deployment import Launch
from edgemarket.results.display.grids import closing_grids
from edgemarket.results.display.headlines import headline
from edgemarket.results.folder import as_stored, tables_of
from edgemarket.studies.incentives import incentives
from tests.helpers import ROOT, SMALL, load, run
from tests.results.shown import figures, rows, words

FORMATS = ROOT / "tests/formats"
HOSTILE = "<img src=x>&amp;\x1b"
AS_TEXT = "<img src=x>&amp;\\x1b"
TINY = SMALL | {"epochs": 1}


def stored(folder="1-319bd09/metro-finished", **changes):
    result = edgemarket.read_result(FORMATS / folder)
    return Result(result.summary | changes, result.tables)


def shown(result):
    return result._repr_html_()


def assert_says_what_the_terminal_does(result):
    text = words(shown(result))
    assert "This summary is incomplete" not in text
    assert not text.startswith("Result")
    for line in headline(result.summary):
        assert line in text
    for grid in closing_grids(result.summary):
        for row in grid.header, *grid.rows:
            assert " ".join(row) in text


def test_a_run_gives_its_figures_with_units():
    result = stored(mean_delay_s=1.23456, hit_ratio=0.4567, backhaul_mbps=1234.5678)
    result = Result(result.summary, {"trades": pd.DataFrame({"bid": range(1200), "price": 1.0})})
    expected = {"mean delay": "1.235 s", "hit ratio": "45.7%", "backhaul": "1,235 Mbit/s"}
    assert figures(shown(result)) == expected
    assert words(shown(result)).startswith(
        "Run: metro policy market · flow model · 10 stations · 60 contents · 3 epochs · seed 0"
    )
    assert rows(shown(result))["trades"] == ["1,200 rows", "bid, price"]
    assert repr(result) == (
        "<Result of run 'metro': mean delay 1.235 s, hit ratio 45.7%, backhaul 1,235 Mbit/s; tables trades>"
    )


def test_an_overloaded_run_says_so_in_place_of_a_delay():
    assert figures(shown(run(TINY | {"demand.load": 30})))["mean delay"] == "overloaded"


@pytest.mark.parametrize(
    "folder", sorted(str(path.parent.relative_to(FORMATS)) for path in FORMATS.rglob("summary.json"))
)
def test_every_folder_of_an_earlier_release_shows_itself(folder):
    result = edgemarket.read_result(FORMATS / folder)
    assert_says_what_the_terminal_does(result)
    assert figures(shown(result))
    assert result.tables.keys() <= rows(shown(result)).keys()
    assert f"Folder: {FORMATS / folder}" in words(shown(result))


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("1-live", {"requests": "123", "hit ratio": "43.9%", "errors": "0"}),
        ("1-scale", {"most stations": "200", "their hosts": "2", "their control time": "3.503 s"}),
        ("1/sweep", {"cases": "8", "failed": "0"}),
        ("1/negotiation", {"operators that share": "2 of 2"}),
        ("1/replay-finished", {"mean delay": "0.9349 s", "99th percentile of delay": "1.6 s"}),
    ],
)
def test_each_kind_has_its_own_figures(folder, expected):
    assert figures(shown(stored(folder))).items() >= expected.items()


@pytest.mark.parametrize("seeds", [1, 2])
def test_a_comparison_leads_with_the_least_delay(seeds):
    result = edgemarket.compare(load("demo", TINY), ["none", "popular"], runtime="local", seeds=seeds)
    assert_says_what_the_terminal_does(result)
    found, delay_s = figures(shown(result)), result["comparison"]["mean_delay_s"].min()
    assert (found["policy with least delay"], found["its mean delay"]) == ("most popular", f"{delay_s:.4g} s")
    for policy in result.summary["policies"].values():
        policy["mean_delay_s"] = None
    assert not figures(shown(result))
    assert "overloaded under every policy" in shown(result)


def test_money_is_for_a_month_and_in_the_scenarios_currency():
    scenario = load("demo", TINY | {"money.currency": "<€>", "sizing.runs": 4})
    deal, sizing = (study(scenario, runtime="local") for study in (edgemarket.negotiate, edgemarket.size))
    for result in deal, sizing:
        assert_says_what_the_terminal_does(result)
        assert "<€>" not in shown(result)
    deal.summary["surpluses"][0]["surplus"] = 2.0  # In one hour, of a month's 730.
    sizing.summary.update(net_gain=1.0, cache_cost=0.5)
    assert figures(shown(deal)) == {"operators that share": "2 of 2", "joint gain a month": "1,460 <€>"}
    money = {"cost a month": "365 <€>", "net gain a month": "730 <€>"}
    assert figures(shown(sizing)).items() >= money.items()


def test_kinds_without_key_figures_show_their_answer():
    claim = {"scenario": "sun2016", "claim": "It is faster", "paper": "10%", "measured": "9%", "holds": True}
    reproduction = Result({"kind": "reproduce", "scenario": "sun2016", "claims": [claim]}, {})
    for result in (
        reproduction,
        incentives(load("demo", TINY | {"stations.operators": 1, "operators": {}}), [], Launch("local")),
    ):
        assert_says_what_the_terminal_does(result)


def test_warnings_incidents_and_assumptions_are_folded_apart():
    incident = {"epoch": 1, "agent": "provider/a", "times": 2, "cause": "a NaN"}
    markup = shown(stored(assumptions=["warning: idle.", "one.", "two."], incidents=[incident]))
    folded = [words(part) for part in re.findall(r"(?s)<details>.*?</details>", markup)]
    assert folded[-3:] == [
        "Warnings (1) idle.",
        "Incidents (1) Epoch 1, provider/a (x2): a NaN",
        "Assumptions (2) one. two.",
    ]
    assert "Warnings" not in shown(stored(assumptions=["one."]))


def test_lost_agents_are_not_folded_away():
    loss = {
        "agents": ["provider/a"],
        "first_epoch": 1,
        "return_epoch": None,
        "policy": "market",
        "cause": "gone",
    }
    assert "This run lost provider/a" in shown(stored(losses=[loss])).partition("<details")[0]


def test_users_text_stays_text():
    books = next(iter(stored().summary["providers"].values()))
    summary = stored(
        scenario=f"scenario{HOSTILE}",
        policy=f"policy{HOSTILE}",
        currency=f"currency{HOSTILE}",
        overloaded=[f"station{HOSTILE}"],
        providers={f"provider{HOSTILE}": books},
        assumptions=[f"warning: warning{HOSTILE}", f"note{HOSTILE}"],
        incidents=[{"epoch": 0, "agent": "a", "times": 1, "cause": f"cause{HOSTILE}"}],
    ).summary
    result = Result(
        summary, {f"table{HOSTILE}": pd.DataFrame({f"column{HOSTILE}": []})}, Path(f"folder{HOSTILE}")
    )
    markup = shown(result)
    assert "<img" not in markup
    assert "\x1b" not in markup + repr(result)
    places = "scenario policy currency station provider warning note cause table column folder"
    assert [place for place in places.split() if f"{place}{AS_TEXT}" not in words(markup)] == []


def test_the_display_does_not_grow_with_the_run():
    books = next(iter(stored().summary["providers"].values()))
    markup = shown(
        stored(
            scenario="long" * 10_000,
            providers={f"p{number}": books for number in range(5000)},
            assumptions=["a note."] * 5000,
            overloaded=[f"s{number}" for number in range(5000)],
        )
    )
    assert len(markup) < 15_000
    assert "Providers (the first 20 rows)" in markup
    assert "Assumptions (5,000)" in markup
    assert "And 4,980 more." in markup


def test_tables_on_disk_are_sized_without_being_read():
    pd.DataFrame({"epoch": range(3000), "price": 1.0}).to_parquet("trades.parquet")
    # Reading it whole would fail at its last row.
    Path("placement.csv").write_text("epoch,station\n" + "0,s1\n" * 400_000 + "0,s1,too,many\n")
    Path("changes.parquet").write_text("damaged")
    paths = {
        Path(name).stem: Path(name)
        for name in ("trades.parquet", "placement.csv", "changes.parquet", "gone.csv")
    }
    result = Result(stored().summary, tables_of(dict(paths)))
    found = rows(shown(result))
    assert found["trades"] == ["3,000 rows, on disk", "epoch, price"]
    assert found["placement"] == ["2 MB, on disk", "epoch, station"]
    assert found["changes"][0] == found["gone"][0] == "cannot be read"
    assert repr(result).endswith("tables trades, placement, changes, gone>")
    assert as_stored(result) == paths


@pytest.mark.parametrize(
    "summary", [{}, {"kind": "run", "scenario": "a"}, {"kind": "later", "scenario": "a"}]
)
def test_an_unfamiliar_summary_still_lists_its_tables(summary):
    result = Result(summary, {"points": pd.DataFrame({"x": [1]})})
    assert "This summary is incomplete" in shown(result)
    assert rows(shown(result))["points"] == ["1 row", "x"]
    assert repr(result).endswith(": tables points>")


def test_ipython_finds_the_display_and_dumps_no_arrays():
    result, formatter = stored(), DisplayFormatter()
    assert formatter.format(result)[0] == {"text/plain": repr(result), "text/html": shown(result)}
    assert formatter.format(load())[0] == {"text/plain": "<Scenario 'demo': flow model, 8 stations>"}

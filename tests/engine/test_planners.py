"""Placements from outside the agents: tables, planners, and the best in hindsight."""

import itertools
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket import limits
from edgemarket.briefing import shortlist
from tests.helpers import (
    LEARNING,
    LINKS,
    MARKET,
    POLICIES_OF,
    ROOT,
    SHARDED,
    SMALL,
    cli_json,
    in_a_row,
    load,
    news_trace,
    run,
    saved,
    sets,
    tables,
)

OUTAGE = {"faults.outages": [{"agent": "*/s2", "first_epoch": 1}]}
EQUAL = SMALL | {"contents.sizes": "equal", "epochs": 3}  # Ten contents fit.
views = []


def held(result):
    return result["placement"].groupby("epoch")["content"].agg(" ".join).to_dict()


@pytest.mark.parametrize(
    "settings",
    [
        *(SMALL | {"model": model, "policy": names[0]} for model, names in POLICIES_OF.items()),
        SMALL | {"policy": "gcc-csa"},
        SMALL | {"policy": "none"},
        MARKET | LINKS,
        MARKET | OUTAGE,
        SHARDED,
    ],
)
def test_a_runs_own_placement_gives_its_delay_back(settings):
    first = run(settings, out="first")
    again = run("first/scenario.json", placement="first/placement.csv")
    assert again.summary["policy"] == "table"
    assert again["placement"].equals(first["placement"])
    # A table does not say which part of a content is held, and the overlap model's auction cuts many.
    error = 1e-2 if settings.get("model") == "overlap" else 1e-4
    assert again.summary["mean_delay_s"] == pytest.approx(first.summary["mean_delay_s"], rel=error)


@pytest.mark.parametrize("settings", [{"policy": "greedy"}, {"model": "queue"}])
def test_so_does_one_that_was_planned_for_a_trace(settings):
    first = run(LEARNING | settings, trace=news_trace())
    again = run(LEARNING | settings, trace=news_trace(), placement=first["placement"])
    for key in ("mean_delay_s", "hit_ratio", "backhaul_mb"):
        assert again.summary[key] == pytest.approx(first.summary[key], rel=1e-3)


def test_a_table_is_judged_by_the_models_own_formula():
    """One station, of whose requests a quarter are for what it holds, and an eighth for what it holds half of."""
    given = tables(in_a_row(1), 20, [10, 10, 10], [[0.002, 0.001, 0.005]])
    placement = {"station": ["0", "0"], "content": ["0", "1"], "stored_mb": [10, 5]}
    summary = run({}, **given, placement=placement).summary
    assert summary["hit_ratio"] == pytest.approx(0.25 + 0.125 / 2)
    assert summary["backhaul_mbps"] == pytest.approx(8 * (0.001 * 5 + 0.005 * 10))


def test_an_epoch_with_no_rows_keeps_the_last_and_a_row_with_no_epoch_is_for_all():
    table = saved("station,content,epoch\ns1,c9,\ns1,c2,1\ns1,c2,1\n")
    assert held(run(EQUAL, placement=table)) == {0: "c9", 1: "c2 c9", 2: "c2 c9"}


def test_a_content_far_off_the_shortlist_is_held():
    result = run(EQUAL | {"contents.count": 5000}, placement={"station": ["s1"], "content": ["c5000"]})
    assert held(result) == dict.fromkeys(range(3), "c5000")


def test_a_table_may_hold_what_is_asked_for_only_later_or_never():
    trace = {"time": [0, 4000, 4001], "id": ["a", "b", "b"]}
    contents, placement = {"id": ["a", "b", "c"], "size_mb": 1}, {"station": "s1", "content": ["b", "c"]}
    summary = run({"stations.count": 1}, trace=trace, contents=contents, placement=placement).summary
    assert (summary["misses"], summary["prefetch_mb"]) == (1, 2)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json", ".parquet"])
def test_a_table_is_read_in_any_form_with_names_that_a_spreadsheet_would_run(suffix):
    contents = {"id": ["=a", "-b", "c"], "size_mb": 30}
    first = run(SMALL, contents=contents, out="first")
    table = pd.read_csv("first/placement.csv").rename(columns={"station": "Site ID", "content": "Video"})
    {
        ".csv": lambda path: table.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16"),
        ".xlsx": lambda path: table.to_excel(path, index=False),
        ".json": lambda path: table.to_json(path, orient="records"),
        ".parquet": table.to_parquet,
    }[suffix](f"mine{suffix}")
    again = run(SMALL | {"placement.columns.content": "Video"}, contents=contents, placement=f"mine{suffix}")
    assert again["placement"].equals(first["placement"])


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (
            "station,content\n" + "".join(f"s3,c{n}\n" for n in range(1, 12)),
            {},
            "'s3' is overfull, with 330 MB where 300",
        ),
        (
            "station,content,epoch\n" + "".join(f"s3,c{n},2\n" for n in range(1, 12)),
            {},
            "table.csv, epoch 2: the cache",
        ),
        ("station,content\ns1,c1\ns44,c1\n", {}, "line 3: unknown station 's44'. Did you mean 's4'"),
        ("station,content\ns1,c1\ns1,film\n", {}, "line 3: unknown content 'film'"),
        ("station,content,stored_mb\ns1,c1,31\n", {}, "31 MB of 'c1' is more than its 30 MB"),
        ("station,content,stored_mb\ns1,c1,-1\n", {}, "stored_mb is negative"),
        ("station,content,epoch\ns1,c1,0.5\n", {}, "the epoch is not a whole number"),
        ("", {}, "table.csv is empty"),
        ("station,colour\ns1,red\n", {}, "content"),
        ("station,content,stored_mb\ns1,c1,9\n", {"model": "queue"}, "'c1' at 's1' is only a part"),
        ("station,content\ns1,c1\n", {"model": "coded"}, "'s1' and 's2' differ"),
    ],
)
def test_a_bad_table_is_refused_by_name(text, settings, cause):
    with pytest.raises(edgemarket.InputError, match=cause):
        run(EQUAL | settings, placement=saved(text), out="out")
    assert not list(saved("").parent.glob("out/*"))


def test_the_queue_model_refuses_a_part_of_a_traces_object_too():
    with pytest.raises(edgemarket.InputError, match="epoch 1: 'a' at 's1' is only a part"):
        run(
            {"model": "queue"},
            trace={"time": [0, 4000], "id": "a", "size_mb": 2},
            placement={"station": ["s1"], "content": ["a"], "stored_mb": [1]},
        )


def test_the_policy_needs_a_table_and_a_table_that_is_not_judged_says_so(caplog):
    with pytest.raises(edgemarket.InputError, match="needs --placement FILE"):
        run(SMALL | {"policy": "table"})
    run("demo", SMALL | {"policy": "popular"}, placement=saved("station,content\ns1,c1\n"))
    assert "placement.file has no effect: it is for table" in caplog.text


@pytest.mark.processes
def test_the_command_judges_a_table_beside_other_policies():
    first = run("demo", SMALL, out="first").summary
    flags = "--placement=first/placement.csv", "--policy=popular", "--runtime=local", *sets(SMALL)
    policies = cli_json("compare", *flags)["policies"]
    assert list(policies) == ["popular", "table"]
    assert policies["table"]["mean_delay_s"] == pytest.approx(first["mean_delay_s"], rel=1e-3)


class Favourites:
    """Every station holds what the network asks for most, and what it would gain is noted."""

    def plan(self, network):
        order = np.argsort(-network.rate_per_s.sum(axis=0), kind="stable")
        placement = np.zeros((len(network.stations), len(network.contents)), bool)
        placement[:, order] = network.size_mb[order].cumsum() <= network.cache_mb[:, None]
        views.append((network, network.evaluate(placement), network.evaluate(0 * placement)))
        return placement


@pytest.mark.parametrize("settings", [*({"model": model} for model in POLICIES_OF), LINKS, OUTAGE, SHARDED])
def test_what_a_planner_evaluates_is_what_the_run_then_finds(settings):
    views.clear()
    result = run(SMALL | settings | {"policy": f"{__name__}:Favourites"})
    networks, planned_s, empty_s = zip(*views, strict=True)
    assert list(planned_s) == result["epochs"]["mean_delay_s"].tolist()
    assert empty_s[0] == pytest.approx(
        run(SMALL | settings | {"policy": "none", "epochs": 1}).summary["mean_delay_s"]
    )
    assert [3600 * one.rate_per_s.sum() for one in networks] == pytest.approx(
        result["epochs"]["requests"], rel=0.01
    )
    assert (networks[0].saving_s_per_mb[~networks[0].coverage] == 0).all()
    assert networks[0].coverage.any(axis=1).all()
    assert (networks[1].cache_mb[1] == 0) == (settings is OUTAGE)


def idle_saving_s(network, placement):
    """For each second, by the arrays alone."""
    best = (network.saving_s_per_mb[:, :, None] * placement).max(axis=1)
    return (best * network.rate_per_s * network.size_mb).sum()


@pytest.mark.parametrize("model", ["flow", "queue"])
def test_the_savings_that_a_planner_is_shown_are_the_formulas_in_an_idle_network(model):
    views.clear()
    run(SMALL | {"model": model, "demand.load": 1e-6, "epochs": 1, "policy": f"{__name__}:Favourites"})
    ((network, _, empty_s),) = views
    placement = np.arange(len(network.contents)) == np.arange(4)[:, None]
    saving_s = (empty_s - network.evaluate(placement)) * network.rate_per_s.sum()
    # The queue model's formula gives every request the mean size.
    sizes = {
        "flow": network.size_mb,
        "queue": np.average(network.size_mb, weights=network.rate_per_s.sum(axis=0)),
    }
    assert idle_saving_s(replace(network, size_mb=sizes[model]), placement) == pytest.approx(
        saving_s, rel=1e-3
    )


def test_the_examples_integer_program_finds_what_a_search_of_all_placements_does():
    shutil.copy(ROOT / "examples/exact.py", ".")
    tiny = {
        "stations.count": 3,
        "stations.spacing_m": 120,
        "contents.count": 5,
        "stations.cache_mb": 60,
        "epochs": 1,
    }
    views.clear()
    run(tiny | {"policy": f"{__name__}:Favourites"})
    network, result = views[0][0], run(tiny | {"policy": "exact:Exact"})
    fitting = [one for one in itertools.product([0, 1], repeat=5) if network.size_mb @ one <= 60]
    best_s = max(idle_saving_s(network, np.array(every)) for every in itertools.product(fitting, repeat=3))
    found = pd.crosstab(*result["placement"][["station", "content"]].T.to_numpy())
    found = found.reindex(index=network.stations, columns=network.contents, fill_value=0)
    assert idle_saving_s(network, found.to_numpy()) == pytest.approx(best_s)
    assert len(result["placement"]["content"].unique()) > 2


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("np.ones(shape)", "epoch 0: the cache of 's1' is overfull"),
        ("network.evaluate(np.ones(shape))", "the cache of 's1' is overfull"),
        ("np.zeros(shape).T", r"\(4, 60\), and this one is \(60, 4\)"),
        ("np.full(shape, np.nan)", "'c1' at 's1' is nan, and must be from 0 to 1"),
        ("-np.ones(shape)", "'c1' at 's1' is -1"),
        ("{'s1': 'c1'}", "a placement is an array of numbers"),
        ("1 / 0", "'mine:Mine' failed in epoch 0: ZeroDivisionError"),
    ],
)
def test_a_planners_bad_answer_is_named(answer, cause):
    body = f"shape = len(network.stations), len(network.contents); return {answer}"
    saved(f"import numpy as np\nclass Mine:\n    def plan(self, network):\n        {body}\n", "mine.py")
    with pytest.raises(edgemarket.InputError, match=cause):
        run(SMALL | {"policy": "mine:Mine"})


def test_a_network_too_large_for_a_planners_arrays_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "PLANNER_CELLS", 1000)
    with pytest.raises(edgemarket.InputError, match="1,920 numbers, for 32 zones"):
        run(SMALL | {"policy": f"{__name__}:Favourites"})


class Rarest:
    """Asks for the five least popular contents, at s1 alone."""

    def score(self, view):
        assert view.station == f"station/operator-1/{view.station_id}"
        return np.isin(view.contents, [f"c{rank}" for rank in range(4996, 5001)]) * (view.station_id == "s1")


def test_a_class_with_score_gets_every_copy_that_it_asks_for_or_a_warning(monkeypatch, caplog):
    settings = EQUAL | {"contents.count": 5000, "epochs": 1, "policy": f"{__name__}:Rarest"}
    assert run(settings)["placement"]["station"].tolist() == ["s1"] * 5
    assert not caplog.messages
    monkeypatch.setattr(shortlist, "_MOST_SHOWN", 10)
    assumptions = run(settings).summary["assumptions"]
    assert "is shown only the shortlist" in caplog.messages[0]
    assert assumptions[0] == f"warning: {caplog.messages[0]}"


def test_regret_is_against_the_best_static_placement_in_hindsight():
    trace = {"time": np.arange(9) * 100, "id": list("aaabbcbcb"), "size_mb": 1}
    scenario = load({"stations.count": 1, "stations.cache_mb": 1}, trace=trace)
    result = edgemarket.compare(scenario, ["lru", "hindsight", "none"], runtime="local")
    table = result["comparison"].set_index("policy")
    assert table["misses"].to_dict() == {"lru": 6, "hindsight": 5, "none": 9}
    assert table["regret_misses"].tolist() == [1, 0, 4]
    assert table["regret_s"].tolist() == pytest.approx(
        9 * (table["mean_delay_s"] - table["mean_delay_s"]["hindsight"])
    )


@pytest.mark.parametrize("name", ["own_table", "exact", "environment", "trained"])
def test_each_way_in_has_an_example_of_under_40_lines(name):
    assert len((ROOT / f"examples/{name}.py").read_text().splitlines()) < 40


@pytest.mark.processes
@pytest.mark.parametrize(
    ("name", "words"), [("own_table", ["table", "market"]), ("environment", ["spread", "lru"])]
)
def test_the_scripts_among_them_run(name, words):
    printed = subprocess.check_output([sys.executable, ROOT / f"examples/{name}.py"], text=True)
    assert all(word in printed for word in words)

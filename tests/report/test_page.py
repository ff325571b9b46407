from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import edgemarket
from edgemarket.report.page import write_report
from edgemarket.results.display.wording import rounded
from tests.helpers import LEARNING, SHARDED, SMALL, browser, cli, load, news_trace, run
from tests.studies.towns import talks, town

pytestmark = pytest.mark.processes
HOSTILE = "</script><img src=x onerror=alert(1)>$\\frac$[red]\x1b[2J"


@pytest.fixture
def opened():
    """Opens a report offline, and fails if the page raises an error or asks for anything."""
    trouble = []
    with sync_playwright() as playwright:
        page = browser(playwright).new_context(offline=True).new_page()
        for event in ("pageerror", "dialog", "console"):
            page.on(event, lambda what: trouble.append(what))
        page.on(
            "request",
            lambda asked: (
                asked.url.startswith("data:") or asked.is_navigation_request() or trouble.append(asked)
            ),
        )

        def open_report(folder):
            page.goto(Path(folder, "report.html").absolute().as_uri())
            assert page.evaluate(
                "document.images.length && [...document.images].every(image => image.naturalWidth > 0)"
            )
            return page

        yield open_report
    assert not trouble


def test_the_page_opens_with_the_answer_and_its_map_follows_the_reader(opened):
    summary = edgemarket.run("demo", runtime="local", out="run").summary
    page = opened("run")
    answer = page.inner_text("section")
    assert all(
        part in answer
        for part in (f"{summary['mean_delay_s']:.4g} s", "no caching", "most popular", "lower bound")
    )
    drawings = {page.evaluate("document.querySelector('canvas').toDataURL()")}
    for act in (
        lambda: page.fill("#epoch", "2"),
        lambda: page.select_option("#measure", "price"),
        lambda: page.select_option("#operator", "1"),
    ):
        act()
        drawings.add(page.evaluate("document.querySelector('canvas').toDataURL()"))
    assert len(drawings) == 4
    page.hover("canvas")
    assert "operator-2 · load" in page.inner_text("#pointed")


def test_the_map_shows_shards_if_there_are_any(opened):
    run(SMALL, out="one")
    assert "shard" not in opened("one").inner_text("#measure")
    run(SHARDED, out="many")
    page = opened("many")
    before = page.evaluate("document.querySelector('canvas').toDataURL()")
    page.select_option("#measure", "shard")
    assert page.evaluate("document.querySelector('canvas').toDataURL()") != before
    assert "4 shards" in page.inner_text("#legend")
    page.hover("canvas")
    assert "· shard " in page.inner_text("#pointed")


def test_a_deal_is_told_on_the_first_screen_and_its_offers_come_last(opened):
    summary = talks({}, town("AB"), forms=["caches", "radios", "both"], out="talks").summary
    page = opened("talks")
    page.set_viewport_size({"width": 1280, "height": 720})
    last_sentence = page.locator("#answer > p").last.bounding_box()
    answer, (payment, *_) = page.inner_text("#answer"), summary["payments"]
    assert last_sentence["y"] + last_sentence["height"] <= 720
    assert answer.startswith("A and B agree to share radios and caches at all 6 of their sites.")
    assert f"{payment['payer']} pays {payment['payee']} {rounded(payment['per_month'])}" in answer
    assert f"{rounded(summary['forms']['caches']['surplus'] / summary['months'])} from caches alone" in answer
    assert all(f"For {name}, its users' delay goes from" in answer for name in "AB")
    text, titles = (
        page.inner_text("body"),
        ["Where the gain", "fair splits", "Shapley:", "the load were", "of time were"],
    )
    places = [text.index(title) for title in (*titles, "The offers", "Transcript")]
    assert places == sorted(places)


def test_a_report_is_rebuilt_from_its_folder_alone():
    run(SMALL, out="run")
    before = Path("run/report.html").read_text()
    Path("run/report.html").unlink()
    cli("report", Path("run").rename("moved"))
    assert Path("moved/report.html").read_text() == before
    assert {path.stem for path in Path("moved/plots").iterdir()} == {
        "delay",
        "replacement",
        "storage",
        "payments",
        "convergence",
        "messages",
    }


def test_names_stay_text(opened):
    sites = {
        "id": [HOSTILE, "b", "c", "d"],
        "operator": [HOSTILE, "_b"] * 2,
        "x_m": [0, 50, 200, 300],
        "y_m": [0, 90, 10, 0],
    }
    scenario = load(SMALL, sites=sites, contents={"id": range(60), "provider": [HOSTILE, "b"] * 30})
    for folder, study in (("run", edgemarket.run), ("talks", edgemarket.negotiate)):
        study(scenario, runtime="local", out=folder)
        shown = HOSTILE.replace("\x1b", "\\x1b")
        assert shown in opened(folder).inner_text("body")
        assert shown in cli("report", folder).stdout
        assert any(
            shown[:20] in "".join(ElementTree.parse(plot).getroot().itertext())
            for plot in Path(folder, "plots").iterdir()
        )


def test_a_city_over_many_epochs_stays_under_10_mb(opened):
    result = run(SMALL)
    random = np.random.default_rng(0)
    count = 10_000
    epochs = 100
    names = [f"station-{number}" for number in range(count)]
    figures = pd.DataFrame(
        {
            "epoch": np.repeat(range(epochs), count),
            "station": names * epochs,
            "load": random.random(count * epochs),
        }
    )
    stations = pd.DataFrame(
        {
            "station": names,
            "operator": ["a", "b"] * (count // 2),
            "x_m": 3e4 * random.random(count),
            "y_m": 2e4 * random.random(count),
        }
    )
    tables = result.tables | {
        "stations": stations,
        "loads": figures,
        "trades": figures.assign(price=999 * figures["load"]),
    }
    assert (
        write_report(edgemarket.Result(result.summary | {"epochs": epochs}, tables), Path()).stat().st_size
        < 10**7
    )
    assert opened(".").get_attribute("#epoch", "max") == "33"


def test_the_map_of_stations_that_learn_opens_on_an_epoch_with_traffic(opened):
    loads = run("demo", LEARNING, trace=news_trace(requests=600), out="run")["loads"]
    assert loads.query("load > 0")["epoch"].min() == 1
    assert opened("run").input_value("#epoch") == "1"

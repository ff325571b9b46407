from pathlib import Path

import pytest

import edgemarket
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.deployment import Launch
from edgemarket.report.pictures import pictures
from edgemarket.studies.compare import compare
from tests.helpers import LEARNING, LINKS, SMALL, cli, cli_json, load, news_trace, run, sets

TOWN = SMALL | {"epochs": 4, "contents.drift": 0.5}


def test_each_point_is_the_run_at_its_price_and_other_policies_have_one():
    prices = [0, 1, 5]
    result = edgemarket.compare(
        load(TOWN), "market,popular", runtime="local", out="out", prefetch_prices=prices
    )
    points = edgemarket.read_result("out")["frontier"]
    assert points["policy"].tolist() == ["market"] * 3 + ["popular"]
    alone = [run(TOWN | {"placement.prefetch_price": price}).summary for price in prices]
    alone.append(result.summary["policies"]["popular"])
    for key in ("mean_delay_s", "backhaul_mbps"):
        assert points[key].tolist() == pytest.approx([one[key] for one in alone])
        assert points[key].nunique() == 4
    assert "Delay against backhaul" in Path("out/plots/frontier.svg").read_text()


@pytest.mark.processes
def test_the_command_takes_prices_and_refuses_them_where_they_mean_nothing():
    command = ["compare", "--runtime=local", *sets(TOWN)]
    summary = cli_json(*command, "--policy=market", "--prefetch-prices=0,2.5")
    assert [row["prefetch_price"] for row in summary["frontier"]] == [0, 2.5]
    assert "Only market" in cli(*command, "--policy=popular", "--prefetch-prices=1", code=2).stderr
    assert "from 0 up" in cli(*command, "--prefetch-prices=-1", code=2).stderr


def test_a_stopped_frontier_goes_on_from_each_prices_own_checkpoints(monkeypatch):
    def frontier(**launch):
        return compare(load(TOWN | LINKS), ["market"], Launch("local", **launch), [0, 0.5, 5])["frontier"]

    def save_until_the_last_price(self, record):
        if len(list(Path("out/checkpoints").glob("*.npz"))) == 14:
            raise KeyboardInterrupt
        save(self, record)

    expected, save = frontier(), Checkpoints.save
    monkeypatch.setattr(Checkpoints, "save", save_until_the_last_price)
    with pytest.raises(KeyboardInterrupt):
        frontier(out=Path("out"))
    monkeypatch.setattr(Checkpoints, "save", save)
    assert frontier(out=Path("out"), resume=True).equals(expected)


def test_a_trace_always_gets_a_frontier_and_its_backhaul_is_drawn_in_its_two_parts():
    result = edgemarket.compare(load(LEARNING, trace=news_trace()), ["market", "multi-lru"], runtime="local")
    backhaul_mbps = result["comparison"]["backhaul_mbps"].tolist()
    assert result["frontier"]["backhaul_mbps"].tolist() == backhaul_mbps
    bars = next(table for chart, table in pictures(result) if chart.title == "Backhaul")
    assert bars.groupby("policy", sort=False)["mbps"].sum().tolist() == pytest.approx(backhaul_mbps)

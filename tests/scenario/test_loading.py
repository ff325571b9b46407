from pathlib import Path

import pytest

import edgemarket
from edgemarket import InputError
from tests.helpers import run, saved


def test_a_built_in_scenario_takes_fewer_contents_than_providers():
    assert set(run("demo", {"contents.count": 1})["placement"]["content"]) == {"c1"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "[market]\nreserve_prize = 1",
            r"s.toml: unknown key 'market.reserve_prize'. Did you mean 'reserve_price'",
        ),
        ("cache_mb = 1", "Did you mean 'stations.cache_mb'"),
        ("[stations]\ncache_mb = -1", "stations.cache_mb = -1"),
        ("[stations]\ncount = 1_000_000_000", "stations.count"),
        ("[demand]\nload = nan", "demand.load"),
        ('model = "flwo"', "Did you mean 'flow'"),
        ("[providers.nobody]", "'nobody' is not one of provider-1"),
        ("format = 2", "format 2"),
        ("epochs = ", "not valid TOML"),
        ('[stations]\nfile = "gone.csv"', "gone.csv cannot be read"),
    ],
)
def test_a_bad_scenario_is_refused_by_key(text, cause):
    with pytest.raises(InputError, match=cause):
        edgemarket.load_scenario(saved(text, "s.toml"))


def test_an_empty_scenario_file_is_refused():
    Path("empty.toml").write_text("# nothing\n")
    with pytest.raises(edgemarket.InputError, match="is empty"):
        edgemarket.load_scenario("empty.toml")


def test_a_scenario_saved_on_windows():
    Path("tables").mkdir()
    saved("operator,x_m,y_m\nTélé,0,0\nOuest,200,0\n", "tables/sites.csv")
    text = "Model = 'Queue'\r\n[Stations]\r\nFile = 'tables\\sites.csv'\r\n[operators.'Télé']\r\nlease_share = 0.5\r\n"
    scenario = edgemarket.load_scenario(saved(text.encode("utf-16"), "s.toml"))
    assert scenario.settings.model == "queue"
    assert scenario.operator_settings(1).lease_share == 0.5

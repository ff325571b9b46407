import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import edgemarket
from edgemarket.cli.app import app
from tests.helpers import ROOT, SMALL, cli, cli_json, decisions, sets

pytestmark = pytest.mark.processes
LOCAL = ["--runtime=local", *sets(SMALL)]


def test_the_run_folder_keeps_the_contract():
    summary = cli_json("run", *LOCAL, "--out=run")
    assert summary == json.loads(Path("run/summary.json").read_text())
    keys = "format model policy mean_delay_s hit_ratio overloaded failed_agents stations agents actors"
    assert {*keys.split(), "rounds", "messages", "bytes", "startup_s", "control_s"} <= summary.keys()
    headers = [
        Path(f"run/{name}.csv").read_text().splitlines()[0] for name in ("placement", "trades", "loads")
    ]
    assert headers == [
        "epoch,station,content,stored_mb",
        "epoch,auction,station,operator,provider,block,bid,price,fee",
        "epoch,station,load",
    ]
    assert "not empty" in cli("run", *LOCAL, "--out=run", code=2).stderr
    edgemarket.run("run/scenario.json", runtime="local", out="again")
    assert decisions("again") == decisions("run")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--set", "epoch=3"], "Did you mean 'epochs'"),
        (["run", "dem"], "Did you mean 'demo'"),
        (["run", "--policy", "markte"], "Did you mean 'market'"),
        (["run", "--actors", "0"], "actors must be"),
        (["run", "--resume"], "--out"),
        (["inspect", "sites", "nothing.csv"], "nothing.csv cannot be read"),
        (["replay", "--cache-objects", "3"], "--trace"),
        (["report", "."], "not a result folder"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(arguments, cause):
    done = cli(*arguments, "--json", code=2)
    assert cause in done.stderr
    assert not done.stdout
    assert not list(Path().rglob("*.json"))


def test_an_overloaded_network_is_reported_with_its_stations():
    assert "overloaded at s1, s2, s3, s4" in cli("run", *LOCAL, "--set=demand.load=9").stdout


def test_what_a_strategy_prints_stays_out_of_the_json():
    Path("loud.py").write_text(
        "class Loud:\n    def bid(self, offer):\n        print('hello')\n        return offer.value\n"
    )
    assert cli_json("run", *LOCAL, "--set=providers.*.strategy=loud:Loud")["policy"] == "market"


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert cli("--version").stdout == f"edgemarket {project['version']}\n"


def test_every_commands_help_has_an_example():
    def commands(group):
        yield group
        for command in getattr(group, "commands", {}).values():
            yield from commands(command)

    epilogs = [command.epilog for command in commands(typer.main.get_command(app))]
    assert len(epilogs) > 15
    assert all(epilog.startswith("Example: edgemarket") for epilog in epilogs)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "edgemarket", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.split()[-1] for line in done.stderr.splitlines() if line.startswith("import time")}


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["run", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    imported = imported_by(*arguments)
    assert "typer" in imported
    assert not imported & {"ray", "scipy", "numba", "numpy", "pandas"}


def test_a_local_run_imports_no_other_runtime():
    imported = imported_by("run", "--runtime=local", "--set=epochs=1", "--set=baselines=false")
    assert "numba" in imported
    assert not imported & {"ray", "grpc"}


def test_one_cache_holds_a_tenth_of_the_objects_unless_told():
    Path("keys.txt").write_text("".join(f"k{key}\n" for key in [*range(20), 18, 19, 17]))
    assert cli_json("replay", "--trace=keys.txt", "--policy=lru")["misses"] == 21


def test_names_and_paths_survive_a_system_that_is_not_utf_8():
    Path("sités.csv").write_text("operator,x_m,y_m\nTélé,0,0\nTélé,200,0\n", encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert r"T\xe9l\xe9" in cli("run", *LOCAL, "--sites=sités.csv", "--out=run", env=ascii_only).stdout
    assert edgemarket.read_result("run")["stations"]["operator"].tolist() == ["Télé"] * 2
    cli("run", "run/scenario.json", "--runtime=local", env=ascii_only)

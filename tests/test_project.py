"""The things around the code: stubs, the wheel and the docs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import pytest

import edgemarket
from edgemarket.readers.documents import dotted_keys
from edgemarket.scenario.settings import Settings
from tests.helpers import ROOT, check_flags

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.processes
def test_the_stubs_match_the_proto_files():
    subprocess.run(["make", "-sC", ROOT, "stubs", f"STUBS={Path.cwd()}"], check=True)
    fresh = list(Path().rglob("*_pb2*"))
    assert len(fresh) == 12
    assert all(path.read_text() == (ROOT / path).read_text() for path in fresh)
    project = (ROOT / "pyproject.toml").read_text()
    assert (
        f"protobuf>={re.search('Python Version: (.*)', Path('edgemarket/wire/host_pb2.py').read_text())[1]}"
        in project
    )
    assert f"grpcio>={version('grpcio-tools')}" in project


@pytest.mark.processes
def test_the_wheel_runs_the_demo_on_ray_outside_the_checkout():
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir=dist", ROOT],
        check=True,
        capture_output=True,
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "fresh"], check=True)
    python = "fresh/bin/python"
    (packages,) = Path("fresh/lib").glob("*/site-packages")
    (wheel,) = Path("dist").glob("*.whl")
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel], check=True
    )
    # It gets our dependencies, but not the checkout.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    home = subprocess.check_output([python, "-c", "import edgemarket; print(edgemarket.__file__)"], text=True)
    assert str(packages) in home
    for compiled in (ROOT / "edgemarket/models/__pycache__").glob(
        "*.kernel"
    ):  # Or it would take a minute more.
        shutil.copy(compiled, packages / "edgemarket/models/__pycache__")
    subprocess.run(["fresh/bin/edgemarket", "run", "--actors=2", "--out=run"], check=True, timeout=400)
    subprocess.run(["fresh/bin/edgemarket", "init", "town"], check=True)
    assert "Who paid whom" in Path("run/report.html").read_text()
    assert Path("town/stations.csv").exists()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.processes
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_docs_run(page):
    """`sh` and `python` blocks are run, and `toml` blocks loaded. `console` blocks need other machines or data."""
    shutil.copytree(ROOT / "examples", "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for program, language in ((["sh", "-ec"], "sh"), ([sys.executable, "-c"], "python")):
        if script := "\n".join(blocks(page, language)):
            subprocess.run([*program, script], env=environment, check=True, timeout=400)
    for block in blocks(page, "toml"):
        Path("block.toml").write_text(block)
        edgemarket.load_scenario("block.toml")
    for line in "".join(blocks(page, "console")).replace("\\\n", "").splitlines():
        if line.startswith("edgemarket"):
            check_flags(shlex.split(line, comments=True)[1:])
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists()


def test_every_key_and_public_name_is_documented():
    keys = (ROOT / "docs/scenarios.md").read_text()
    api = (ROOT / "docs/python.md").read_text()
    assert not [key for key in dotted_keys(Settings) if f"`{key.rpartition('.')[2]}`" not in keys]
    assert not [name for name in edgemarket.__all__ if not getattr(edgemarket, name) or f"`{name}" not in api]

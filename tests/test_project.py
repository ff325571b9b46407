"""The things around the code: stubs, the wheel and names."""

import re
import shutil
import subprocess
import sys
import sysconfig
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.helpers import ROOT


@pytest.mark.processes
def test_the_stubs_match_the_proto_files():
    subprocess.run(["make", "-sC", ROOT, "stubs", f"STUBS={Path.cwd()}"], check=True)
    fresh = list(Path().rglob("*_pb2*"))
    assert len(fresh) == 13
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
    for compiled in (ROOT / "edgemarket").rglob("*.kernel"):  # Or it would take a minute more.
        shutil.copy(compiled, packages / compiled.relative_to(ROOT))
    subprocess.run(["fresh/bin/edgemarket", "run", "--actors=2", "--out=run"], check=True, timeout=400)
    subprocess.run(["fresh/bin/edgemarket", "init", "town"], check=True)
    assert "Who paid whom" in Path("run/report.html").read_text()
    assert Path("town/stations.csv").exists()


def test_no_two_classes_share_a_name():
    sources = [path for path in (ROOT / "edgemarket").rglob("*.py") if "_pb2" not in path.name]
    names = Counter(re.findall(r"^class (\w+)", "".join(map(Path.read_text, sources)), re.MULTILINE))
    assert {name for name, uses in names.items() if uses > 1} == set()
    assert names["ControlLoop"] == 1

"""The things around the code: stubs, the wheel and the docs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import pytest

import edgemarket
from tests.helpers import ROOT, check_flags
from tests.release.surface import scenario_keys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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


def documented_keys(page):
    """The dotted keys that a page like docs/scenarios.md lists, each under its own section.

    A table's heading names the section, unless a row names its own. A row's first cell has its keys, and the rest of
    the row may have the keys within those. A paragraph that starts with sections has keys that they all take.
    """

    def sections(text):
        return [f"{name.removesuffix('.NAME')}." for name in re.findall(r"`\[+([\w.]+)\]+`", text)]

    def within(outer, text):
        return {section + word for section in outer for word in re.findall(r"`(\w+)`", text)}

    keys = set()
    for paragraph in page.split("\n\n"):
        if paragraph.startswith("`["):
            keys |= within(sections(paragraph), paragraph)
        elif paragraph.startswith("|"):
            (heading, _), _, *rows = (line.split("|", 2)[1:] for line in paragraph.splitlines())
            for first, rest in rows:
                named = within(sections(first) or sections(heading) or [""], first)
                keys |= named | within([f"{key}." for key in named] or sections(first), rest)
    return keys


def undocumented_keys(page):
    keys = {line.split()[1].replace(".*", "") for line in scenario_keys()}
    sections = {key.rpartition(".")[0] for key in keys}
    return keys - sections - documented_keys(page)


def test_every_key_is_documented_under_its_own_section():
    assert not undocumented_keys((ROOT / "docs/scenarios.md").read_text())


@pytest.mark.parametrize(
    ("text", "changed", "missing"),
    [
        ("| `group_size` | 20 |", "| | 20 |", {"queue.group_size"}),  # `[cluster]` has one too.
        ("| `overlap` | | Sets", "| | | `overlap` sets", {"stations.overlap"}),
        ("| `seed` |", "| |", {"seed"}),
        ("| `radius_m`, around", "| Around", {"stations.crop.radius_m"}),
        (
            "all take `file`,",
            "all take",
            {f"{one}.file" for one in ("stations", "contents", "demand", "trace", "movement", "placement")},
        ),
        ("`[faults]` `deadline_s`", "`[live]` `deadline_s`", {"faults.deadline_s"}),
        ("`agent`, `first_epoch`", "`first_epoch`", {"faults.outages.agent"}),
    ],
)
def test_a_key_that_is_named_only_elsewhere_counts_as_undocumented(text, changed, missing):
    page = (ROOT / "docs/scenarios.md").read_text()
    assert undocumented_keys(page.replace(text, changed)) - undocumented_keys(page) == missing


def test_every_public_name_has_a_row_in_the_docs():
    first_cells = re.findall(r"^\|([^|]*)\|", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    listed = set(re.findall(r"`(\w+)[`(]", " ".join(first_cells)))
    assert not [name for name in edgemarket.__all__ if not getattr(edgemarket, name) or name not in listed]


def test_no_two_classes_share_a_name():
    sources = [path for path in (ROOT / "edgemarket").rglob("*.py") if "_pb2" not in path.name]
    names = Counter(re.findall(r"^class (\w+)", "".join(map(Path.read_text, sources)), re.MULTILINE))
    assert {name for name, uses in names.items() if uses > 1} == set()
    assert names["ControlLoop"] == 1

"""Kernels in a copy of the package, so that its source and cache can be changed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edgemarket.system.kernel_cache import source_files
from tests.helpers import ROOT, on_small_disks

OUTER = """
from edgemarket.kernels.jit import kernel
from edgemarket.kernels.toy.inner import answer

@kernel
def ask():
    return answer()
"""
INNER = "from edgemarket.kernels.jit import kernel\n\n@kernel\ndef answer():\n    return {}\n"
SCRIPT = """
from edgemarket.kernels.toy_outer import ask
print(ask(), "compiled" if ask.stats.cache_misses else "loaded")
"""
CACHE = Path("edgemarket/kernels/__pycache__")


@pytest.fixture
def copy():
    shutil.copytree(ROOT / "edgemarket", "edgemarket", ignore=shutil.ignore_patterns("__pycache__"))
    Path("edgemarket/kernels/toy_outer.py").write_text(OUTER)
    Path("edgemarket/kernels/toy").mkdir()
    Path("edgemarket/kernels/toy/inner.py").write_text(INNER.format(1))


def ask(prefix=()):
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(Path("home").absolute())}
    return subprocess.check_output(
        [*prefix, sys.executable, "-B", "-c", SCRIPT], text=True, env=environment
    ).split()


@pytest.mark.processes
@pytest.mark.usefixtures("copy")
def test_a_kernel_is_compiled_once_and_again_when_one_that_it_calls_in_a_subpackage_changes():
    assert [ask(), ask()] == [["1", "compiled"], ["1", "loaded"]]
    Path("edgemarket/kernels/toy/inner.py").write_text(INNER.format(2))
    assert [ask(), ask()] == [["2", "compiled"], ["2", "loaded"]]
    assert len(list(CACHE.parent.rglob("*.kernel"))) == 2


@pytest.mark.processes
@pytest.mark.usefixtures("copy")
def test_a_damaged_cache_costs_one_recompile():
    ask()
    for damage in (
        lambda b: b"",
        lambda b: b[: len(b) // 2],
        lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:],
    ):
        for path in CACHE.iterdir():
            path.write_bytes(damage(path.read_bytes()))
        assert ask() == ["1", "compiled"]
    assert ask() == ["1", "loaded"]


@pytest.mark.processes
@pytest.mark.usefixtures("copy")
@pytest.mark.parametrize("options", ["size=4k", "ro"])
def test_a_full_or_read_only_cache_costs_a_recompile(options):
    assert ask(on_small_disks(options, CACHE, "home")) == ["1", "compiled"]


def test_the_hash_covers_all_that_a_kernel_can_reach():
    covered = set(source_files())
    package = ROOT / "edgemarket"
    assert {path for path in package.rglob("*.py") if "kernels.jit import" in path.read_text()} <= covered
    imported = {
        name for path in covered for name in re.findall(r"^from edgemarket[. ](\w+)", path.read_text(), re.M)
    }
    assert imported == {"kernels", "arrays", "errors", "system"}  # The last two hold nothing that compiles.

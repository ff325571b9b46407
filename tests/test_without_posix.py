"""The simulation asks for nothing that only POSIX systems have, and real caches say that they do."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, SMALL, sets

pytestmark = pytest.mark.processes

COMMANDS = """
import json, sys
from edgemarket.cli.app import main

for sys.argv[1:] in json.loads(sys.argv[1]):
    try:
        main()
    except SystemExit as end:
        print("exit", end.code)
"""


def without_posix(script, *arguments):
    return subprocess.run(
        [sys.executable, "-c", f"import tests.without_posix\n{script}", *arguments],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=400,
    )


def exit_codes(*commands):
    """One process runs them all, to load the kernels once."""
    done = without_posix(COMMANDS, json.dumps(commands))
    assert done.returncode == 0, done.stderr
    return [int(line[5:]) for line in done.stdout.splitlines() if line.startswith("exit ")], done.stderr


def test_the_simulations_commands_need_no_posix():
    small = ["--runtime=local", *sets(SMALL | {"stations.operators": 2})]
    costs = {"sizing.runs": 4, "operators.*.storage_cost_per_gb_month": 3e5}
    codes, said = exit_codes(
        ["run", *small, "--out=run"],
        ["run", *small, "--out=run", "--resume"],
        ["compare", *small, "--policy=market,popular", "--out=compare"],
        ["negotiate", *small, "--out=negotiate"],
        ["size", *small, *sets(costs), "--out=size"],
        ["report", "run"],
    )
    assert codes == [0] * 6, said
    assert {path.parent.name for path in Path().glob("*/report.html")} == {
        "run",
        "compare",
        "negotiate",
        "size",
    }


def test_real_caches_say_that_they_need_posix():
    codes, said = exit_codes(["live"], ["steer", "service"], ["purge", "service", "/a"], ["agent", "serve"])
    assert codes == [2] * 4
    assert said.count("need a POSIX system") == 4


def test_all_but_real_caches_can_be_imported():
    paths = [path.relative_to(ROOT).with_suffix("") for path in (ROOT / "edgemarket").rglob("[!_]*.py")]
    names = [".".join(path.parts) for path in paths if path.parts[1] not in ("live", "party_file")]
    assert "edgemarket.runtime.ray.session" in names
    done = without_posix(f"import {', '.join(names)}")
    assert done.returncode == 0, done.stderr


def test_a_run_on_ray_can_end_its_processes_and_clean_up_after_an_interrupt():
    done = without_posix("""
import psutil, signal
from edgemarket.runtime.ray.session import _interrupts_deferred
from edgemarket.system.processes import end, start_of, still_running

child = psutil.Popen(["sleep", "30"])
start = start_of(child)
try:
    with _interrupts_deferred():
        signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    end([child])
print(still_running(child.pid, start))
""")
    assert done.stdout == "None\n", done.stderr


@pytest.mark.parametrize(
    "line",
    [
        "import fcntl",
        "from os import getuid",
        "import signal; signal.SIGKILL",
        "import os; os.open('.', os.O_RDONLY)",
        "import pathlib; pathlib.Path('/proc/self/stat').read_text()",
    ],
)
def test_a_slip_would_show_in_our_code_and_not_in_a_librarys(line):
    done = without_posix(
        "\n".join(
            f"exec({line!r}, {{'__name__': '{name}'}}); print('{name}')"
            for name in ("library", "edgemarket.slip")
        )
    )
    assert (done.stdout, done.returncode) == ("library\n", 1)

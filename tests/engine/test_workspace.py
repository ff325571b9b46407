"""Folders: one run each, free again if nothing ran, and named when the disk is full."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import edgemarket
from edgemarket.cli import flags
from edgemarket.engine.deployment import Launch
from edgemarket.engine.workspace import run_in_folder
from edgemarket.results.folder import Result
from edgemarket.studies.papers.reproduce import reproduce
from edgemarket.studies.scaling.study import scale
from edgemarket.studies.sweep import read_sweep, sweep
from edgemarket.system.storage import claimed_folder
from tests.helpers import COMMAND, ROOT, SMALL, cli, load, on_small_disks, run, saved, sets


def at_once(count, work):
    start = threading.Barrier(count)
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda number: (start.wait(), work(number))[1], range(count)))


def test_runs_that_start_in_one_second_get_a_folder_each(monkeypatch):
    monkeypatch.setattr(flags.time, "strftime", lambda _: "-now")
    chosen = threading.Barrier(8)

    def choose(_):
        with flags.Flags().folder("demo") as folder:
            chosen.wait()
            return folder

    assert len(set(at_once(8, choose))) == 8
    assert not list(Path("results").iterdir())


def test_of_runs_that_race_for_a_folder_one_writes_all_of_it():
    scenarios = [load(SMALL | {"seed": seed}) for seed in range(4)]
    for attempt in range(25):
        out = Path(f"run-{attempt}")

        def race(seed, out=out):
            with suppress(edgemarket.InputError):
                return run_in_folder(scenarios[seed], Launch(out=out), lambda _: Result({"seed": seed}, {}))

        (won,) = filter(None, at_once(4, race))
        seeds = [json.loads((out / name).read_text())["seed"] for name in ("scenario.json", "summary.json")]
        assert seeds == [won.summary["seed"]] * 2


@pytest.mark.parametrize(
    "command",
    [
        lambda launch: edgemarket.run(runtime="local", out=launch.out, resume=True),
        lambda launch: sweep(read_sweep(ROOT / "examples/sweep.toml", {}), launch),
        lambda launch: scale("demo", {}, ([4], [1], [1]), (1, 1), launch),
        lambda launch: reproduce("sun2016", True, {}, launch),
    ],
    ids=["run", "sweep", "scale", "reproduce"],
)
def test_no_command_writes_to_a_folder_that_another_holds(command):
    with (
        claimed_folder(Path("run")),
        pytest.raises(edgemarket.InputError, match="Another run is still writing"),
    ):
        command(Launch("local", out=Path("run")))
    assert not list(Path("run").iterdir())


@pytest.mark.parametrize("fault", [KeyboardInterrupt, TimeoutError, MemoryError])
def test_a_folder_is_free_again_if_nothing_ran(fault):
    def fail(checkpoints):
        raise fault

    with pytest.raises(fault):
        run_in_folder(load(SMALL), Launch(out=Path("run")), fail)
    assert not list(Path("run").iterdir())


@pytest.mark.processes
@pytest.mark.parametrize(
    ("size", "command", "path"),
    [
        ("4k", ["init", "disk/town"], "disk/town/"),
        ("8k", ["run", "--out=disk/run"], "disk/run/checkpoints/market.00000.npz"),
        ("160k", ["run", "--out=disk/run", "--set=baselines=false"], "disk/run/"),
    ],
)
def test_a_full_disk_names_the_path(size, command, path):
    more = ["--runtime=local", *sets(SMALL)] if command[0] == "run" else []
    error = cli(*command, *more, code=1, prefix=on_small_disks(f"size={size}", "disk")).stderr.splitlines()[
        -1
    ]
    assert error.startswith(f"error: {path}")
    assert error.endswith(": No space left on device.")


@pytest.mark.processes
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_full_standard_output_is_named(flags):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*COMMAND, "init", "town", *flags], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.stderr.startswith("error: standard output: No space left on device.")


def test_a_run_that_was_begun_with_every_row_read_once_goes_on_so():
    rows = "".join(
        f"{time},/a,{host}.example,3,{x_m},0\n"
        for time, host, x_m in ((0, "x", 0), (9, "y", 0), (20, "y", 9e4))
    )
    trace = saved(f"time,path,host,count,x_m,y_m\n{rows}")
    assert run({"policy": "lru"}, trace=trace, out="out").summary["requests"] == 6
    stored = json.loads(Path("out/scenario.json").read_text())
    del stored["settings"]["trace"]["max_distance_m"]
    Path("out/scenario.json").write_text(json.dumps(stored))
    Path("out/summary.json").unlink()
    summary = edgemarket.run(
        load({"policy": "lru"}, trace=trace), runtime="local", out="out", resume=True
    ).summary
    assert (summary["requests"], summary["contents"]) == (3, 1)

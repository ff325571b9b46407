"""Compiling ahead. Real workers get a few small kernels, and a cache of their own."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
from filelock import FileLock

import edgemarket
from edgemarket.engine.compiling import pool
from edgemarket.engine.compiling.pool import WORKERS, Backlog, compiling_meanwhile
from edgemarket.engine.compiling.signatures import RECORDED, Signature, recorded
from edgemarket.kernels.delay import congestion
from edgemarket.system.kernel_cache import KernelCache
from tests.engine.signatures import record
from tests.helpers import SMALL, alive, load, on_small_disks, run, wait_for

VECTOR = json.dumps(["float64 1 C"])
SMALL_KERNELS = [(f"delay.congestion:{name}", VECTOR) for name in ("flows", "prices", "stretches")]
STALE = [
    ("delay.gone:flows", VECTOR),
    ("delay.congestion:gone", VECTOR),
    ("delay.congestion:flows", json.dumps([["delay.serving:Gone", "int64"]])),
    ("delay.congestion:flows", json.dumps(["int64", "int64"])),
    ("delay.congestion:prices", json.dumps(["none"])),
]
# It has no guard for __main__.
SCRIPT = """
import json, sys
import numpy as np, psutil
from edgemarket.engine.compiling.pool import compiling_meanwhile
from edgemarket.engine.compiling.signatures import Signature
from edgemarket.kernels.delay import congestion

shown = []
with compiling_meanwhile([Signature(*one) for one in json.loads(sys.argv[1])], shown.append):
    workers = psutil.Process().children()
    {meanwhile}
prices = congestion.prices(np.linspace(0, 2, 9)).tolist()
compiled = congestion.stretches.stats.cache_misses
print(json.dumps(dict(workers=len(workers), left=len(psutil.Process().children()), shown=shown, prices=prices,
                      compiled_here=bool(compiled))))
"""


def started(signatures=SMALL_KERNELS, meanwhile="", prefix=(), **more):
    Path("script.py").write_text(SCRIPT.format(meanwhile=meanwhile))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute()), WORKERS: "2"}
    command = [*prefix, sys.executable, "script.py", json.dumps(signatures)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, **more)


def outcome(*words, **named):
    with started(*words, **named) as process:
        return json.loads(process.stdout.read())


def usual_prices():
    return congestion.prices(np.linspace(0, 2, 9)).tolist()


@pytest.mark.slow
def test_the_recorded_signatures_are_those_that_runs_call():
    assert record() == RECORDED.read_text(), "Run `make signatures`."


@pytest.mark.processes
def test_workers_fill_a_cold_cache_and_a_warm_one_needs_none():
    cold, warm = outcome(), outcome()
    assert (cold["workers"], cold["left"], cold["compiled_here"]) == (1, 0, False)
    assert [cold["shown"][end][-11:] for end in (0, -1)] == ["0 of 3 done", "3 of 3 done"]
    assert (warm["workers"], warm["shown"], warm["compiled_here"]) == (0, [], False)
    assert cold["prices"] == warm["prices"] == usual_prices()
    assert len(list(Path("cache").rglob("*.kernel"))) == 3  # Not those that only they call.


@pytest.mark.processes
def test_if_the_workers_die_the_command_compiles():
    done = outcome(meanwhile="[worker.kill() for worker in workers]")
    assert (done["compiled_here"], done["prices"]) == (True, usual_prices())


@pytest.mark.processes
def test_so_it_does_if_the_disk_is_full():
    done = outcome(prefix=on_small_disks("size=4k", "cache"))
    assert (done["left"], done["compiled_here"], done["prices"]) == (0, True, usual_prices())


@pytest.mark.processes
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_command(ending):
    long_work = recorded()["flow market trace learning"]
    with started(long_work, "print(flush=True); sys.stdin.read()", stdin=subprocess.PIPE) as process:
        process.stdout.readline()
        workers = psutil.Process(process.pid).children()
        process.send_signal(ending)
        process.wait()
    assert workers
    wait_for(lambda: not alive(workers), "the workers to end", 60)
    assert not list(Path("cache").rglob("*simulation._serve*"))  # They did not finish their kernel first.


def test_stale_signatures_only_cost_time():
    with compiling_meanwhile([Signature(*one) for one in STALE], print):
        pass
    assert usual_prices()[0] == 1


def workers_started(folder, show=print):
    """For a kernel that is not on disk."""
    with (
        mock.patch.object(KernelCache, "folder", folder),
        mock.patch.object(pool, "_start_workers", return_value=[]) as start,
        compiling_meanwhile([Signature(*STALE[-1])], show),
    ):
        return start.called


def test_no_worker_starts_without_a_folder_to_write_to():
    Path("file").touch()
    assert [workers_started(folder) for folder in (Path(), None, Path("file/below"))] == [True, False, False]


def test_a_command_waits_for_another_that_is_compiling_but_not_for_ever(monkeypatch):
    monkeypatch.setattr(pool, "_LOOK_EVERY_S", 0)
    with FileLock("compiling.lock") as lock:
        assert workers_started(Path(), lambda _: lock.release())
    monkeypatch.setattr(pool, "_PATIENCE_S", 0.01)
    with FileLock("compiling.lock"):
        assert not workers_started(Path())


@pytest.mark.parametrize(
    ("cores", "spare_gb", "kernels", "workers"),
    [
        (1, 64, 30, 1),
        (2, 64, 30, 2),
        (64, 64, 30, 4),
        (8, 64, 7, 2),
        (8, 64, 2, 0),
        (8, 2, 30, 1),
        (8, 1, 30, 0),
    ],
)
def test_workers_fit_the_cores_the_memory_and_the_work(monkeypatch, cores, spare_gb, kernels, workers):
    monkeypatch.delenv(WORKERS, raising=False)
    monkeypatch.setattr(pool, "cores", lambda: cores)
    monkeypatch.setattr(pool, "spare_bytes", lambda: spare_gb * 10**9)
    assert pool.workers_for(kernels) == workers


def test_a_worker_takes_its_own_run_in_order_and_then_the_longest_from_its_end():
    backlog = Backlog(list("abcdefgh"), 3)
    assert [backlog.next_for(number) for number in (0, 1, 0, 0, 0, 2, 1, 1, 1)] == [*"acbhefdg", None]


def test_a_run_asks_only_for_the_kernels_of_its_own_policies(monkeypatch):
    monkeypatch.delenv(WORKERS, raising=False)
    with mock.patch("edgemarket.engine.run.compiling_meanwhile", wraps=compiling_meanwhile) as compiling:
        edgemarket.run(load("demo", SMALL | {"baselines": True}), policy="greedy", runtime="local")
    assert set(compiling.call_args.args[0]) == {
        one for name in ("greedy", "none", "popular") for one in recorded()[f"flow {name}"]
    }


def test_the_number_of_workers_is_checked(monkeypatch):
    monkeypatch.setenv(WORKERS, "many")
    with pytest.raises(edgemarket.InputError, match=f"{WORKERS} must be a whole number, not 'many'"):
        run("demo", SMALL)

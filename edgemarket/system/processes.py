"""Watching and ending processes that we started, and no others.

The reaper clears up after a Ray or a testbed of our own, even if the run or a raylet was killed outright. Ray's orphans
would wait a minute for their dead cluster, and its scratch folder would stay for good.
"""

import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LOOK_EVERY_S = 0.5


def still_running(pid: int, started_s: float) -> psutil.Process | None:
    """None if it has ended, or its id is now another's."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if abs(process.create_time() - started_s) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            return process
    return None


def with_descendants(roots: Iterable[psutil.Process]) -> list[psutil.Process]:
    family = []
    for root in roots:
        with suppress(psutil.NoSuchProcess):
            family += [root, *root.children(recursive=True)]
    return family


def memory_bytes(process: psutil.Process) -> int:
    """Its proportional set size, in which memory that several share is counted once."""
    with suppress(psutil.Error):
        memory = process.memory_full_info()
        return int(getattr(memory, "pss", memory.rss))
    return 0


def end(processes: Iterable[psutil.Process]) -> None:
    """Kill them and all their descendants."""
    family: dict[int, psutil.Process] = {}
    found = list(processes)
    try:
        # Each is suspended before its children are listed, or one born in between would get away.
        while found:
            for process in found:
                # psutil checks the start time, so an id that has been reused is left alone.
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
                    family[process.pid] = process
            others = (one for one in psutil.process_iter(["ppid"]) if one.pid not in family)
            found = [one for one in others if one.info["ppid"] in family]
    finally:
        for process in family.values():
            with suppress(psutil.NoSuchProcess):
                process.kill()
    psutil.wait_procs(family.values(), timeout=3)


@contextmanager
def reaper(processes: Iterable[psutil.Process], folder: Path) -> Iterator[None]:
    """When the block ends or this process dies, another ends `processes` and their offspring, and removes `folder`."""
    pids = [str(process.pid) for process in processes]
    command = [sys.executable, "-P", "-m", __name__, str(folder), *pids]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    ) as watcher:
        try:
            yield
        finally:
            watcher.communicate(b"\n")


def _watch(folder: str, *pids: str) -> None:
    roots, watched = [], set[psutil.Process]()
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            roots.append(psutil.Process(int(pid)))
    # The read also returns when the run's end of the pipe closes.
    waiting = threading.Thread(target=sys.stdin.readline)
    waiting.start()
    while waiting.is_alive():  # Once a raylet has died, nothing shows whose its workers were.
        watched = {*with_descendants(roots), *(one for one in watched if one.is_running())}
        waiting.join(_LOOK_EVERY_S)
    end([*roots, *watched])
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(*sys.argv[1:])

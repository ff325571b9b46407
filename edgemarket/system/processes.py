"""Watching and ending processes that we started, and no others.

The reaper clears up after a Ray or a testbed of our own, even if the run or a raylet was killed outright. Ray's orphans
would wait a minute for their dead cluster, and its scratch folder would stay for good.
"""

import os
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


def start_of(process: psutil.Process) -> str | float:
    """With its id, this names a process for good. On Linux, psutil's own time moves whenever the clock is set."""
    if not psutil.LINUX:
        return process.create_time()
    try:
        ticks = Path(f"/proc/{process.pid}/stat").read_bytes().rpartition(b")")[2].split()[19]
    except (FileNotFoundError, ProcessLookupError):
        return "ended"
    return f"{int(ticks)} ticks after boot {Path('/proc/sys/kernel/random/boot_id').read_text().strip()}"


def still_running(pid: int, start: str | float) -> psutil.Process | None:
    """None if it has ended, or its id is now another's. Earlier releases stored a time as its start."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        is_same = (
            start_of(process) == start if isinstance(start, str) else abs(process.create_time() - start) < 2
        )
        if is_same and process.status() != psutil.STATUS_ZOMBIE:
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


def end(processes: list[psutil.Process]) -> None:
    """Kill them and their descendants. psutil checks each one's start time, so a reused id is left alone."""
    family = with_descendants(processes)
    # Only sessions that one of them began, be it dead by now. Any other may hold strangers.
    sessions = {one.pid for one in processes + family} & set(map(_session_id, family))
    killed: set[psutil.Process] = set()
    while family:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        killed.update(family)
        # A child born since they were listed is an orphan now, but has kept its session.
        family = [one for one in psutil.process_iter() if one not in killed and _session_id(one) in sessions]
    psutil.wait_procs(killed, timeout=3)


def _session_id(process: psutil.Process) -> int | None:
    with suppress(OSError):
        if sys.platform != "win32" and process.is_running():
            return os.getsid(process.pid)
    return None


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
    end([*roots, *watched])  # Parents first, or one might replace a child.
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(*sys.argv[1:])

"""Clearing up after a run that was killed outright.

Ray's own agents would wait a minute for their dead cluster, and its scratch folder would stay for good.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from edgemarket.runtime.processes import end, with_descendants


@contextmanager
def reaper(processes: list[psutil.Process], folder: Path) -> Iterator[None]:
    """If this process dies within the block, another ends `processes` and removes `folder`."""
    pids = [str(process.pid) for process in processes]
    command = [sys.executable, "-P", "-m", __name__, str(folder), *pids]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    ) as watcher:
        try:
            yield
        finally:
            watcher.kill()


def _watch(folder: str, *pids: str) -> None:
    watched = []
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            watched.append(psutil.Process(int(pid)))
    sys.stdin.read()  # Returns when the run's end of the pipe closes.
    end(with_descendants(watched))
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(*sys.argv[1:])

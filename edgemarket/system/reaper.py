"""Clearing up after a Ray or a testbed of our own, even if the run or a raylet was killed outright.

Ray's orphans would wait a minute for their dead cluster, and its scratch folder would stay for good.
"""

import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from edgemarket.system.processes import end, with_descendants

_LOOK_EVERY_S = 0.5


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
    end([*with_descendants(roots), *watched])  # Parents first, or one might replace a child.
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(*sys.argv[1:])

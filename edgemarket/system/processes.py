"""Watching and ending processes that we started, and no others."""

from collections.abc import Iterable
from contextlib import suppress

import psutil

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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


def end(processes: list[psutil.Process]) -> None:
    """psutil checks each one's start time, so an id that has been reused is left alone."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(processes, timeout=3)

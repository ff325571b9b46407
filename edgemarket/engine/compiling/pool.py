"""Sharing out among processes the kernels that the cache on disk lacks."""

import json
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import numba
from filelock import FileLock, Timeout
from numba.extending import is_jitted

from edgemarket.arrays import MB
from edgemarket.engine.compiling import worker
from edgemarket.engine.compiling.signatures import Signature
from edgemarket.errors import InputError
from edgemarket.kernels import jit
from edgemarket.system.kernel_cache import KernelCache
from edgemarket.system.machine import cores, spare_bytes
from edgemarket.system.processes import ONE_THREAD

WORKERS = "EDGEMARKET_COMPILE_WORKERS"
_MOST_WORKERS = 4  # More would only wait for the largest kernel.
_WORKER_BYTES = 800 * MB
_KERNELS_PER_WORKER = 3  # Fewer are compiled in the time that it takes to start.
_LOOK_EVERY_S = 0.5
_PATIENCE_S = 300.0  # With another command that is compiling, and may have been suspended.


@contextmanager
def compiling_meanwhile(signatures: list[Signature], show: Callable[[str], None]) -> Iterator[None]:
    """Workers compile those that are not on disk while the block runs. Its end waits for them, and loads all."""
    wanted = {one: found for one in sorted(set(signatures)) if (found := _resolved(one))}

    def missing() -> list[Signature]:
        return [
            one
            for one, (kernel, types) in wanted.items()
            if types not in kernel.overloads and not kernel._cache.holds(types)
        ]

    def show_count() -> None:
        show(f"compiling kernels for the first time, {at_first - len(missing())} of {at_first} done")

    at_first, feeding = len(missing()), []
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # With no lock or no workers, only time is lost.
            if at_first and _take_turn(stack, missing, show_count):
                show_count()
                feeding = _start_workers(stack, missing())
        yield
        while wait(feeding, _LOOK_EVERY_S).not_done:
            show_count()
    for kernel, types in wanted.values():
        if at_first:
            show_count()
        if types not in kernel.overloads:
            with suppress(Exception):  # The signature is stale. If a call fails too, its caller will hear.
                kernel.compile(types)


def most_workers() -> int:
    """At 0, nothing is to be compiled ahead."""
    asked = os.environ.get(WORKERS, "")
    if asked and not asked.isdecimal():
        raise InputError(f"{WORKERS} must be a whole number, not '{asked}'.")
    return int(asked) if asked else min(cores(), _MOST_WORKERS)


def workers_for(kernels: int) -> int:
    """Half of the memory stays free for the runtime, which starts meanwhile."""
    return min(most_workers(), kernels // _KERNELS_PER_WORKER, spare_bytes() // 2 // _WORKER_BYTES)


@cache
def _resolved(signature: Signature) -> tuple[Any, tuple[Any, ...]] | None:
    with suppress(AttributeError, ImportError):  # What it names is gone.
        kernel, types = signature.resolved()
        if is_jitted(kernel):
            return kernel, types
    return None


def _take_turn(stack: ExitStack, missing: Callable[[], list[Signature]], show: Callable[[], None]) -> bool:
    """Commands that start together, as a sweep's cases do, would each fill all cores with the same work."""
    if (folder := KernelCache(jit.kernel).folder) is None:
        return False
    lock, until_s = FileLock(folder / "compiling.lock", blocking=False), time.monotonic() + _PATIENCE_S
    while missing() and time.monotonic() < until_s:
        with suppress(Timeout):
            stack.enter_context(lock)
            return True
        show()
        time.sleep(_LOOK_EVERY_S)
    return False


class Backlog:
    """Each worker gets a run of neighbours, since kernels of one module share much of the code that they call."""

    def __init__(self, signatures: list[Signature], workers: int) -> None:
        ends = [len(signatures) * number // workers for number in range(workers + 1)]
        self._runs = [deque(signatures[ends[number] : ends[number + 1]]) for number in range(workers)]
        self._lock = threading.Lock()

    def next_for(self, number: int) -> Signature | None:
        """After its own, from the far end of the longest run left."""
        with self._lock:
            if self._runs[number]:
                return self._runs[number].popleft()
            longest = max(self._runs, key=len)
            return longest.pop() if longest else None


def _start_workers(stack: ExitStack, signatures: list[Signature]) -> list[Future[None]]:
    count = workers_for(len(signatures))
    if not (count and sys.executable):
        return []
    backlog, threads = Backlog(signatures, count), stack.enter_context(ThreadPoolExecutor(count))
    kernels = {one.kernel for one in signatures}
    return [threads.submit(_feed, _start_worker(stack, kernels), backlog, number) for number in range(count)]


def _start_worker(stack: ExitStack, kernels: set[str]) -> subprocess.Popen[bytes]:
    """Not with multiprocessing, which would import the caller's script again."""
    ours = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", worker.__name__, *kernels],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | ONE_THREAD | ours,
    )
    stack.enter_context(process)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def _feed(process: subprocess.Popen[bytes], backlog: Backlog, number: int) -> None:
    """If the worker dies, the others take over its run."""
    assert process.stdin
    assert process.stdout
    with suppress(OSError, ValueError), process.stdin:  # The pipes are closed after Ctrl-C.
        while signature := backlog.next_for(number):
            process.stdin.write(json.dumps(signature).encode() + b"\n")
            if not process.stdout.readline():
                return

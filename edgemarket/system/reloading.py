"""SIGHUP for servers. To reload, a process runs its own command again, so it reads new settings and new code alike."""

import hashlib
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NoReturn


def reload_process(more_arguments: Sequence[str] = ()) -> NoReturn:
    """It keeps its id, so a service manager sees no change. Arguments that it already has are not added again."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # This lasts until the new code has its own handler.
    signal.alarm(0)
    more = [word for word in more_arguments if word not in sys.orig_argv]
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:], *more])


@cache
def code_hash() -> str:
    """Of the installed source. A server that was started from other code is of another release."""
    package = Path(__file__).parent.parent
    paths = sorted(path for path in package.rglob("*") if path.suffix in (".py", ".conf"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()


@contextmanager
def handling(number: signal.Signals, handler: Callable[[], None]) -> Iterator[None]:
    before = signal.signal(number, lambda *_: handler())
    try:
        yield
    finally:
        signal.signal(number, before)

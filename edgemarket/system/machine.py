"""The cores and memory that this process may really use, in a container too."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_ROOT = Path("/")
_MUCH_MAIL_BYTES = 2**24


def cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _cgroups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Version 2, then 1.
            with suppress(OSError, ValueError):  # The quota is "max" or -1 if there is none.
                quota_us, period_us = map(int, " ".join((group / name).read_text() for name in files).split())
                counts += [math.ceil(quota_us / period_us)] if quota_us > 0 else []
    return min(counts)


def spare_bytes() -> int:
    spare = [psutil.virtual_memory().available]
    for group in _cgroups("memory"):
        for limit, used, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            with suppress(OSError, ValueError):
                free_bytes = int((group / limit).read_text()) - int((group / used).read_text())
                spare.append(free_bytes + _file_cache_bytes(group, prefix))
    return max(min(spare), 0)


def give_back_memory(mail_bytes: int) -> None:
    """After handling that much mail, if it is a lot.

    The C library keeps what has been freed, so each process would stay at its peak while another reaches its own.
    """
    if mail_bytes > _MUCH_MAIL_BYTES:
        with suppress(AttributeError, OSError, TypeError):  # Only glibc has this.
            ctypes.CDLL(None).malloc_trim(0)


def _file_cache_bytes(group: Path, prefix: str) -> int:
    """It counts as used, but makes way."""
    with suppress(OSError):
        figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return sum(int(figures.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return 0


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, since each may set a limit. A container may show only the topmost."""
    with suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount, own = _ROOT / "sys/fs/cgroup" / (controllers and controller), Path(path.lstrip("/"))
                yield from (mount / group for group in (own, *own.parents))

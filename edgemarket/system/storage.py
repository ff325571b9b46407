"""Writing files so that a crash leaves the old one or the new one, and reading our own back."""

import json
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from edgemarket.errors import InputError

FORMAT = 1  # Of scenarios, result folders and checkpoints.
_LOCK = ".lock.partial"


def state_folder() -> Path:
    """For what outlasts a command, and belongs to no result."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "edgemarket"


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path; what is written there replaces `path` in one step. If `durable`, it waits for the disk."""
    with drafted(path, durable) as scratch, blamed_on(path):
        yield scratch


@contextmanager
def drafted(path: Path, durable: bool = True) -> Iterator[Path]:
    """`replacing`, for a file that stays open while other things may fail."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        yield scratch
        with blamed_on(path):
            if durable:
                sync(scratch)
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def sync(path: Path) -> None:
    """Return once a file's bytes, or a folder's names, would outlast a power cut."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def private_files() -> Iterator[None]:
    """What this process and its children make meanwhile is for its user alone."""
    before = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(before)


def make_private(path: Path) -> None:
    """If every user may read it, only its owner may from now on. A group that was let in on purpose stays."""
    with suppress(FileNotFoundError, PermissionError):
        if (mode := path.stat().st_mode) & stat.S_IRWXO:
            path.chmod(mode & stat.S_IRWXU)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """A failed write names no file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def claimed_folder(folder: Path | None, mark: str | None = None, advice: str = "") -> Iterator[None]:
    """Keep all others out of a folder, which must be empty unless it has `mark`, the sign of an earlier start."""
    if folder is None:
        yield
        return
    with locked(folder, f"Another run is still writing to {folder}."):
        if (names := finished_names(folder)) and mark not in names:
            raise InputError(
                f"{folder} is not empty, and nothing is ever overwritten. Choose another folder{advice}."
            )
        yield


@contextmanager
def locked(folder: Path, if_taken: str) -> Iterator[None]:
    """Makes the folder if need be."""
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(if_taken) from None
    except OSError as error:
        raise InputError(f"{folder} cannot be used as a folder: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()
        (folder / _LOCK).unlink(missing_ok=True)


def finished_names(folder: Path) -> set[str]:
    return {path.name for path in folder.glob("*") if not path.name.endswith(".partial")}


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        # A path that is not UTF-8 has stray surrogates, and these escapes are also JSON's.
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(path: Path, content: dict[str, Any], indent: int | None = 2) -> None:
    write_text(path, json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that we wrote, in this release or an earlier one."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    check_format(content.get("format") if isinstance(content, dict) else None, path)
    return dict(content)


def check_format(number: object, place: object) -> None:
    if str(number) != str(FORMAT):
        raise InputError(f"{place} has format {number}, and this release reads format {FORMAT}.")

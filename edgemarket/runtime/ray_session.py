"""Starting or joining Ray so that it stays on loopback, calls nobody, and leaves nothing behind."""

import logging
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from edgemarket.errors import RunError
from edgemarket.runtime.processes import ONE_THREAD, cores, end, is_loopback, with_descendants
from edgemarket.runtime.reaper import reaper

OBJECT_STORE_BYTES = 2**30


def scratch_folder() -> Path:
    """Ray keeps sockets under it, and a socket's path may have only about 100 characters."""
    short = len(tempfile.gettempdir()) < 20 or not Path("/tmp").is_dir()
    return Path(tempfile.mkdtemp(prefix="em-", dir=None if short else "/tmp"))


def quiet_environment(home: Path) -> dict[str, str]:
    """Variables for a Ray node of our own."""
    # Without this file a head node asks cloud metadata services where it is, even with usage statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "RAY_TMPDIR": str(home),  # Or it would note its address where every other Ray looks for its own.
        # Packages installed for the user, and the kernels compiled for them, are still under the real home.
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE", str(Path.home() / ".local")),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",  # It reports once that reporting is off.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On every system, this means loopback only.
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        **ONE_THREAD,
        **_token(),
    }


def _token() -> dict[str, str]:
    """Ray's usual token, made here if need be, since Ray would look for it under the private home."""
    if "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ:
        return {}
    path = Path.home() / ".ray" / "auth_token"
    try:
        if not path.exists():
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
                print(secrets.token_hex(32), end="", file=draft, flush=True)
                os.link(draft.name, path)  # Whole or not at all, and the first of two runs wins.
    except OSError:
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # Ray reads it once a process, so it must stay.
        return {}
    return {"RAY_AUTH_TOKEN_PATH": str(path)}


@contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Use the caller's Ray if it is running, else join `address`, else start one that ends with this block."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    with ExitStack() as stack:
        if address is None:
            _start(stack)
        else:
            _join(address, stack)
        yield


def _start(stack: ExitStack) -> None:
    home = scratch_folder()
    stack.callback(shutil.rmtree, home, ignore_errors=True)
    strangers = set(psutil.Process().children())
    with _interrupts_deferred(), _environment(quiet_environment(home)):
        import ray

        _stay_on_loopback(stack)
        try:
            ray.init(
                address="local",
                num_cpus=cores(),
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=min(OBJECT_STORE_BYTES, psutil.virtual_memory().available // 5),
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        finally:
            started = set(psutil.Process().children()) - strangers
            stack.callback(_stop, started)
    stack.enter_context(reaper(with_descendants(started), home))


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Ray's processes inherit ours. Afterwards the caller's is back, without what Ray added to it."""
    before = os.environ.copy()
    os.environ.update(variables)
    try:
        yield
    finally:
        for added in os.environ.keys() - before.keys():
            del os.environ[added]
        os.environ.update(before)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """While Ray starts, it can take an interrupt for a failed connection and carry on."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    handlers = {
        interrupt: signal.signal(interrupt, lambda number, _: arrived.append(number))
        for interrupt in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for interrupt, handler in handlers.items():
            signal.signal(interrupt, handler)
        if arrived:
            signal.raise_signal(arrived[0])


def _stop(started: set[psutil.Process]) -> None:
    import ray

    family = with_descendants(started)
    try:
        ray.shutdown()
    finally:
        end(family)


def _join(address: str, stack: ExitStack) -> None:
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if address != "auto":
        try:  # Ray itself would retry for minutes.
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        except (OSError, ValueError, OverflowError) as error:
            raise RunError(f"No Ray cluster answers at '{address}' (expected HOST:PORT): {error}.") from None
    with _environment({"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0", "RAY_USAGE_STATS_ENABLED": "0"}):
        import ray

        if is_loopback(address):
            _stay_on_loopback(stack)
        stack.callback(ray.shutdown)  # It only disconnects from a cluster that it did not start.
        try:
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except (ConnectionError, ray.exceptions.RayError) as error:
            raise RunError(f"Cannot join the Ray cluster at '{address}': {error}") from None


def _stay_on_loopback(stack: ExitStack) -> None:
    """Ray reads the variable for this when it is imported, which the caller may have done already."""
    from ray._private import ray_constants

    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
    ray_constants.ENABLE_RAY_CLUSTER = False

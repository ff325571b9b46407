"""Starting or joining Ray so that it stays on loopback, calls nobody, and leaves nothing behind."""

import logging
import os
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import psutil

from edgemarket.errors import RunError
from edgemarket.runtime.ray.environment import (
    BETWEEN_MACHINES,
    object_store_bytes,
    quiet_environment,
    scratch_folder,
)
from edgemarket.system.machine import cores
from edgemarket.system.network import is_loopback
from edgemarket.system.processes import end, reaper, with_descendants

_ANSWER_S = 5
_FIRST_QUESTION = "/ray.rpc.NodeInfoGcsService/GetClusterId"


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
                object_store_memory=object_store_bytes(),
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        except Exception as error:  # A start that times out raises nothing narrower.
            raise RunError(f"Ray did not start: {str(error).strip()[:1000]}") from None
        finally:
            started = set(psutil.Process().children()) - strangers
            stack.enter_context(reaper(started, home))
            stack.callback(_stop, started)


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
        if arrived and sys.platform == "win32":
            signal.raise_signal(arrived[0])  # There `os.kill` ends a process outright, with no cleaning up.
        elif arrived:
            os.kill(os.getpid(), arrived[0])  # This thread may have it blocked.


def _stop(started: set[psutil.Process]) -> None:
    import ray

    family = with_descendants(started)
    try:
        ray.shutdown()
    finally:
        end(family)


def _join(address: str, stack: ExitStack) -> None:
    quiet = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    with _environment(quiet if is_loopback(address) else quiet | BETWEEN_MACHINES):
        import ray
        from ray._private import services

        if is_loopback(address):
            _stay_on_loopback(stack)
        stack.callback(ray.shutdown)  # It only disconnects from a cluster that it did not start.
        try:
            _check_is_ray(
                services.get_ray_address_from_environment(address, None) if address == "auto" else address
            )
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"Cannot join the Ray cluster at '{address}': {error}") from None


def _check_is_ray(address: str) -> None:
    """Ray itself would retry for over a minute, deaf to signals."""
    import grpc  # Only now, since it costs every other run memory and time.

    from edgemarket.runtime.grpc.connection import checked_address

    target = address.removeprefix("ray://")
    host, _, port = target.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=_ANSWER_S).close()
    except (OSError, ValueError, OverflowError) as error:
        raise RunError(f"No Ray cluster answers at '{address}' (expected HOST:PORT): {error}.") from None
    if os.environ.get("RAY_USE_TLS", "").lower() in ("1", "true"):
        return
    with grpc.insecure_channel(checked_address(target), [("grpc.enable_http_proxy", 0)]) as channel:
        ask: Any = channel.unary_unary(_FIRST_QUESTION)
        failure = ask.future(b"", _ANSWER_S).exception()
    # A head with a token turns the question down, and the server of Ray Client does not know it.
    expected = [grpc.StatusCode.UNAUTHENTICATED, *[grpc.StatusCode.UNIMPLEMENTED] * (target != address)]
    if failure and failure.code() not in expected:
        raise RunError(f"No Ray cluster answers at '{address}': what listens there is not Ray's head.")


def _stay_on_loopback(stack: ExitStack) -> None:
    """Ray reads the variable for this when it is imported, which the caller may have done already."""
    from ray._private import ray_constants

    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
    ray_constants.ENABLE_RAY_CLUSTER = False

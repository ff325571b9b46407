"""Processes that serve on when the controller is killed, and that a resumed run takes over."""

import os
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from edgemarket.errors import InputError, RunError
from edgemarket.system.network import ServerAddress, probe_port
from edgemarket.system.processes import ONE_THREAD, end, still_running, with_descendants
from edgemarket.system.storage import FORMAT, read_json, write_json

_START_S = 180  # A new install compiles its kernels first.
_REVIVE_EVERY_S = 2


class ProcessSpec(NamedTuple):
    name: str
    command: list[str]
    listens: ServerAddress
    log: Path
    setup: str  # All that it reads as it starts. If that changes, it must start again.
    title: str = ""  # For messages, if the name that it is stored by will not do.


def free_port(wanted: ServerAddress) -> ServerAddress:
    """With port 0, any. It is left in TIME_WAIT, so for a minute only a server that names it can get it."""
    host, _ = wanted.socket_address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.create_server(wanted.socket_address, family=family) as probe:
            found = wanted._replace(port=probe.getsockname()[1])
            if not wanted.port:
                with socket.create_connection(found.from_here.socket_address):
                    probe.accept()[0].close()
            return found
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host is known"
        raise InputError(f"Cannot listen on {wanted.address}: {cause}.") from None


class Supervisor:
    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / "processes.json", threading.RLock()
        self._records: dict[str, Any] = read_json(self._path)["processes"] if self._path.exists() else {}
        self._specs: dict[str, ProcessSpec] = {}
        self._started: dict[str, psutil.Popen] = {}

    def is_running(self, name: str) -> bool:
        for process in list(self._started.values()):
            process.poll()  # Or a dead one would stay a zombie.
        return name in self._records and still_running(*self._records[name]["family"][0]) is not None

    def listens_at(self, name: str) -> ServerAddress | None:
        """Where it last did."""
        return ServerAddress(*self._records[name]["listens"]) if name in self._records else None

    def start(self, spec: ProcessSpec) -> None:
        """Unless it already runs just so."""
        with self._lock:
            self._specs[spec.name] = spec
            if self.is_running(spec.name) and self._records[spec.name]["setup"] == spec.setup:
                return
            end(self.processes([spec.name]))
            free_port(spec.listens)
            with spec.log.open("wb") as log:
                process = self._started[spec.name] = psutil.Popen(
                    spec.command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd="/",
                    env=os.environ | ONE_THREAD,
                    start_new_session=True,
                )
            self._records[spec.name] = {"setup": spec.setup, "listens": spec.listens}
            self._note_family(spec.name, process)

    def wait_for(self, name: str) -> None:
        """Until it listens."""
        spec, until_s = self._specs[name], time.monotonic() + _START_S
        while probe_port(spec.listens.from_here.socket_address):
            if not self.is_running(name) or time.monotonic() > until_s:
                said = spec.log.read_text(errors="replace").strip().splitlines() or ["nothing"]
                raise RunError(f"{spec.title or name} did not start. It said: {said[-1]}")
            time.sleep(0.02)
        if process := still_running(*self._records[name]["family"][0]):
            self._note_family(name, process)

    def _note_family(self, name: str, process: psutil.Process) -> None:
        """Once nginx's master has died, nothing shows whose its workers were."""
        with self._lock:
            family = with_descendants([process]) or [process]
            self._records[name]["family"] = [(one.pid, one.create_time()) for one in family]
            write_json(self._path, {"format": FORMAT, "processes": self._records})

    def processes(self, names: Collection[str] | None = None) -> list[psutil.Process]:
        records = [record for name, record in self._records.items() if names is None or name in names]
        found = (still_running(*member) for record in records for member in record["family"])
        return with_descendants(filter(None, found))

    @contextmanager
    def reviving(self, names: Collection[str], log: Callable[[str], None]) -> Iterator[None]:
        """While the block runs, these are started again if they die."""
        stop = threading.Event()

        def watch() -> None:
            while not stop.wait(_REVIVE_EVERY_S):
                for name in [name for name in names if name in self._specs and not self.is_running(name)]:
                    log(f"{self._specs[name].title or name} has died, and is started again")
                    try:
                        self.start(self._specs[name])
                    except (InputError, OSError) as error:
                        log(str(error))

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()

    def end(self) -> None:
        end(self.processes())

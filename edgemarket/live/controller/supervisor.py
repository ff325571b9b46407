"""Processes that serve on when the controller is killed, and that a resumed run takes over."""

import os
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from edgemarket.errors import InputError, RunError
from edgemarket.system.network import ServerAddress, listening_socket, probe_port
from edgemarket.system.processes import ONE_THREAD, end, start_of, still_running, with_descendants
from edgemarket.system.storage import FORMAT, read_json, write_json

_START_S = 180  # A new install compiles its kernels first.
_WATCH_EVERY_S = 1
_LARGEST_LOG_BYTES = 2**20


class ProcessSpec(NamedTuple):
    name: str
    command: list[str]
    listens: ServerAddress
    log: Path
    setup: str | None  # If this changes, it must start again. None if it can reload for any change.
    title: str = ""  # For messages, if the name that it is stored by will not do.
    revive_after_s: float = 0
    find: Callable[[], psutil.Process | None] = lambda: None  # If someone else has started it.


def free_port(wanted: ServerAddress) -> ServerAddress:
    """With port 0, any. It is left in TIME_WAIT, so for a minute only a server that names it can get it."""
    with listening_socket(wanted) as probe:
        found = wanted._replace(port=probe.getsockname()[1])
        if not wanted.port:
            with socket.create_connection(found.from_here.socket_address):
                probe.accept()[0].close()
        return found


class Supervisor:
    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / "processes.json", threading.RLock()
        self._records: dict[str, Any] = read_json(self._path)["processes"] if self._path.exists() else {}
        self._specs: dict[str, ProcessSpec] = {}
        self._started: dict[str, psutil.Popen] = {}
        self._dead_since_s: dict[str, float] = {}

    def is_running(self, name: str) -> bool:
        return self._process(name) is not None

    def has_died(self, name: str) -> bool:
        return name in self._records and not self.is_running(name)

    def _process(self, name: str) -> psutil.Process | None:
        for process in list(self._started.values()):
            process.poll()  # Or a dead one would stay a zombie.
        return still_running(*self._records[name]["family"][0]) if name in self._records else None

    def is_of_earlier_release(self, name: str) -> bool:
        """Whether it runs, and was started by a release whose servers cannot reload."""
        return self.is_running(name) and "reloads" not in self._records[name]

    def listens_at(self, name: str) -> ServerAddress | None:
        """Where it last did."""
        return ServerAddress(*self._records[name]["listens"]) if name in self._records else None

    def start(self, spec: ProcessSpec) -> None:
        """Unless it already runs just so."""
        with self._lock:
            self._specs[spec.name] = spec
            if self.is_running(spec.name) and spec.setup in (None, self._records[spec.name]["setup"]):
                return
            process = spec.find() or self._started_anew(spec)
            self._records[spec.name] = {"setup": spec.setup, "listens": spec.listens, "reloads": True}
            self._note_family(spec.name, process)

    def _started_anew(self, spec: ProcessSpec) -> psutil.Process:
        end(self.processes([spec.name]))
        if spec.name in self._records and spec.name not in self._started:
            with suppress(ChildProcessError):  # It is our child if it is from before a reload.
                os.waitpid(self._records[spec.name]["family"][0][0], os.WNOHANG)
        free_port(spec.listens)
        is_long = spec.log.exists() and spec.log.stat().st_size > _LARGEST_LOG_BYTES
        with spec.log.open("wb" if is_long else "ab") as log:  # Its end may say why it died.
            self._started[spec.name] = psutil.Popen(
                spec.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )
        return self._started[spec.name]

    def wait_for(self, name: str) -> None:
        """Until it listens, if it is one that we start."""
        if name not in self._specs:
            return
        spec, until_s = self._specs[name], time.monotonic() + _START_S
        while probe_port(spec.listens.from_here.socket_address):
            if not self.is_running(name) or time.monotonic() > until_s:
                said = spec.log.read_text(errors="replace").strip().splitlines() or ["nothing"]
                raise RunError(f"{spec.title or name} did not start. It said: {said[-1]}")
            time.sleep(0.02)
        if process := self._process(name):
            self._note_family(name, process)

    def _note_family(self, name: str, process: psutil.Process) -> None:
        """Once nginx's master has died, nothing shows whose its workers were."""
        with self._lock:
            family = [[one.pid, start_of(one)] for one in with_descendants([process]) or [process]]
            if family != self._records[name].get("family"):
                self._records[name]["family"] = family
                write_json(self._path, {"format": FORMAT, "processes": self._records})

    def processes(self, names: Collection[str] | None = None) -> list[psutil.Process]:
        records = [record for name, record in self._records.items() if names is None or name in names]
        found = (still_running(*member) for record in records for member in record["family"])
        return with_descendants(filter(None, found))

    def revive(self, log: Callable[[str], None]) -> None:
        """Start again those that have died."""
        for name, spec in self._specs.items():
            try:
                if process := self._process(name):
                    self._dead_since_s.pop(name, None)
                    if not all(still_running(*member) for member in self._records[name]["family"]):
                        self._note_family(name, process)  # A reload has brought new workers.
                elif (
                    time.monotonic() - self._dead_since_s.setdefault(name, time.monotonic())
                    >= spec.revive_after_s
                ):
                    log(f"{spec.title or name} has died, and is started again")
                    self.start(spec)
            except (InputError, OSError) as error:
                log(str(error))

    @contextmanager
    def watching(self, look: Callable[[], None], log: Callable[[str], None]) -> Iterator[None]:
        """While the block runs, another thread calls `look` now and then."""
        stop = threading.Event()

        def watch() -> None:
            while not stop.wait(_WATCH_EVERY_S):
                try:
                    look()
                except Exception as error:
                    log(f"the servers could not be looked after: {error!r}")

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()

    def end(self) -> None:
        end(self.processes())

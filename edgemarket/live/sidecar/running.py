"""The threads that keep a process's sidecars at work, and their caches' configuration true."""

import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial

from edgemarket.errors import InputError
from edgemarket.live.backends import nginx_setup
from edgemarket.live.backends.nginx import Nginx, master_of
from edgemarket.live.backends.origin_route import route_to
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.sidecar import evictor
from edgemarket.live.sidecar.sidecar import Sidecar
from edgemarket.system.storage import locked

_PAUSE_S = 0.01  # A cache holds more than it may for about this long.
_CONFIGURE_EVERY_S = 15
_REPEAT_AFTER_S = 600


class _QuietLog:
    """A trouble that lasts is told now and then, and not a hundred times a second."""

    def __init__(self, log: Callable[[str], None]) -> None:
        self._log, self._told_s = log, dict[tuple[str, object], float]()

    def tell(self, name: str, kind: object, text: str) -> None:
        if time.monotonic() - self._told_s.get((name, kind), -_REPEAT_AFTER_S) >= _REPEAT_AFTER_S:
            self._told_s[name, kind] = time.monotonic()
            self._log(f"the cache of {name} {text}")

    def error(self, name: str, error: Exception) -> None:
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = error if isinstance(error, OSError) else f"{error!r} at {place.filename}:{place.lineno}"
        self.tell(name, type(error), f"cannot be kept, so it stores nothing new: {cause}")


@contextmanager
def running_sidecars(
    caches: Mapping[str, CacheSettings], log: Callable[[str], None]
) -> Iterator[dict[str, Sidecar]]:
    """Each has adopted what its cache holds before the block begins."""
    sidecars, stop, troubles = dict[str, Sidecar](), threading.Event(), _QuietLog(log)
    routes = cache(route_to)
    with ExitStack() as stack:
        for name, own in caches.items():
            stack.enter_context(locked(own.folder, f"Another sidecar is still at work in {own.folder}."))
            nginx_setup.configure(own, routes(own.origin, own.origin_name))
            log(
                f"the nginx of {name} is to run on {own.folder / 'nginx.conf'}, or to include cache.conf beside it"
            )
            if nginx_setup.is_opened_by_root(own):
                log(
                    f"warning: root's nginx opens files in {own.folder}, so this user could become root. "
                    f"Run that nginx as this user, as docs/how-to/upgrading.md shows."
                )
            evictor.load_kernels()
            sidecar = sidecars[name] = stack.enter_context(
                closing(Sidecar(own, Nginx(own), partial(troubles.error, name)))
            )
            with sidecar.surviving_errors():
                sidecar.reconcile()
        if sidecars:
            rounds = threading.Thread(target=_reconcile_all, args=(sidecars, stop), daemon=True)
            rounds.start()
            stack.callback(rounds.join)
            stack.callback(stop.set)
            # Nobody waits for this one, since a name server may be slow.
            threading.Thread(target=_configure_all, args=(caches, stop, troubles), daemon=True).start()
        yield sidecars


def _reconcile_all(sidecars: Mapping[str, Sidecar], stop: threading.Event) -> None:
    took_s = 0.0
    while not stop.wait(max(_PAUSE_S - took_s, 0.001)):
        began_s = time.monotonic()
        for sidecar in sidecars.values():
            with sidecar.surviving_errors():
                sidecar.reconcile()
        took_s = time.monotonic() - began_s


def _configure_all(caches: Mapping[str, CacheSettings], stop: threading.Event, troubles: _QuietLog) -> None:
    """The origin may move, and a certificate be renewed."""
    while not stop.wait(_CONFIGURE_EVERY_S):
        routes = cache(route_to)
        for name, own in caches.items():
            try:
                route = routes(own.origin, own.origin_name)
                if route.trouble:
                    raise InputError(route.trouble)
                if not stop.is_set() and nginx_setup.configure(own, route):
                    what = "is reloaded" if master_of(own.folder) else "needs you to reload its nginx"
                    troubles.tell(
                        name, what, f"{what}, for a new certificate or address: {', '.join(route.addresses)}"
                    )
            except Exception as error:
                troubles.tell(name, "configuration", f"keeps its configuration: {error}")

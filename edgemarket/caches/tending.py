"""Putting keepers to work at their caches."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

from edgemarket.caches import chooser, nginx_setup
from edgemarket.caches.keeper import Keeper
from edgemarket.caches.nginx import Nginx
from edgemarket.caches.settings import CacheSettings
from edgemarket.storage import locked

_PAUSE_S = 0.01  # A cache holds more than it may for about this long.


@contextmanager
def keepers_at_work(
    caches: Mapping[str, CacheSettings], log: Callable[[str], None]
) -> Iterator[dict[str, Keeper]]:
    """Each has adopted what its cache holds before the block begins."""
    keepers, stop = dict[str, Keeper](), threading.Event()
    with ExitStack() as stack:
        for name, cache in caches.items():
            stack.enter_context(locked(cache.folder, f"Another keeper is still at work in {cache.folder}."))
            log(f"the nginx of {name} is to include {nginx_setup.write_include(cache)}")
            chooser.load_kernels()
            keepers[name] = stack.enter_context(closing(Keeper(cache, Nginx(cache))))
            keepers[name].tend()
        if keepers:
            rounds = threading.Thread(target=_make_rounds, args=(keepers, stop, log), daemon=True)
            rounds.start()
            stack.callback(rounds.join)
            stack.callback(stop.set)
        yield keepers


def _make_rounds(keepers: Mapping[str, Keeper], stop: threading.Event, log: Callable[[str], None]) -> None:
    troubles, took_s = dict[str, str](), 0.0
    while not stop.wait(max(_PAUSE_S - took_s, 0.001)):
        began_s = time.monotonic()
        for name, keeper in keepers.items():
            try:
                keeper.tend()
            except OSError as error:
                if troubles.get(name) != error.strerror:
                    log(f"the cache of {name} cannot be kept, so it stores nothing new: {error}")
                troubles[name] = str(error.strerror)
        took_s = time.monotonic() - began_s

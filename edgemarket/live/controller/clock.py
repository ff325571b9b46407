"""Stepping by the clock, until a signal says to stop or to reload."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from edgemarket.errors import InputError, warn
from edgemarket.scenario.settings import Settings
from edgemarket.system.reloading import handling

_GRACE_S = 20
_GLANCE_S = 0.05


@dataclass
class StopSignal:
    check_reload: Callable[[], None] = lambda: None  # It raises if the command could not start again.
    is_asked: bool = False
    is_for_reload: bool = False
    _wants_reload: bool = False

    def ask_reload(self) -> None:
        self._wants_reload = True

    def is_due(self) -> bool:
        """A reload is checked here, since a signal's handler may interrupt anything."""
        if self._wants_reload and not self.is_asked:
            self._wants_reload = False
            try:
                self.check_reload()
            except (InputError, OSError) as error:
                warn(f"The run is not reloaded, and goes on as it was. {error}")
            else:
                self.is_for_reload, self.is_asked = not self.is_asked, True
        return self.is_asked

    @contextmanager
    def at_ctrl_c(self) -> Iterator[None]:
        """The first lets the epoch be settled. A second, or too long a wait, interrupts as usual."""

        def ask() -> None:
            if self.is_asked and not self.is_for_reload:
                raise KeyboardInterrupt
            self.is_asked, self.is_for_reload = True, False
            signal.alarm(_GRACE_S)

        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
                stack.enter_context(handling(number, ask))
            stack.callback(signal.alarm, 0)
            yield


@contextmanager
def shielded_children() -> Iterator[None]:
    """Processes that this thread starts inherit a block on SIGTERM and SIGHUP. Another thread must take ours.

    A service manager signals them all at once, and the agents' hosts must outlive that to settle the epoch.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class WallClock:
    def __init__(self, settings: Settings, stop: StopSignal) -> None:
        self._step_s, self._stop, self._due_s = settings.step_s, stop, -math.inf

    def pass_step(self, epoch: int, step: int) -> bool:
        """Planning takes its time out of the first step. A run that has fallen behind does not try to catch up."""
        now_s = time.monotonic()
        self._due_s = (
            self._due_s + self._step_s if self._due_s + 2 * self._step_s > now_s else now_s + self._step_s
        )
        while not self._stop.is_due() and (left_s := self._due_s - time.monotonic()) > 0:
            time.sleep(min(left_s, _GLANCE_S))
        return not self._stop.is_asked

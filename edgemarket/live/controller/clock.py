"""Stepping by the clock, until the user says stop."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from edgemarket.scenario.settings import Settings

_GRACE_S = 20
_GLANCE_S = 0.05


@dataclass
class StopSignal:
    is_asked: bool = False

    @contextmanager
    def at_ctrl_c(self) -> Iterator[None]:
        """The first lets the epoch be settled. A second, or too long a wait, interrupts as usual."""

        def ask(number: int, frame: FrameType | None) -> None:
            if self.is_asked:
                raise KeyboardInterrupt
            self.is_asked = True
            signal.alarm(_GRACE_S)

        before = {one: signal.signal(one, ask) for one in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)}
        try:
            yield
        finally:
            signal.alarm(0)
            for one, handler in before.items():
                signal.signal(one, handler)


class WallClock:
    def __init__(self, settings: Settings, stop: StopSignal) -> None:
        self._step_s, self._stop, self._due_s = settings.step_s, stop, -math.inf

    def pass_step(self, epoch: int, step: int) -> bool:
        """Planning takes its time out of the first step. A run that has fallen behind does not try to catch up."""
        now_s = time.monotonic()
        self._due_s = (
            self._due_s + self._step_s if self._due_s + 2 * self._step_s > now_s else now_s + self._step_s
        )
        while not self._stop.is_asked and (left_s := self._due_s - time.monotonic()) > 0:
            time.sleep(min(left_s, _GLANCE_S))
        return not self._stop.is_asked

"""The time that a command has left, from its pace so far."""

import math
from dataclasses import dataclass

_LEAST_SHARE, _LEAST_S = 0.02, 2.0  # Less says too little of the pace.


@dataclass
class Countdown:
    """The pace is taken from the first headway, so that starting up and resuming do not count."""

    _first: tuple[float, float] = (0.0, 0.0)  # The share done, and the time.

    def time_left(self, share_done: float, now_s: float) -> str:
        """Words to follow what is being done, or none."""
        if not 0 < self._first[0] <= share_done:  # It also starts again for a command's next stage.
            self._first = share_done, now_s
        share, spent_s = share_done - self._first[0], now_s - self._first[1]
        if share < _LEAST_SHARE or spent_s < _LEAST_S or share_done >= 1:
            return ""
        return f"; about {_roughly(spent_s * (1 - share_done) / share)} left"


def _roughly(time_s: float) -> str:
    if time_s < 100:
        return f"{math.ceil(time_s)} s"
    return f"{time_s / 60:.0f} min" if time_s < 6000 else f"{time_s / 3600:.1f} h"

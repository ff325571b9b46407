"""Learning how fast counts should fade: run several half-lives, and follow the one that has foretold best."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.forecast import counting
from edgemarket.kernels.forecast.counting import Counts, Fresh

HALF_LIVES = 0.5 * 3.0 ** np.arange(7)  # In steps. With steps of 5 minutes, from 2.5 minutes to 30 hours.
MERIT_FADING = 0.95  # Each step.
_MOST_PAIRS = 4096  # The score is mostly that of the most requested.


def choices(given: float | None) -> Floats:
    return HALF_LIVES if given is None else np.array([given])


def fading(half_lives: Floats) -> Floats:
    """What a step leaves of a count. Python's own power is the same on every processor, and NumPy's is not."""
    return np.array([0.5 ** (1 / half_life) for half_life in half_lives.tolist()])


@cache
def fading_over(steps: int, half_lives: tuple[float, ...]) -> Floats:
    return fading(np.array(half_lives) / steps)


def best(merit: Floats) -> int:
    """The last of equals, so that with no evidence nothing is forgotten."""
    return merit.size - 1 - int(merit.ravel()[::-1].argmax())


@dataclass
class HalfLifeSelector:
    """Counts, and the merit of each of their half-lives."""

    counts: Counts
    merit: Floats

    @classmethod
    def of(cls, half_lives: int) -> "HalfLifeSelector":
        return cls(Counts.none(half_lives), np.zeros(half_lives))

    def add(self, fresh: Fresh, fading: Floats, most: int) -> None:
        self.merit = MERIT_FADING * self.merit + counting.scores(self.counts, fresh)
        self.counts = counting.added(self.counts, fresh, fading, most)


def elapsed(steps: Floats, key: Ints, given: float | None) -> Floats:
    """Each request's time in half-lives, at the one given or else one learned from the earlier requests' keys."""
    if given is not None:
        return steps / given
    selector, factors = HalfLifeSelector.of(len(HALF_LIVES)), fading(HALF_LIVES)
    busy, first = np.unique(steps // 1, return_index=True)
    half_lives, before, now = np.empty(len(steps)), 0.0, 0.0
    for step, start, end in zip(
        busy.tolist(), first.tolist(), [*first[1:].tolist(), len(steps)], strict=True
    ):
        half_life = HALF_LIVES[best(selector.merit)]
        half_lives[start:end] = now + (steps[start:end] - before) / half_life
        ones = np.ones(end - start, np.int64)
        selector.add(counting.summed(key[start:end], ones, ones), factors ** (step + 1 - before), _MOST_PAIRS)
        before, now = step + 1, now + (step + 1 - before) / half_life
    return half_lives

"""Timing two sides in turn, and printing a row."""

import time
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Row:
    """`ratio` is the baseline's cost over ours, so more is better."""

    work: str
    beside: str
    ours: float
    theirs: float
    target: float | None
    unit: str = "s"

    def __str__(self):
        ratio = self.theirs / self.ours
        verdict = ""
        if self.target is not None:
            verdict = f"target {self.target:.3g}x, {'met' if ratio >= self.target else 'MISSED'}"
        costs = f"{self.ours:.3g} against {self.theirs:.3g} {self.unit}"
        return f"{self.work:<46} {self.beside:<24} {costs:<32} {ratio:7.2f}x  {verdict}"


def race(*sides, agree, repeats=5):
    """Warm up and check the answers, then take each side's median over alternating runs."""
    if not agree(*[side() for side in sides]):
        raise AssertionError("the sides disagree on the answer")
    times_s = [[seconds(side) for side in sides] for _ in range(repeats)]
    return np.median(times_s, axis=0)


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began

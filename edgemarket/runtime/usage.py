"""Work and span, by CPU clocks.

Work is the CPU time of the driver and all hosts. Span is the driver's, plus the busiest host's in each round: what
would be left with a core for every host and no delay between them. So work over span bounds the speed-up on any
number of machines, and a small machine can measure it.
"""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple


class CpuClock:
    """Of this process, with all its threads."""

    def __init__(self) -> None:
        self._last_s = time.process_time()

    def lap(self) -> float:
        before_s, self._last_s = self._last_s, time.process_time()
        return self._last_s - before_s


class RunCost(NamedTuple):
    work_s: float
    span_s: float
    elapsed_s: float  # By the wall clock.
    driver_cpu_s: float
    driver_bytes: int  # All that it sends and receives, setups included.

    def since(self, before: "RunCost") -> "RunCost":
        return RunCost._make(now - then for now, then in zip(self, before, strict=True))


@dataclass
class Usage:
    hosts_s: float = 0.0
    busiest_s: float = 0.0
    in_driver_s: float = 0.0  # The part of `hosts_s` that the driver's own clock counts too.
    driver_bytes: int = 0
    _left_out_cpu_s: float = 0.0
    _left_out_s: float = 0.0

    @contextmanager
    def left_out(self) -> Iterator[None]:
        """For analysis, which is no part of what the agents do."""
        clock, began = CpuClock(), time.perf_counter()
        yield
        self._left_out_cpu_s += clock.lap()
        self._left_out_s += time.perf_counter() - began

    def add_round(self, cpu_s: Collection[float], in_driver: bool = False) -> None:
        """By host."""
        self.hosts_s += sum(cpu_s)
        self.busiest_s += max(cpu_s, default=0.0)
        self.in_driver_s += sum(cpu_s) * in_driver

    def so_far(self) -> RunCost:
        driver_s = time.process_time() - self.in_driver_s - self._left_out_cpu_s
        now_s = time.perf_counter() - self._left_out_s
        return RunCost(driver_s + self.hosts_s, driver_s + self.busiest_s, now_s, driver_s, self.driver_bytes)

"""Progress on standard error, and results on standard output. Users' text is never read as markup."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from edgemarket.errors import roughly
from edgemarket.results.display.grids import Grid, closing_grids
from edgemarket.results.display.headlines import headline, incident_line, losses_line
from edgemarket.results.display.wording import printable

_LEAST_SHARE, _LEAST_S = 0.02, 2.0  # Less says too little of the pace.
if TYPE_CHECKING:
    from edgemarket.results.folder import Result

_LOG_EVERY_S = 5.0
_INCIDENTS_SHOWN = 10


@dataclass
class Countdown:
    """The pace is taken from the first progress, so that starting up and resuming do not count."""

    _first: tuple[float, float] = (0.0, 0.0)  # The share done, and the time.

    def time_left(self, share_done: float, now_s: float) -> str:
        """Words to follow what is being done, or none."""
        if not 0 < self._first[0] <= share_done:  # It also starts again for a command's next stage.
            self._first = share_done, now_s
        share, spent_s = share_done - self._first[0], now_s - self._first[1]
        if share < _LEAST_SHARE or spent_s < _LEAST_S or share_done >= 1:
            return ""
        return f"; about {roughly(spent_s * (1 - share_done) / share)} left"


def complain(message: str) -> None:
    print("error: " + "\n".join(map(printable, message.splitlines())), file=sys.stderr)


def log_line(event: str) -> None:
    """A server goes on even if nobody reads its log any more."""
    with suppress(OSError):
        print(time.strftime("%Y-%m-%dT%H:%M:%S%z"), printable(event), file=sys.stderr, flush=True)


class WarningLines(logging.Handler):
    """Standard error is looked up each time, since a progress bar stands in for it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {printable(record.getMessage())}", file=sys.stderr, flush=True)


@contextmanager
def live_progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, and a line now and then in a log. Whatever a user's class prints goes there too."""
    console = Console(stderr=True)
    last_s, clock = -_LOG_EVERY_S, Countdown()
    columns = (BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with (
        redirect_stdout(sys.stderr),
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar,
    ):
        task = bar.add_task("reading", total=1.0)

        def show(doing: str, done: float) -> None:
            nonlocal last_s
            doing += clock.time_left(done, time.monotonic())
            bar.update(task, description=printable(doing), completed=min(done, 0.999))
            if not console.is_terminal and time.monotonic() - last_s >= _LOG_EVERY_S:
                last_s = time.monotonic()
                print(f"{done:4.0%} {printable(doing)}", file=sys.stderr, flush=True)

        yield show


@contextmanager
def _named_if_it_fails() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = "standard output"
        raise


@_named_if_it_fails()
def print_json(summary: Mapping[str, Any]) -> None:
    print(json.dumps(summary, indent=2, allow_nan=False), flush=True)


@_named_if_it_fails()
def print_lines(lines: Iterable[str]) -> None:
    console = Console(soft_wrap=True)
    for line in lines:
        console.print(Text(printable(line)))


@_named_if_it_fails()
def print_grid(grid: Grid) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, name in enumerate(grid.header):
        table.add_column(Text(name), justify="left" if place < grid.labels else "right", overflow="fold")
    for row in grid.rows:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)  # A log has no edge to wrap at.


def finish(result: "Result", as_json: bool) -> None:
    """Write the report and show the result."""
    from edgemarket.report.page import write_report

    summary = result.summary
    assert result.folder is not None
    report = write_report(result, result.folder)
    if as_json:
        print_json(summary)
        print(f"Report: {printable(report)}", *losses_line(summary), sep="\n", file=sys.stderr)
        return
    if summary["assumptions"]:
        print_lines(["Assumed:", *(f"  {note}" for note in summary["assumptions"])])
    for grid in closing_grids(summary):
        print_grid(grid)
    incidents = summary.get("incidents", [])
    print_lines(map(incident_line, incidents[:_INCIDENTS_SHOWN]))
    print_lines([*headline(summary), f"Report: {report}", *losses_line(summary)])

"""A result as it shows itself: one line at a prompt, and a card of bounded size in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.errors import counted
from edgemarket.results.display.grids import Grid, closing_grids
from edgemarket.results.display.headlines import headline, incident_line, losses_line
from edgemarket.results.display.key_figures import key_figures
from edgemarket.results.display.markup import templates_of
from edgemarket.results.display.table_sizes import table_sizes
from edgemarket.results.display.wording import printable

Summary = Mapping[str, Any]

_TEMPLATES = templates_of()
_MOST_ROWS, _MOST_CHARACTERS = 20, 500  # A notebook stores every output.
_WARNING = "warning: "
_KINDS = {
    "run": "Run",
    "live": "Live run",
    "compare": "Comparison of policies",
    "negotiate": "Negotiation",
    "incentives": "Test of incentives",
    "size": "Sizing of caches",
    "sweep": "Sweep",
    "scale": "Scaling study",
    "reproduce": "Reproduction",
}
# A summary may be damaged, made by hand or of a later release. Its tables are still worth listing.
_UNFAMILIAR = (LookupError, TypeError, ValueError)


def as_line(summary: Summary, tables: Iterable[str]) -> str:
    figures = ""
    with suppress(*_UNFAMILIAR):
        figures = ", ".join(f"{label} {figure}" for label, figure in key_figures(summary).items())
    names = ", ".join(tables)
    parts = filter(None, [figures, f"tables {names}" if names else "no tables"])
    return printable(
        f"<Result of {summary.get('kind', '?')} '{summary.get('scenario', '?')}': {'; '.join(parts)}>"
    )


def as_html(summary: Summary, stored: Mapping[str, pd.DataFrame | Path], folder: Path | None) -> str:
    try:
        figures, grids = key_figures(summary), closing_grids(summary)
        lines = losses_line(summary) + headline(summary)
    except _UNFAMILIAR:
        figures, grids, lines = {}, [], ["This summary is incomplete, or of a later release."]
    return _TEMPLATES.get_template("notebook.html").render(
        kind=_KINDS.get(summary.get("kind", ""), "Result"),
        name=_clipped(summary.get("scenario", "")),
        setting=_clipped(" · ".join(_setting(summary))),
        figures={label: _clipped(figure) for label, figure in figures.items()},
        lines=_first_lines(lines),
        grids=[_first_rows(grid) for grid in grids],
        notes=[(title, len(notes), _first_lines(notes)) for title, notes in _notes(summary).items() if notes],
        tables=_first_rows(table_sizes(stored)),
        table_count=len(stored),
        folder=folder,
    )


def _setting(summary: Summary) -> Iterable[str]:
    """Nothing here depends on the clock, so a notebook that is run again does not change."""
    if "policy" in summary:
        yield f"policy {summary['policy']}"
    if "model" in summary:
        yield f"{summary['model']} model"
    for noun in ("station", "content", "epoch"):
        if isinstance(count := summary.get(f"{noun}s"), int):
            yield counted(count, noun)
    if "seeds" in summary:
        yield counted(len(summary["seeds"]), "seed")
    elif "seed" in summary:
        yield f"seed {summary['seed']}"


def _notes(summary: Summary) -> dict[str, list[str]]:
    notes = summary.get("assumptions", [])
    return {
        "Warnings": [note.removeprefix(_WARNING) for note in notes if note.startswith(_WARNING)],
        "Incidents": [incident_line(one) for one in summary.get("incidents", [])],
        "Assumptions": [note for note in notes if not note.startswith(_WARNING)],
    }


def _clipped(text: str) -> str:
    return printable(text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…")


def _first_lines(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _MOST_ROWS
    return [*map(_clipped, lines[:_MOST_ROWS]), *[f"And {more:,} more."] * (more > 0)]


def _first_rows(grid: Grid) -> Grid:
    title = grid.title + (f" (the first {_MOST_ROWS} rows)" if len(grid.rows) > _MOST_ROWS else "")
    return replace(grid, title=title, rows=[[*map(_clipped, row)] for row in grid.rows[:_MOST_ROWS]])

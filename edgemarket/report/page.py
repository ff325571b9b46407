"""The pages. report.html is one file that opens offline, made from a result folder alone."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edgemarket.errors import InputError
from edgemarket.report.latex import comparison_table
from edgemarket.report.pictures import pictures
from edgemarket.report.plots import draw
from edgemarket.report.station_map import blank_map, map_data
from edgemarket.results.display import wording
from edgemarket.results.display.deal import BENCHMARKS
from edgemarket.results.display.grids import Grid, closing_grids
from edgemarket.results.display.headlines import headline, losses_line
from edgemarket.results.display.markup import templates_of
from edgemarket.results.folder import Result
from edgemarket.results.tables import station_table
from edgemarket.scenario.scenario import Scenario
from edgemarket.system.storage import write_text

_PAGES = templates_of("edgemarket.report")
_PAGES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
_COALITION_COLUMNS = {
    "members": "coalition",
    "form": "best form",
    "worth": "worth ({})",
    "surplus": "surplus ({})",
    "waiting_saved_s": "waiting saved (s)",
    "revenue": "from providers ({})",
    "backhaul_gb": "backhaul (GB)",
}


def write_report(result: Result, folder: Path) -> Path:
    """Also saves each plot under plots/, and a comparison's table for LaTeX."""
    (folder / "plots").mkdir(exist_ok=True)
    try:
        page = _page(result, folder / "plots")
    except KeyError as error:
        raise InputError(f"{folder} is damaged: {error} is missing from its summary or tables.") from None
    write_text(folder / "report.html", page)
    if result.summary["kind"] == "compare":
        write_text(folder / "comparison.tex", comparison_table(result.summary))
    return folder / "report.html"


def status_page(scenario: Scenario, video_url: str = "") -> str:
    """A live run's. It asks for its figures itself."""
    return _PAGES.get_template("status.html").render(
        name=scenario.name,
        epoch_s=scenario.settings.epoch_s,
        video_url=video_url,
        map=blank_map(station_table(scenario)) | {"currency": scenario.settings.money.currency},
    )


def _page(result: Result, plots_folder: Path) -> str:
    summary = result.summary
    return _PAGES.get_template("deal.html" if summary["kind"] == "negotiate" else "report.html").render(
        benchmarks=BENCHMARKS,
        summary=summary,
        currency=wording.currency_of(summary),
        headline=headline(summary) + losses_line(summary),
        grids=[*closing_grids(summary), *_further_grids(result)],
        figures=_figures(result, plots_folder),
        map=map_data(result) if summary["kind"] in ("run", "live") else None,
    )


def _figures(result: Result, plots_folder: Path) -> list[dict[str, Any]]:
    figures: dict[str, dict[str, Any]] = {}
    for chart, table in pictures(result):
        svg = draw(chart, table)
        name = "-".join([chart.table, *map(str, chart.where.values())])
        name = re.sub(r"[^\w-]+", "-", f"{name}-{chart.y_column}" if name in figures else name)
        write_text(plots_folder / f"{name}.svg", svg)
        wide = len(table[list(chart.panels)].drop_duplicates()) > 1 if chart.panels else False
        figures[name] = {"chart": chart, "wide": wide, "data": base64.b64encode(svg.encode()).decode()}
    return list(figures.values())


def _further_grids(result: Result) -> Iterator[Grid]:
    """Those that would crowd a terminal."""
    summary = result.summary
    if summary["kind"] == "negotiate":
        table = result["coalitions"]
        columns = {
            key: label.format(wording.currency_of(summary))
            for key, label in _COALITION_COLUMNS.items()
            if key in table
        }
        yield Grid.of("Coalitions, over the run", table.to_dict("records"), columns)
    if details := summary.get("details"):
        rows = {name: {"value": value} for name, value in details.items()}
        yield Grid.by_name("The model's own figures, in the last epoch", "figure", rows, {"value": "value"})
    if incidents := summary.get("incidents"):
        columns = {key: key for key in ("agent", "cause", "epoch", "times")}
        yield Grid.of("Incidents", incidents, columns, labels=2)

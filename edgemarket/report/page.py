"""report.html: one file that opens offline, made from a result folder alone."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2

from edgemarket.errors import InputError
from edgemarket.report import wording
from edgemarket.report.grids import Grid, closing_grids
from edgemarket.report.headlines import headline
from edgemarket.report.pictures import map_data, pictures
from edgemarket.report.plots import draw
from edgemarket.runs.folder import Result
from edgemarket.storage import write_text

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("edgemarket.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_PAGES.filters.update(number=wording.number, printable=wording.printable)
_PAGES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def write_report(result: Result, folder: Path) -> Path:
    """Also saves each plot under plots/."""
    (folder / "plots").mkdir(exist_ok=True)
    try:
        page = _page(result, folder / "plots")
    except KeyError as error:
        raise InputError(f"{folder} is damaged: {error} is missing from its summary or tables.") from None
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _page(result: Result, plots_folder: Path) -> str:
    summary, figures = result.summary, list[dict[str, Any]]()
    for chart, table in pictures(result):
        svg = draw(chart, table)
        name = re.sub(r"[^\w-]+", "-", chart.name or "-".join([chart.table, *map(str, chart.where.values())]))
        if any(figure["name"] == name for figure in figures):
            name = f"{name}-{chart.y}"
        write_text(plots_folder / f"{name}.svg", svg)
        wide = bool(chart.panels) and len(table[chart.panels].drop_duplicates()) > 1
        figures.append(
            {"name": name, "chart": chart, "wide": wide, "data": base64.b64encode(svg.encode()).decode()}
        )
    grids = closing_grids(summary)
    if summary["kind"] == "negotiate":
        columns = {
            "members": "coalition",
            "worth": "worth",
            "surplus": "surplus",
            "waiting_saved_s": "waiting saved (s)",
        }
        rows = result["coalitions"].to_dict("records")
        grids.append(
            Grid.of("Coalitions", rows, columns | {"revenue": "revenue", "backhaul_gb": "backhaul (GB)"})
        )
    if summary.get("details"):
        rows = [{"figure": key, "value": value} for key, value in summary["details"].items()]
        grids.append(
            Grid.of(
                "The model's own figures, in the last epoch", rows, {"figure": "figure", "value": "value"}
            )
        )
    if summary.get("incidents"):
        columns = {key: key for key in ("agent", "cause", "epoch", "times")}
        grids.append(Grid.of("Incidents", summary["incidents"], columns, 2))
    return _PAGES.get_template("report.html").render(
        summary=summary,
        headline=headline(summary),
        grids=grids,
        figures=figures,
        map=map_data(result) if summary["kind"] == "run" else None,
    )

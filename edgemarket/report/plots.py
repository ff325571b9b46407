"""Drawing a tidy table as an SVG."""

import io
import warnings
from itertools import islice
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edgemarket.results.display.wording import policy_name, printable
from edgemarket.studies.charts import Chart

# Okabe and Ito's colours, which colour-blind readers can tell apart. Lines also differ by marker.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
_MARKERS = "osD^vPX*"
_MOST_PANELS = 12
_MOST_DRAWN_SITES = 3_000  # More become a bitmap, so that the page stays small.
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "edgemarket",
    "text.parse_math": False,  # A name with dollar signs is only a name.
    "font.size": 9,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}


def draw(chart: Chart, table: pd.DataFrame) -> str:
    for column, value in chart.where.items():
        table = table[table[column] == value]
    # Matplotlib warns of glyphs that it lacks, but the browser draws the text.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        page = io.StringIO()
        metadata = {"Date": None, "Creator": None, "Title": printable(chart.title)}
        _figure(chart, table).savefig(page, format="svg", metadata=metadata)
    return page.getvalue()


def _figure(chart: Chart, table: pd.DataFrame) -> Figure:
    panels = _panels(chart, table)
    names = list(table[chart.series].unique()) if chart.series else [None]
    across = 3 if len(panels) % 3 == 0 else min(len(panels), 2)
    down = -(-len(panels) // across)
    height_in = {
        "areas": 3.6,
        "gains": 4.4,
        "sizes": 4.4,
        "rows": max(3.0, 0.2 * table[chart.x_column].nunique() + 1),
    }.get(chart.form, 3.0)
    legend_in = 0.2 if len(names) > 1 else 0.0
    figure = Figure(figsize=(5.4 * min(across, 2), height_in * down + legend_in), layout="constrained")
    handles: dict[Any, Any] = {}
    for place, (title, rows) in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place)
        axes.set_title(printable(title), size=9)
        handles |= _draw_panel(axes, chart, rows, names)
    if len(names) > 1:
        labels = [_label(name, chart) for name in handles]
        fitting = 4 * across if max(map(len, labels)) < 15 else 3
        figure.legend(handles.values(), labels, loc="outside upper center", ncols=min(len(names), fitting))
    return figure


def _panels(chart: Chart, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Each panel's title and rows."""
    if not chart.panels or table.empty:
        return [("", table)]
    return [
        (", ".join(f"{name} = {value}" for name, value in zip(chart.panels, values, strict=True)), rows)
        for values, rows in islice(table.groupby(list(chart.panels), sort=False), _MOST_PANELS)
    ]


def _label(name: Any, chart: Chart) -> str:
    if not isinstance(name, str):
        return f"{chart.series} = {name:g}"
    text = printable(policy_name(name) if "policy" in (chart.series, chart.x_column) else name)
    return text if len(text) <= 30 else f"{text[:29]}…"


def _draw_panel(axes: Axes, chart: Chart, rows: pd.DataFrame, names: list[Any]) -> dict[Any, Any]:
    (x_column, x_label), (y_column, y_label) = chart.x, chart.y
    axes.set(xlabel=printable(x_label), ylabel=printable(y_label))
    if chart.form in _MAPS:
        _MAPS[chart.form](axes, chart, rows)
        return {}
    categories = pd.Index(rows[x_column].unique())
    by_category = chart.form in ("bars", "rows") or not pd.api.types.is_numeric_dtype(rows[x_column])
    stacked = np.zeros(len(categories))
    handles: dict[Any, Any] = {}
    for number, name in enumerate(names):
        own = rows[rows[chart.series] == name] if chart.series else rows
        own = own if by_category else own.sort_values(chart.tags or x_column, kind="stable")
        slot = categories.get_indexer(pd.Index(own[x_column]))
        x = slot if by_category else own[x_column].to_numpy()
        y = own[y_column].to_numpy(float)
        has_intervals = "high" in own and own["high"].notna().any()
        error = (own["high"] - own["mean"]).to_numpy(float) if has_intervals else None
        colour = COLOURS[number % len(COLOURS)]
        if chart.form == "bars":
            width = 0.8 / len(names)
            centre = x - 0.4 + width * (number + 0.5)
            handles[name] = axes.bar(centre, y, width, yerr=error, color=colour, error_kw={"lw": 0.8})
        elif chart.form == "rows":
            handles[name] = axes.barh(x, y, 0.7, stacked[slot], color=colour)
        elif chart.form == "stack":
            handles[name] = axes.bar(x, y, 0.8, stacked[slot], color=colour)
        elif name == "lower bound":
            (handles[name],) = axes.plot(x, y, color="#555555", linestyle="--", linewidth=1, marker="_")
        else:
            marker = _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]
            line, every = ("", 1) if chart.form == "points" else ("-", max(len(x) // 16, 1))
            (handles[name],) = axes.plot(x, y, color=colour, marker=marker, ms=4, markevery=every, ls=line)
            if chart.tags:
                _tag(axes, x, y, own[chart.tags], colour)
            if error is not None:
                axes.fill_between(x, y - error, y + error, color=colour, alpha=0.15, linewidth=0)
        stacked[slot] += np.nan_to_num(y)
    _finish(axes, chart, categories, by_category)
    return handles


def _tag(axes: Axes, x: Any, y: Any, tags: "pd.Series[float]", colour: str) -> None:
    for point, tag in zip(zip(x, y, strict=True), tags, strict=True):
        if not np.isnan(tag):
            axes.annotate(f"{tag:g}", point, (4, 4), textcoords="offset points", color=colour, size=8)


def _finish(axes: Axes, chart: Chart, categories: "pd.Index[Any]", by_category: bool) -> None:
    ticks = [_label(str(name), chart) for name in categories]
    if chart.form == "rows":
        axes.set(xlabel=axes.get_ylabel(), ylabel="")
        axes.set_yticks(range(len(ticks)), ticks)
        axes.invert_yaxis()
    elif by_category:
        slanted = sum(map(len, ticks)) > 50
        axes.set_xticks(range(len(ticks)), ticks, rotation=30 * slanted, ha="right" if slanted else "center")
    elif "x" not in chart.log and pd.api.types.is_integer_dtype(categories):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    across, along = ("y", "x") if chart.form == "rows" else ("x", "y")
    axes.grid(visible=not by_category and chart.form != "stack", axis=across)  # type: ignore[arg-type]
    for axis in chart.log:
        getattr(axes, f"set_{axis}scale")("log")
        getattr(axes, f"{axis}axis").set_minor_formatter("")
        low, high = getattr(axes, f"get_{axis}lim")()
        if high < 100 * low:  # Powers of ten might give it one label, or none.
            getattr(axes, f"{axis}axis").set_major_locator(MaxNLocator(5))
    is_wide = not by_category and chart.form != "rows" and len(categories) and np.abs(categories).max() >= 1e4
    for axis in {*chart.log, along, *"x" * bool(is_wide)}:
        getattr(axes, f"{axis}axis").set_major_formatter(lambda value, _: _tick(value))


def _tick(value: float) -> str:
    """Short enough that neighbours never touch."""
    for unit, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= unit:
            return f"{value / unit:.4g}{suffix}"
    return f"{value:.4g}"


def _areas(axes: Axes, chart: Chart, rows: pd.DataFrame) -> None:
    """Pixels by serving station: macro stations in greys, small ones in colours."""
    code, stations = pd.factorize(rows["station"], sort=True)
    small = rows.groupby("station")["tier"].first().reindex(stations).eq("small").to_numpy()
    palette = [
        matplotlib.colors.to_rgb(COLOURS[n % 6]) if tiny else (0.95 - 0.045 * (n % 7),) * 3
        for n, tiny in enumerate(small)
    ]
    image = rows.assign(code=code).pivot_table("code", chart.y_column, chart.x_column, "first")
    x, y = rows[chart.x_column], rows[chart.y_column]
    extent = (x.min(), x.max(), y.min(), y.max())
    axes.imshow(np.array(palette)[image.to_numpy(int)], origin="lower", extent=extent, interpolation="none")
    axes.grid(visible=False)


def _gains(axes: Axes, chart: Chart, rows: pd.DataFrame) -> None:
    """Sites on a map, blue for a gain and red for a loss."""
    rows = rows.sort_values("gain", key=abs, ascending=False, kind="stable")  # Small ones stay in sight.
    most, largest = rows["gain"].abs().max() or 1.0, min(12_000 / len(rows), 260)
    style: Any = {"cmap": "RdBu", "vmin": -most, "vmax": most, "edgecolors": "#555555", "linewidths": 0.4}
    style["rasterized"] = len(rows) > _MOST_DRAWN_SITES
    for is_shared, marker, label in (True, "o", "in the deal"), (False, "s", "not in it"):
        if len(some := rows[rows["shared"] == is_shared]):
            size = largest * (0.15 + 0.85 * some["gain"].abs() / most)
            dots = axes.scatter(
                some[chart.x_column], some[chart.y_column], size, some["gain"], marker=marker, **style
            )
            axes.plot([], [], marker, color="#999999", label=label)
    if len(closed := rows[rows["cache_closed"]]):
        axes.plot(closed[chart.x_column], closed[chart.y_column], "kx", ms=4, label="cache closed")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3)
    axes.set_aspect("equal", "datalim")
    bar = axes.figure.colorbar(dots, label=printable(chart.colour[1]), shrink=0.8)
    bar.ax.yaxis.set_major_formatter(lambda value, _: _tick(value))


def _sizes(axes: Axes, chart: Chart, rows: pd.DataFrame) -> None:
    """Sites on a map. A larger and darker dot is a larger cache."""
    column, label = chart.colour
    rows, largest = rows.sort_values(column, ascending=False, kind="stable"), min(12_000 / len(rows), 260)
    bare, cached = rows[rows[column] == 0], rows[rows[column] > 0]
    style: Any = {"linewidths": 0.6, "rasterized": len(rows) > _MOST_DRAWN_SITES}
    if len(bare):
        axes.scatter(
            bare[chart.x_column],
            bare[chart.y_column],
            largest / 8,
            "#777777",
            marker="x",
            label="no cache",
            **style,
        )
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0))
    if len(cached):
        size = largest * (0.15 + 0.85 * cached[column] / cached[column].max())
        style |= {"cmap": "viridis_r", "vmin": 0, "edgecolors": "#555555"}
        dots = axes.scatter(cached[chart.x_column], cached[chart.y_column], size, cached[column], **style)
        axes.figure.colorbar(dots, label=label, shrink=0.8).ax.yaxis.set_major_formatter(
            lambda value, _: _tick(value)
        )
    axes.set_aspect("equal", "datalim")


_MAPS = {"areas": _areas, "gains": _gains, "sizes": _sizes}

"""The data behind the page's map of stations."""

from typing import Any

import numpy as np
import pandas as pd

from edgemarket.report.plots import COLOURS
from edgemarket.report.wording import printable
from edgemarket.results.folder import Result

# Stations times epochs. Beyond it only every n-th epoch is shown, so that the page stays small.
_MAP_CELLS = 400_000


def map_data(result: Result) -> dict[str, Any]:
    stations, epochs = result["stations"], result.summary["epochs"]
    shown = list(range(0, epochs, -(-len(stations) * epochs // _MAP_CELLS)))

    def frames(rows: pd.DataFrame, column: str) -> list[list[float | None]] | None:
        rows = rows[rows["epoch"].isin(shown)].dropna(subset=column)
        if not len(rows):
            return None
        means = rows.groupby(["epoch", "station"])[column].mean().unstack()
        table = means.reindex(index=shown, columns=stations["station"]).to_numpy(float)
        return [[None if np.isnan(value) else float(f"{value:.3g}") for value in row] for row in table]

    figures = {"load": frames(result["loads"], "load"), "price": frames(result["trades"], "price")}
    return _places(stations) | {"epochs": shown, **figures}


def blank_map(stations: pd.DataFrame) -> dict[str, Any]:
    """For the status page to fill."""
    blank = [[None] * len(stations)]
    return (
        _places(stations)
        | {"epochs": [0]}
        | dict.fromkeys(("hit_ratio", "backhaul_mbps", "load", "price"), blank)
    )


def _places(stations: pd.DataFrame) -> dict[str, Any]:
    operator, operators = pd.factorize(stations["operator"], sort=True)
    return {
        "ids": [printable(name)[:60] for name in stations["station"]],
        "x": stations["x_m"].round().tolist(),
        "y": stations["y_m"].round().tolist(),
        "operator": operator.tolist(),
        "operators": [printable(name) for name in operators],
        "colours": COLOURS,
    }

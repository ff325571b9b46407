"""The data behind the page's map of stations."""

import math
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.report.plots import COLOURS
from edgemarket.results.display.wording import currency_of, printable
from edgemarket.results.folder import Result, as_stored
from edgemarket.results.large_tables import in_pieces

# Stations times epochs. Beyond it only every n-th epoch is shown, so that the page stays small.
_MAP_CELLS = 400_000


def map_data(result: Result) -> dict[str, Any]:
    stations, epochs = result["stations"], result.summary["epochs"]
    shown = list(range(0, epochs, -(-len(stations) * epochs // _MAP_CELLS)))

    def frames(name: str, column: str) -> list[list[float | None]] | None:
        total, count = np.zeros((2, len(shown), len(stations)))
        for piece in in_pieces(as_stored(result)[name], ["epoch", "station", column]):
            rows = piece[piece["epoch"].isin(shown)].dropna(subset=column)
            cells = np.searchsorted(shown, rows["epoch"]), names.get_indexer(pd.Index(rows["station"]))
            np.add.at(total, cells, rows[column].to_numpy(float))
            np.add.at(count, cells, 1.0)
        if not count.any():
            return None
        means = (total / np.where(count, count, np.nan)).tolist()
        return [[None if math.isnan(value) else float(f"{value:.3g}") for value in row] for row in means]

    names = pd.Index(stations["station"])
    figures = {"load": frames("loads", "load"), "price": frames("trades", "price")}
    shards = stations["shard"].tolist() if result.summary.get("shards", 1) > 1 else None
    return _places(stations) | {
        "epochs": shown,
        **figures,
        "shard": shards,
        "currency": currency_of(result.summary),
    }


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

"""What tables a result holds and how large they are, found without reading those that are on disk."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from edgemarket.errors import counted
from edgemarket.results.display.grids import Grid
from edgemarket.results.display.wording import number


def table_sizes(stored: Mapping[str, pd.DataFrame | Path]) -> Grid:
    rows = [{"table": name, **_outline(table)} for name, table in stored.items()]
    return Grid.of("Tables", rows, {key: key for key in ("table", "size", "columns")}, labels=3)


def _outline(table: pd.DataFrame | Path) -> dict[str, str]:
    if isinstance(table, pd.DataFrame):
        return {"size": counted(len(table), "row"), "columns": ", ".join(map(str, table.columns))}
    try:
        if table.suffix == ".parquet":
            footer = pq.read_metadata(table)
            size, columns = counted(footer.num_rows, "row"), footer.schema.names
        else:  # Counting the rows of a CSV would read it all.
            size, columns = _file_size(table), pd.read_csv(table, nrows=0).columns
    except (OSError, ValueError):
        return {"size": "cannot be read"}
    return {"size": f"{size}, on disk", "columns": ", ".join(columns)}


def _file_size(path: Path) -> str:
    size_bytes = path.stat().st_size
    return f"{number(size_bytes / 1e6)} MB" if size_bytes >= 1e6 else counted(size_bytes, "byte")

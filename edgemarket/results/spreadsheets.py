"""Tables as CSV in which names stay text, for a spreadsheet and for us."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.lib import NumpyVersion

from edgemarket.system.storage import replacing

# A spreadsheet would run these as formulas. An apostrophe in front makes them text, and so needs one itself.
_RISKY = re.compile(r"(?![+-]\d+(?:\.\d+)?$)[=+\-@\t\r']")
_PARTIES = ("operator", "provider", "payer", "payee", "proposer", "members")
_NAME_COLUMNS = ("station", "hub", "content", "policy", "error", *_PARTIES)
# Before 3.1, pandas reads the last digit of a number wrongly unless it is told not to.
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}
_READING = _EXACT | {"dtype": dict.fromkeys(_NAME_COLUMNS, str), "keep_default_na": False, "na_values": [""]}


def write_csv(path: Path, table: pd.DataFrame) -> None:
    with replacing(path) as scratch:
        _save(scratch, table, append=False)


def append_csv(path: Path, table: pd.DataFrame) -> None:
    """All of the rows, or none."""
    size_bytes = path.stat().st_size
    try:
        _save(path, table, append=True)
    except OSError:
        os.truncate(path, size_bytes)
        raise


def _save(path: Path, table: pd.DataFrame, append: bool) -> None:
    safe = {name: column.map(_as_text) if _is_risky(column) else column for name, column in table.items()}
    header = [_as_text(name) for name in table.columns]
    pd.DataFrame(safe).to_csv(
        path,
        mode="a" if append else "w",
        index=False,
        lineterminator="\n",
        header=False if append else header,
    )


def read_csv(path: Path) -> pd.DataFrame:
    return _as_written(pd.read_csv(path, **_READING))


def read_csv_in_pieces(path: Path, columns: list[str], rows: int) -> Iterator[pd.DataFrame]:
    with pd.read_csv(path, usecols=columns, chunksize=rows, **_READING) as pieces:
        yield from map(_as_written, pieces)


def _as_written(table: pd.DataFrame) -> pd.DataFrame:
    for name in table.columns:
        if pd.api.types.is_string_dtype(table[name]):
            table[name] = table[name].str.removeprefix("'")
    return table


def _is_risky(column: "pd.Series[Any]") -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return False
    return any(_as_text(cell) is not cell for cell in column.dropna().unique())


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _RISKY.match(cell) else cell

"""Tables as CSV in which names stay text, for a spreadsheet and for us."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib import NumpyVersion

from edgemarket.arrays import Floats
from edgemarket.system.storage import replacing

# A spreadsheet would run these as formulas. An apostrophe in front makes them text, and so needs one itself.
_RISKY = re.compile(r"(?![+-]\d+(?:\.\d+)?$)[=+\-@\t\r']")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_MAY_NEED_CARE = rf"^[=+\-@\t']|{_NEEDS_QUOTES.pattern}"
_BATCH_ROWS = 50_000
_PARTIES = ("operator", "provider", "payer", "payee", "proposer", "members")
_NAME_COLUMNS = ("station", "hub", "other_ids", "content", "policy", "error", *_PARTIES)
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
    """Byte for byte as pandas would write it, but several times faster. Arrow's own writer would write 1.0 as 1."""
    with path.open("ab" if append else "wb") as file:
        if not append:
            file.write(_lines([_texts([name]) for name in table.columns]))
        for start in range(0, len(table), _BATCH_ROWS):
            file.write(_lines([_cells(column) for _, column in table[start : start + _BATCH_ROWS].items()]))


def _lines(columns: list[pa.Array]) -> bytes:
    if not columns:
        return b"\n"
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    if len(columns) == 1:  # An empty line would be taken for no row.
        lines = pc.if_else(pc.equal(lines, ""), '""', lines)
    text: bytes = (
        pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer().to_pybytes()
    )
    return text + b"\n"


def _cells(column: "pd.Series[Any]") -> pa.Array:
    """Most columns repeat a few values, so each is written once."""
    if column.dtype in (np.int64, np.float64):
        found = pa.array(column.to_numpy().view(np.int64)).dictionary_encode()  # By bits, as 0.0 is not -0.0.
        is_whole = column.dtype == np.int64
        values = found.dictionary
        return (values.cast(pa.string()) if is_whole else _numbers(values.to_numpy().view(np.float64))).take(
            found.indices
        )
    if not isinstance(column.dtype, pd.StringDtype):  # It may hold anything.
        return _texts([None if gap else cell for cell, gap in zip(column.array, column.isna(), strict=True)])
    found = pa.table({"": column})[0].combine_chunks().dictionary_encode()
    names = found.dictionary.cast(pa.string())
    is_odd = pc.match_substring_regex(names, _MAY_NEED_CARE)
    return pc.replace_with_mask(names, is_odd, _texts(names.filter(is_odd).to_pylist())).take(found.indices)


def _numbers(values: Floats) -> pa.Array:
    """Arrow and Python find the same digits. They differ in whole numbers, and in when they turn to exponents."""
    cells, size = pa.array(values, from_pandas=True).cast(pa.string()), np.abs(values)
    is_odd = (size >= 1e10) | (size < 1e-4) | (values == np.trunc(values))
    return pc.replace_with_mask(cells, is_odd, pa.array(map(repr, values[is_odd].tolist()), pa.string()))


def _texts(cells: list[Any]) -> pa.Array:
    return pa.array([None if cell is None else _quoted(str(_as_text(cell))) for cell in cells], pa.string())


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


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


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _RISKY.match(cell) else cell

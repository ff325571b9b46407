"""A result, and the folder that it is written to and read back from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd

from edgemarket.errors import InputError, suggest
from edgemarket.results.large_tables import MOST_CSV_ROWS, StoredTables, read_table
from edgemarket.results.spreadsheets import write_csv
from edgemarket.scenario.scenario import Scenario
from edgemarket.system.storage import FORMAT, read_json, replacing, write_json

SCENARIO, SUMMARY = "scenario.json", "summary.json"
_AS_PARQUET = ("coverage",)


@dataclass(frozen=True, repr=False)
class Result:
    """What a run or a study found: a summary of its figures, and tables with the detail.

    `run`, `compare`, `negotiate` and `size` each return one, and `read_result` opens one from a folder. In a notebook
    it shows its main figures, its warnings and assumptions, and a list of its tables.

    Example::

        result = edgemarket.run("demo", runtime="local")
        result.summary["mean_delay_s"]
        result["trades"].groupby("provider")["price"].sum()
    """

    summary: dict[str, Any]
    """The figures, as plain numbers, text, lists and dictionaries. A folder has them as `summary.json`.

    `summary["kind"]` names the command, such as `"run"`, and the other keys depend on it.
    """

    tables: dict[str, pd.DataFrame]
    """Each table by its name, as a pandas data frame. `list(result.tables)` gives the names.

    A large table in a folder, such as one of over a million rows, is read only when you first ask for it.
    """

    folder: Path | None = None
    """The folder that the result was written to or read from. It is `None` if the call was given no `out`."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        """The table of this name: `result["trades"]` is `result.tables["trades"]`.

        An unknown name raises a `KeyError` that lists the tables. A large table whose file is missing or damaged raises
        an `InputError`.
        """
        if name not in self.tables:
            raise KeyError(f"'{name}' is not one of {', '.join(self.tables)}.{suggest(name, self.tables)}")
        return self.tables[name]

    def __repr__(self) -> str:
        from edgemarket.results.display.notebook import as_line  # A run that shows nothing needs no Jinja.

        return as_line(self.summary, self.tables)

    def _repr_html_(self) -> str:
        """What a notebook shows. It reads no table that is still on disk."""
        from edgemarket.results.display.notebook import as_html

        return as_html(self.summary, as_stored(self), self.folder)


def summary_start(kind: str, scenario: Scenario) -> dict[str, Any]:
    settings = scenario.settings
    return {
        "format": FORMAT,
        "kind": kind,
        "scenario": scenario.name,
        "model": settings.model,
        "seed": settings.seed,
        "epochs": scenario.epochs,
        "currency": settings.money.currency,
    }


def json_rows(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def as_stored(result: Result) -> Mapping[str, pd.DataFrame | Path]:
    """Its tables, without reading those that are still on disk."""
    return getattr(result.tables, "data", result.tables)


def tables_of(stored: dict[str, pd.DataFrame | Path]) -> dict[str, pd.DataFrame]:
    is_lazy = any(isinstance(table, Path) for table in stored.values())
    return cast(dict[str, pd.DataFrame], StoredTables(stored) if is_lazy else stored)


def write_result(result: Result, folder: Path | None, large_form: str = "parquet") -> Result:
    """Write the result if there is a folder. The summary goes last, so a folder that has one is complete."""
    if folder is None:
        return result
    for name, table in as_stored(result).items():
        if isinstance(table, Path):
            continue
        if name in _AS_PARQUET or (_is_large(table) and large_form == "parquet"):
            with replacing(folder / f"{name}.parquet") as scratch:
                table.to_parquet(scratch)
        else:
            write_csv(folder / f"{name}.csv", table)
    return write_summary(result, folder)


def write_summary(result: Result, folder: Path) -> Result:
    """Finish a folder that has the result's tables."""
    large = [name for name, table in as_stored(result).items() if _is_large(table)]
    summary = result.summary | {"tables": list(result.tables)} | ({"large_tables": large} if large else {})
    write_json(folder / SUMMARY, summary)
    return Result(summary, result.tables, folder)


def _is_large(table: pd.DataFrame | Path) -> bool:
    return isinstance(table, Path) or len(table) > MOST_CSV_ROWS


def read_result(folder: Path) -> Result:
    if not (folder / SUMMARY).exists():
        raise InputError(f"{folder} has no {SUMMARY}: it is not a result folder, or its run did not finish.")
    summary = read_json(folder / SUMMARY)
    if not {"kind", "tables"} <= summary.keys():
        raise InputError(f"{folder / SUMMARY} is not a summary that edgemarket wrote.")
    stored: dict[str, pd.DataFrame | Path] = {}
    for name in summary["tables"]:
        parquet, csv = (folder.absolute() / f"{Path(name).name}.{form}" for form in ("parquet", "csv"))
        is_large = name in summary.get("large_tables", ())
        path = parquet if name in _AS_PARQUET or (is_large and not csv.exists()) else csv
        stored[name] = path if is_large and path.exists() else read_table(path)
    return Result(summary, tables_of(stored), folder)

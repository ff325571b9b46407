"""A result, and the folder that it is written to and read back from."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.errors import InputError, suggest
from edgemarket.results.spreadsheets import read_csv, write_csv
from edgemarket.scenario.scenario import Scenario
from edgemarket.storage import FORMAT, read_json, replacing, write_json

SCENARIO, SUMMARY = "scenario.json", "summary.json"
_AS_PARQUET = ("coverage",)


@dataclass(frozen=True, repr=False)
class Result:
    """What a run or a study found. `summary` is its summary.json, and `result["placement"]` its placement.csv."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    folder: Path | None = None

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise KeyError(f"'{name}' is not one of {', '.join(self.tables)}.{suggest(name, self.tables)}")
        return self.tables[name]

    def __repr__(self) -> str:
        return f"<Result of {self.summary['kind']} '{self.summary['scenario']}' with tables {', '.join(self.tables)}>"


def summary_start(kind: str, scenario: Scenario) -> dict[str, Any]:
    settings = scenario.settings
    return {
        "format": FORMAT,
        "kind": kind,
        "scenario": scenario.name,
        "model": settings.model,
        "seed": settings.seed,
        "epochs": scenario.epochs,
    }


def json_rows(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def write_result(result: Result, folder: Path | None) -> Result:
    """Write the result if there is a folder. The summary goes last, so a folder that has one is complete."""
    if folder is None:
        return result
    for name, table in result.tables.items():
        if name in _AS_PARQUET:
            with replacing(folder / f"{name}.parquet") as scratch:
                table.to_parquet(scratch)
        else:
            write_csv(folder / f"{name}.csv", table)
    summary = result.summary | {"tables": list(result.tables)}
    write_json(folder / SUMMARY, summary)
    return Result(summary, result.tables, folder)


def read_result(folder: Path) -> Result:
    if not (folder / SUMMARY).exists():
        raise InputError(f"{folder} has no {SUMMARY}: it is not a result folder, or its run did not finish.")
    summary = read_json(folder / SUMMARY)
    tables = {}
    if not {"kind", "tables"} <= summary.keys():
        raise InputError(f"{folder / SUMMARY} is not a summary that edgemarket wrote.")
    for name in summary["tables"]:
        path = folder / f"{Path(name).name}.{'parquet' if name in _AS_PARQUET else 'csv'}"
        try:
            tables[name] = pd.read_parquet(path) if name in _AS_PARQUET else read_csv(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    return Result(summary, tables, folder)

"""Result folders: writing them without overwriting anything, and reading them back."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd

from edgemarket.errors import InputError, suggest
from edgemarket.scenario.documents import flattened
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.seeds import stable_hash
from edgemarket.storage import FORMAT, claim_folder, read_json, replacing, write_json

SUMMARY, SCENARIO, CHECKPOINTS = "summary.json", "scenario.json", "checkpoints"

_NAME_COLUMNS = (
    "station",
    "content",
    "operator",
    "provider",
    "policy",
    "payer",
    "payee",
    "proposer",
    "members",
    "error",
)
_AS_PARQUET = ("coverage",)
# A spreadsheet would run these as formulas. An apostrophe in front makes them text, and so needs one itself.
_RISKY = r"(?![+-]\d+(?:\.\d+)?$)[=+\-@\t\r']"
# Where things are, and how long to wait for them, may change between a run and its resumption.
_MAY_CHANGE = re.compile(r"settings\.(\w+\.file|endpoints\..*|faults\.deadline_s)")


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


def describe(scenario: Scenario) -> dict[str, Any]:
    """scenario.json, from which the run can be repeated."""
    settings = scenario.settings.model_dump(mode="json") | {"epochs": scenario.epochs}
    # Each party's table keeps only its own keys, so that those set for everyone still apply.
    settings |= scenario.settings.model_dump(
        mode="json", include={"providers", "operators"}, exclude_unset=True
    )
    modules = {
        f"module {name}": f"{stable_hash(source):014x}" for name, source in scenario.module_sources.items()
    }
    packages = ("edgemarket", "numpy", "scipy", "numba", "ray", "grpcio", "protobuf")
    return {
        "format": FORMAT,
        "name": scenario.name,
        "seed": scenario.settings.seed,
        "settings": settings,
        "inputs": scenario.input_hashes | modules,
        "folder": str(scenario.folder),
        "versions": {"python": python_version()} | {package: version(package) for package in packages},
    }


def start_folder(folder: Path, scenario: Scenario, resume: bool) -> None:
    """Take an empty folder, or with `resume` one that was started with this same scenario."""
    if not (resume and (folder / SCENARIO).exists()):
        claim_folder(folder, ", or go on with --resume" if (folder / SCENARIO).exists() else "")
        write_json(folder / SCENARIO, describe(scenario))
        return
    then, now = (
        flattened({key: one.get(key) for key in ("settings", "inputs")})
        for one in (read_json(folder / SCENARIO), describe(scenario))
    )
    # A key that the earlier release did not have matters only if it is now set.
    given = flattened(
        {
            "settings": scenario.settings.model_dump(mode="json", exclude_unset=True),
            "inputs": scenario.input_hashes,
        }
    )
    for key in [*then, *given]:
        if then.get(key) != now.get(key) and not _MAY_CHANGE.fullmatch(key):
            change = (
                "has changed"
                if key.startswith("inputs")
                else f"was {then.get(key)!r} and is now {now.get(key)!r}"
            )
            raise InputError(
                f"{folder} cannot be resumed, since the scenario changed: {key.removeprefix('settings.')} {change}."
            )


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = {name: column.map(_as_text) if _is_risky(column) else column for name, column in table.items()}
    with replacing(path) as scratch:
        pd.DataFrame(safe).to_csv(
            scratch, index=False, lineterminator="\n", header=[_as_text(name) for name in table.columns]
        )


def _is_risky(column: "pd.Series[Any]") -> bool:
    return not pd.api.types.is_numeric_dtype(column) and any(
        _as_text(cell) is not cell for cell in column.dropna().unique()
    )


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(_RISKY, cell) else cell


def heading(kind: str, scenario: Scenario) -> dict[str, Any]:
    """How every summary starts."""
    settings = scenario.settings
    return {
        "format": FORMAT,
        "kind": kind,
        "scenario": scenario.name,
        "model": settings.model,
        "seed": settings.seed,
        "epochs": scenario.epochs,
    }


def rows(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    """A table as JSON holds it."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def kept(result: Result, folder: Path | None) -> Result:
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
    summary, tables = read_json(folder / SUMMARY), {}
    if not {"kind", "tables"} <= summary.keys():
        raise InputError(f"{folder / SUMMARY} is not a summary that edgemarket wrote.")
    for name in summary["tables"]:
        path = folder / f"{Path(name).name}.{'parquet' if name in _AS_PARQUET else 'csv'}"
        try:
            tables[name] = pd.read_parquet(path) if name in _AS_PARQUET else _read_csv(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    return Result(summary, tables, folder)


def _read_csv(path: Path) -> pd.DataFrame:
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(_NAME_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
    )
    for name in table.columns:
        if pd.api.types.is_string_dtype(table[name]):
            table[name] = table[name].str.removeprefix("'")
    return table

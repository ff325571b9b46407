"""From a name, a file or tables in memory to a `Scenario`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.errors import InputError, suggest
from edgemarket.readers.documents import (
    Document,
    flattened,
    read_toml,
    validate,
    with_changes,
    with_paths_from,
)
from edgemarket.readers.sources import Source
from edgemarket.readers.workload.movement import Movement
from edgemarket.scenario.building import Recipe, build, read
from edgemarket.scenario.migrations import (
    had_no_shards,
    had_one_form,
    in_one_shard,
    merged_no_rows,
    sorted_no_rows,
    unmerged,
    with_released_sharing,
)
from edgemarket.scenario.ordering import (
    SORTED_TABLES,
    sorts_rows,
)
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import TABLE, Settings
from edgemarket.system.storage import check_format, read_json

PathLike = str | os.PathLike[str]
TableLike = PathLike | pd.DataFrame | Mapping[str, Any]

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}
_TABLES = ("stations", "contents", "demand", "trace", "movement", "placement")


def load_scenario(
    source: PathLike | Mapping[str, Any] = "demo",
    settings: Mapping[str, Any] | None = None,
    *,
    sites: TableLike | None = None,
    contents: TableLike | None = None,
    demand: TableLike | None = None,
    trace: TableLike | None = None,
    movement: TableLike | None = None,
    placement: TableLike | None = None,
) -> Scenario:
    """Load and check a scenario.

    `source` is a built-in name, a TOML file, a run's `scenario.json`, or the same keys as a dictionary. `settings`
    changes dotted keys, as `--set` does. Each table is a path, a data frame, or a dictionary of arrays.
    """
    tables = sites, contents, demand, trace, movement, placement
    return build(_recipe(source, settings or {}, tables))


def load_without_requests(source: PathLike, settings: Mapping[str, Any]) -> tuple[Scenario, Movement | None]:
    """What a workload is generated from."""
    return read(_recipe(source, settings, [None] * len(_TABLES)))[:2]


def _recipe(
    source: PathLike | Mapping[str, Any], settings: Mapping[str, Any], tables: Sequence[TableLike | None]
) -> Recipe:
    name, document, folder = _document(source)
    changes, stored = dict(settings), document
    frames = {}
    for section, table in zip(_TABLES, tables, strict=True):
        if isinstance(table, str | os.PathLike):
            changes[f"{section}.file"] = os.fspath(table)
        elif table is not None:
            frames[section] = _frame(section, table)
            changes[f"{section}.file"] = None
    if changes.get("placement.file") or "placement" in frames:
        changes.setdefault("policy", TABLE)
    written = document if folder and not _is_stored(source) else {}
    if folder is None:
        files = {key.removesuffix(".file") for key in changes if key.endswith(".file")}
        _make_way_for_own_tables(document, files, changes)
    document = with_changes(document, with_paths_from(Path.cwd(), changes))
    checked = validate(Settings, document, str(source) if folder else name)
    check_format(checked.format, name)
    if folder is None and checked.stations.file:
        name = checked.stations.file.name.partition(".")[0] or name  # It is the user's network now.
    sources: dict[str, Source] = {
        section: path for section in _TABLES if (path := getattr(checked, section).file)
    }
    is_as_stored = not changes.keys() & {"stations.file", "stations.merge_m"}
    if _is_stored(source) and "stations" in sources and is_as_stored and merged_no_rows(document):
        checked = unmerged(checked, sources["stations"])
    has_stored_tables = not any(f"{one}.file" in changes for one in SORTED_TABLES)
    is_unsorted = _is_stored(source) and has_stored_tables and sorted_no_rows(checked.model_fields_set)
    if is_unsorted and sorts_rows(checked, sources):
        checked = checked.model_copy(update={"keep_row_order": True})
    if _is_stored(source) and had_no_shards(checked.model_fields_set):
        checked = in_one_shard(checked)
    if _is_stored(source) and had_one_form(stored):
        checked = with_released_sharing(checked)
    if "placement" in sources and not checked.policy:
        checked = checked.model_copy(update={"policy": TABLE})
    if "movement" in frames and not checked.workload.kind:
        checked = checked.model_copy(
            update={"workload": checked.workload.model_copy(update={"kind": "mobility"})}
        )
    return Recipe(name, checked, {**sources, **frames}, folder or Path.cwd(), keys_set(written, changes))


def keys_set(document: Document, changes: Mapping[str, Any]) -> frozenset[str]:
    return frozenset(
        key for key, value in flattened(with_changes(document, changes)).items() if value is not None
    )


def _is_stored(source: PathLike | Mapping[str, Any]) -> bool:
    return not isinstance(source, Mapping) and Path(source).suffix == ".json"


def checked_settings(changes: Mapping[str, Any]) -> Settings:
    """The defaults with some keys changed, for reading one file alone."""
    return validate(Settings, with_changes({}, changes), "--set")


def _document(source: PathLike | Mapping[str, Any]) -> tuple[str, Document, Path | None]:
    """The scenario's name, keys and folder. A built-in one has no folder."""
    if isinstance(source, Mapping):
        return "scenario", with_paths_from(Path.cwd(), with_changes({}, source)), Path.cwd()
    path = Path(source)
    if str(source) in BUILT_IN and not path.is_file():
        return str(source), read_toml(BUILT_IN[str(source)]), None
    if not path.exists():
        raise InputError(
            f"'{source}' is neither a file nor a built-in scenario ({', '.join(BUILT_IN)})."
            f"{suggest(str(source), BUILT_IN)}"
        )
    if not _is_stored(path):
        return path.stem, with_paths_from(path.parent, read_toml(path)), path.parent
    stored = read_json(path)
    if "settings" not in stored:
        raise InputError(f"{path} is not a run's scenario.json.")
    for section in stored["inputs"].keys() & set(_TABLES):
        if not stored["settings"][section]["file"]:
            raise InputError(
                f"{path}: its {section} came from a data frame, so it cannot be run again from this file."
            )
    return stored["name"], stored["settings"], Path(stored["folder"])


def _make_way_for_own_tables(document: Document, given: set[str], changes: Mapping[str, Any]) -> None:
    """A built-in scenario's parties, blocks, districts and length describe its own tables, not the user's."""
    if "stations" in given or "stations.operators" in changes or "stations.crop" in " ".join(changes):
        document.pop("operators", None)
    if given & {"contents", "trace"} or "contents.providers" in changes:
        document.pop("providers", None)
    if given & {"stations", "contents", "trace"}:
        for key in ("block_mb", "district_size"):
            document.get("market", {}).pop(key, None)
    if given & {"demand", "trace", "movement"}:
        document.pop("epochs", None)


def _frame(section: str, table: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    try:
        return table if isinstance(table, pd.DataFrame) else pd.DataFrame(dict(table))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{section}: expected a path, a data frame or arrays of one length: {error}."
        ) from None


def read_unmerged(scenario: Scenario) -> Scenario:
    """The same scenario, with its site list read as by the releases that merged no rows."""
    settings = unmerged(scenario.settings, scenario.sources["stations"])
    return rebuilt(scenario, settings)


def read_as_listed(scenario: Scenario) -> Scenario:
    """The same scenario, numbered as by the releases that sorted no rows."""
    if not sorts_rows(scenario.settings, scenario.sources):
        return scenario
    settings = scenario.settings.model_copy(update={"keep_row_order": True})
    return rebuilt(scenario, settings)


def reseeded(scenario: Scenario, seed: int) -> Scenario:
    """As if it had been loaded with that seed, which also draws generated stations, contents and requests."""
    if seed == scenario.settings.seed:
        return scenario
    settings = scenario.changed({"seed": seed}).settings
    again = rebuilt(scenario, settings)
    return replace(again, module_sources=scenario.module_sources, idle=scenario.idle)


def rebuilt(scenario: Scenario, settings: Settings) -> Scenario:
    """Its tables are read or generated again, under these settings."""
    return build(Recipe(scenario.name, settings, scenario.sources, scenario.folder, scenario.own_keys))

"""From a name, a file or tables in memory to a `Scenario`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from edgemarket.delay_models import MODELS
from edgemarket.errors import InputError, suggest
from edgemarket.readers.documents import (
    Document,
    flattened,
    read_toml,
    validate,
    with_changes,
    with_paths_from,
)
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.cropping import crop_generated
from edgemarket.readers.sites.site_list import read_sites
from edgemarket.readers.sources import Source, fingerprint
from edgemarket.readers.workload.contents import read_contents
from edgemarket.readers.workload.demand import DemandTable, read_demand
from edgemarket.readers.workload.traces import Trace, read_trace
from edgemarket.scenario.idle_keys import idle_among, scenario_rules
from edgemarket.scenario.migrations import (
    had_no_shards,
    had_one_form,
    in_one_shard,
    merged_no_rows,
    sorted_no_rows,
    unmerged,
    with_released_sharing,
)
from edgemarket.scenario.modules import module_sources
from edgemarket.scenario.network.layouts import generate_sites
from edgemarket.scenario.network.sharing import with_caches_closed
from edgemarket.scenario.ordering import (
    SORTED_TABLES,
    sorted_contents,
    sorted_demand,
    sorted_stations,
    sorts_rows,
)
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.workload.synthetic import catalogue_of, generate_contents
from edgemarket.system.storage import check_format, read_json

PathLike = str | os.PathLike[str]
TableLike = PathLike | pd.DataFrame | Mapping[str, Any]

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}
_TABLES = ("stations", "contents", "demand", "trace")


def load_scenario(
    source: PathLike | Mapping[str, Any] = "demo",
    settings: Mapping[str, Any] | None = None,
    *,
    sites: TableLike | None = None,
    contents: TableLike | None = None,
    demand: TableLike | None = None,
    trace: TableLike | None = None,
) -> Scenario:
    """Load and check a scenario.

    `source` is a built-in name, a TOML file, a run's `scenario.json`, or the same keys as a dictionary. `settings`
    changes dotted keys, as `--set` does. Each table is a path, a data frame, or a dictionary of arrays.
    """
    name, document, folder = _document(source)
    changes, stored = dict(settings or {}), document
    frames = {}
    for section, table in zip(_TABLES, (sites, contents, demand, trace), strict=True):
        if isinstance(table, str | os.PathLike):
            changes[f"{section}.file"] = os.fspath(table)
        elif table is not None:
            frames[section] = _frame(section, table)
            changes[f"{section}.file"] = None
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
    return _build(name, checked, {**sources, **frames}, folder or Path.cwd(), keys_set(written, changes))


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
    if given & {"demand", "trace"}:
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
    return _build(scenario.name, settings, scenario.sources, scenario.folder, scenario.own_keys)


def read_as_listed(scenario: Scenario) -> Scenario:
    """The same scenario, numbered as by the releases that sorted no rows."""
    if not sorts_rows(scenario.settings, scenario.sources):
        return scenario
    settings = scenario.settings.model_copy(update={"keep_row_order": True})
    return _build(scenario.name, settings, scenario.sources, scenario.folder, scenario.own_keys)


def _build(
    name: str, settings: Settings, sources: dict[str, Source], folder: Path, own_keys: frozenset[str]
) -> Scenario:
    if "demand" in sources and "trace" in sources:
        raise InputError("Give a demand table or a trace, not both.")
    readings: dict[str, Reading] = {}
    notes, as_listed = [], not sorts_rows(settings, sources)
    if "stations" in sources:
        stations, readings["stations"] = read_sites(sources["stations"], settings.stations)
        stations = stations if as_listed else sorted_stations(stations)
    else:
        stations = generate_sites(settings)
        if crop := settings.stations.crop:
            stations = crop_generated(stations, crop)
            notes.append(f"stations: the crop keeps {len(stations):,} within {crop.radius_m:g} m.")
    if "contents" in sources:
        contents, readings["contents"] = read_contents(sources["contents"], settings.contents, as_listed)
        if not as_listed:
            contents = sorted_contents(contents, "id" in readings["contents"].roles, "demand" in sources)
    else:
        contents = generate_contents(settings.contents, settings.seed)
    requests: DemandTable | Trace | None = None
    if "demand" in sources:
        requests, readings["demand"] = read_demand(sources["demand"], settings.demand, stations, contents)
        requests = requests if as_listed else sorted_demand(requests)
    if "trace" in sources:
        trace, reading = read_trace(sources["trace"], settings.trace, stations)
        sized = bool(reading.columns.keys() & {"size_bytes", "size_mb"})
        requests, contents = catalogue_of(trace, sized, contents if "contents" in sources else None, settings)
        reading.note("objects that no content table lists get a provider by a stable hash")
        readings["trace"] = reading
    if as_listed and sources.keys() & SORTED_TABLES:
        notes.append("rows: their order acts like a seed. Set keep_row_order = false to sort them first.")
    return Scenario(
        name,
        settings,
        # The cropped ids may be millions, and all that names them has been read.
        with_caches_closed(replace(stations, cropped_ids=None), settings.sharing),
        contents,
        requests,
        notes + [note for reading in readings.values() for note in reading.assumptions()],
        {section: fingerprint(source) for section, source in sources.items()},
        folder.absolute(),
        module_sources(settings.class_names(), folder),
        sources,
        own_keys,
        [warning for reading in readings.values() for warning in reading.warnings],
        idle_among(own_keys, scenario_rules(settings, MODELS[settings.model], stations, readings)),
    )

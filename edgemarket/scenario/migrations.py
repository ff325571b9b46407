"""What a stored scenario must be given to describe the network that it did when it was stored.

Releases without `stations.merge_m` made a station of every row, and knew fewer names for an operator's column.
Releases without `keep_row_order` numbered stations and contents as listed, and checkpoints hold those numbers.
Releases without `[coordinator]` had one coordinator for any number of stations.
Releases without `sharing.form` held alternating talks, and balanced shared radios as exactly as any others.
Releases without `trace.max_distance_m` gave every row to a station, and read no counts, hosts or lengths in a trace.
"""

import math
from collections.abc import Container, Mapping
from contextlib import closing
from typing import Any

from edgemarket import limits
from edgemarket.readers.columns import plain
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites import site_rows
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.scenario.settings import CoordinatorSettings, Settings

UNMERGED = {"stations.merge_m": 0, "stations.columns.country": "", "stations.columns.operator": ""}


def merged_no_rows(stored_settings: Mapping[str, Any]) -> bool:
    return "merge_m" not in stored_settings.get("stations", {})


def sorted_no_rows(stored_keys: Container[str]) -> bool:
    return "keep_row_order" not in stored_keys


def had_no_shards(stored_keys: Container[str]) -> bool:
    return "coordinator" not in stored_keys


def in_one_shard(settings: Settings) -> Settings:
    return settings.model_copy(update={"coordinator": CoordinatorSettings(shard_stations=limits.STATIONS)})


def had_one_form(stored_settings: Mapping[str, Any]) -> bool:
    return "form" not in stored_settings.get("sharing", {})


def with_released_sharing(settings: Settings) -> Settings:
    """The user's own choices stand."""
    sharing, then = settings.sharing, {"talks": "alternating", "gap": settings.flow.gap}
    unset = {key: value for key, value in then.items() if key not in sharing.model_fields_set}
    return settings.model_copy(update={"sharing": sharing.model_copy(update=unset)})


def unmerged(settings: Settings, sites: Source) -> Settings:
    reading = Reading(describe(sites), site_rows.SCHEMA, settings.stations)
    with closing(read_tables(open_source(sites, reading), reading, chunk_rows=1)) as tables:
        table = next(tables)
    unknown = ["country"] if "country" in table else []
    if "operator" in table and plain(reading.name("operator")) in site_rows.OWNER_NAMES.split():
        unknown.append("operator")
    columns = dict.fromkeys(unknown, "") | settings.stations.columns
    stations = settings.stations.model_copy(update={"merge_m": 0.0, "columns": columns})
    return settings.model_copy(update={"stations": stations})


def kept_far_rows(stored: Mapping[str, Any]) -> bool:
    return "max_distance_m" not in stored.get("trace", {})


def with_every_row_once(settings: Settings) -> Settings:
    """Their checkpoints number the requests so."""
    unread = dict.fromkeys(("count", "server", "length_s"), "")
    changes = {
        name: getattr(settings, name).model_copy(update={"max_distance_m": math.inf})
        for name in ("trace", "demand", "movement")
    }
    changes["trace"] = changes["trace"].model_copy(update={"columns": unread | settings.trace.columns})
    return settings.model_copy(update=changes)

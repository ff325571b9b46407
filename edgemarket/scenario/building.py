"""From checked settings and their tables to a `Scenario`."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.delay_models import MODELS
from edgemarket.errors import InputError
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.cropping import crop_generated
from edgemarket.readers.sites.site_list import read_sites
from edgemarket.readers.sources import Source, fingerprint
from edgemarket.readers.workload.contents import Contents, read_contents
from edgemarket.readers.workload.demand import DemandTable, read_demand
from edgemarket.readers.workload.movement import Movement, read_movement
from edgemarket.readers.workload.placement import read_placement
from edgemarket.readers.workload.traces import Trace, read_trace
from edgemarket.readers.workload.traffic import TrafficTable
from edgemarket.scenario.idle_keys import idle_among, reading_rules, scenario_rules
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
from edgemarket.scenario.workload.generated_trace import as_trace
from edgemarket.scenario.workload.generators import generate
from edgemarket.scenario.workload.synthetic import catalogue_of, generate_contents


class Recipe(NamedTuple):
    name: str
    settings: Settings
    sources: dict[str, Source]
    folder: Path
    own_keys: frozenset[str]


def build(recipe: Recipe) -> Scenario:
    scenario, movement, catalogue = read(recipe)
    settings, sources, own_keys = scenario.settings, recipe.sources, recipe.own_keys
    if settings.workload_kind and not scenario.traced:
        epochs = epochs_to_generate(scenario, movement)
        trace, contents = as_trace(generate(settings, scenario.demand, movement, epochs), scenario.contents)
        made = f"workload: {len(trace):,} requests were generated, as {settings.workload_kind} (seed {settings.seed})."
        notes = [*scenario.notes, *scenario.demand.notes, made]
        scenario = replace(scenario, requests=trace, contents=contents, notes=notes)
    if "placement" not in sources:
        return scenario
    contents = _with_unasked(scenario.contents, catalogue)
    placement, reading = read_placement(sources["placement"], settings.placement, scenario.stations, contents)
    return replace(
        scenario,
        contents=contents,
        placement=placement,
        notes=scenario.notes + reading.assumptions(),
        cautions=scenario.cautions + reading.warnings,
        idle=idle_among(own_keys, reading_rules(reading)) | scenario.idle,
    )


def epochs_to_generate(scenario: Scenario, movement: Movement | None) -> int:
    """As set, or else enough for all of a table of movement."""
    if scenario.settings.epochs or not movement:
        return scenario.epochs
    if (epochs := int(movement.time_s.max() // scenario.settings.epoch_s) + 1) > limits.EPOCHS:
        raise InputError(
            f"The movement spans {epochs:,} epochs, above the limit of {limits.EPOCHS:,}. Raise epoch_s."
        )
    return epochs


def _with_unasked(asked: Contents, catalogue: Contents | None) -> Contents:
    """A placement may hold a content of the catalogue that no request is for."""
    if catalogue is None or catalogue is asked:
        return asked
    rows = np.flatnonzero(~pd.Index(catalogue.ids).isin(asked.ids))
    return Contents(
        asked.ids + [catalogue.ids[row] for row in rows.tolist()],
        asked.providers,
        np.append(asked.provider, catalogue.provider[rows]),
        np.append(asked.size_bytes, catalogue.size_bytes[rows]),
        np.append(asked.popularity, np.zeros(len(rows))),
    )


def read(recipe: Recipe) -> tuple[Scenario, Movement | None, Contents | None]:
    """The scenario before any requests are generated. Also its catalogue, unless only a trace names contents."""
    name, settings, sources, folder, own_keys = recipe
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
    traffic = None
    if "demand" in sources:
        is_set = "epoch_s" in settings.model_fields_set or "trace" in sources
        table, readings["demand"] = read_demand(
            sources["demand"], settings.demand, stations, contents, settings.epoch_s, is_set
        )
        if isinstance(table, TrafficTable):
            traffic, settings = table, settings.model_copy(update={"epoch_s": table.epoch_s})
        elif "trace" in sources:
            raise InputError("Give a demand table of contents or a trace, not both.")
        else:
            requests = table if as_listed else sorted_demand(table)
    catalogue = contents if "contents" in sources or "trace" not in sources else None
    movement = None
    if "movement" in sources:
        if "trace" in sources or settings.workload_kind != "mobility":
            other = "a trace" if "trace" in sources else f"workload.kind = {settings.workload_kind}"
            raise InputError(
                f"A table of movement is for the workload mobility, and does not go with {other}."
            )
        movement, readings["movement"] = read_movement(sources["movement"], settings.movement, stations)
    if "trace" in sources:
        trace, reading = read_trace(sources["trace"], settings.trace, stations)
        sized = bool(reading.columns.keys() & {"size_bytes", "size_mb"})
        requests, contents = catalogue_of(trace, sized, catalogue, settings)
        reading.note("objects that no content table lists get a provider by a stable hash")
        readings["trace"] = reading
        if traffic and trace.places is not None:
            reading.warn("its requests have their own places, so the table of traffic is not used")
            traffic = None
    if as_listed and sources.keys() & SORTED_TABLES:
        notes.append("rows: their order acts like a seed. Set keep_row_order = false to sort them first.")
    scenario = Scenario(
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
        idle_among(own_keys, scenario_rules(settings, MODELS[settings.model], stations, readings, traffic)),
        traffic=traffic,
    )
    return scenario, movement, catalogue

"""A folder while its run is under way: never another's, held by one run, and resumed only with the same scenario."""

import re
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

from edgemarket.engine.deployment import Launch
from edgemarket.errors import InputError
from edgemarket.readers.documents import flattened
from edgemarket.results.folder import SCENARIO, SUMMARY, Result, read_result, write_result
from edgemarket.scenario.loading import read_as_listed, read_unmerged, rebuilt
from edgemarket.scenario.migrations import (
    UNMERGED,
    had_no_shards,
    had_one_form,
    in_one_shard,
    kept_far_rows,
    merged_no_rows,
    sorted_no_rows,
    with_every_row_once,
    with_released_sharing,
)
from edgemarket.scenario.ordering import sorts_rows
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import KEYS_OF_NO_RESULT, LEARNED_KEYS
from edgemarket.seeds import stable_hash
from edgemarket.system.storage import FORMAT, claimed_folder, finished_names, read_json, write_json

# Where things are, and how long to wait for them, may change between a run and its resumption.
_MAY_CHANGE = re.compile(r"settings\.(\w+\.file|endpoints\..*|faults\.deadline_s)")


def run_in_folder(scenario: Scenario, launch: Launch, work: Callable[[Path | None], Result]) -> Result:
    """Do the work and keep its result, unless the folder has it already. `work` is given a place for checkpoints."""
    out, resume = launch.out, launch.resume
    if out is None:
        if resume:
            raise InputError("To resume, name the run's folder with --out.")
        return work(None)
    checkpoints = out / "checkpoints"
    with begun_folder(scenario, out, resume):
        try:
            if (out / SUMMARY).exists():
                result = read_result(out)
            else:
                result = write_result(work(checkpoints), out, scenario.settings.large_tables)
        except BaseException:
            with suppress(OSError):
                checkpoints.rmdir()
            raise
        shutil.rmtree(checkpoints, ignore_errors=True)
    return result


@contextmanager
def begun_folder(
    scenario: Scenario, out: Path, resume: bool, may_change: Collection[str] = ()
) -> Iterator[None]:
    advice = ", or go on with --resume" * (out / SCENARIO).exists()
    with claimed_folder(out, SCENARIO if resume else None, advice):
        if (out / SCENARIO).exists():
            check_unchanged(out, scenario, may_change)
        else:
            write_json(out / SCENARIO, _describe(scenario))
        try:
            yield
        except BaseException:
            if finished_names(out) == {SCENARIO}:  # Nothing ran, so the folder is free again.
                (out / SCENARIO).unlink()
            raise


def as_begun(scenario: Scenario, launch: Launch) -> Scenario:
    """A run that an earlier release began goes on with the stations and the numbers that its checkpoints are of."""
    path = launch.out and launch.out / SCENARIO
    if not (launch.resume and path and path.exists()):
        return scenario
    stored, settings = read_json(path).get("settings", {}), scenario.settings
    # The user's own choices stand, and may then be refused as changes.
    wants_merging = "merge_m" in settings.stations.model_fields_set and settings.stations.merge_m
    if merged_no_rows(stored) and "stations" in scenario.sources and not wants_merging:
        scenario = read_unmerged(scenario)
    if sorted_no_rows(stored) and "keep_row_order" not in settings.model_fields_set:
        scenario = read_as_listed(scenario)
    if kept_far_rows(stored) and scenario.sources.keys() & {"trace", "demand", "movement"}:
        as_read = rebuilt(scenario, with_every_row_once(scenario.settings))
        scenario = replace(as_read, settings=scenario.settings, idle=scenario.idle)
    if had_no_shards(stored) and had_no_shards(settings.model_fields_set):
        scenario = replace(scenario, settings=in_one_shard(scenario.settings))
    if had_one_form(stored):
        scenario = replace(scenario, settings=with_released_sharing(scenario.settings))
    return scenario


def check_unchanged(folder: Path, scenario: Scenario, may_change: Collection[str]) -> None:
    def keys(settings: object, inputs: object, **_: object) -> dict[str, Any]:
        return flattened({"settings": settings, "inputs": inputs})

    stored = read_json(folder / SCENARIO)
    then = keys(stored.get("settings"), stored.get("inputs"))
    now = keys(scenario.settings.model_dump(mode="json"), {}) | keys(**_describe(scenario))
    # A key that the earlier release did not have matters only if it is now set.
    given = keys(scenario.settings.model_dump(mode="json", exclude_unset=True), scenario.input_hashes)
    is_old = merged_no_rows(stored.get("settings", {}))
    if sorted_no_rows(stored.get("settings", {})):
        is_sorted = sorts_rows(scenario.settings, scenario.input_hashes)
        then["settings.keep_row_order"] = is_sorted or scenario.settings.keep_row_order
    if had_no_shards(stored.get("settings", {})):  # Any limit will do that keeps the run in one shard.
        shard_stations = scenario.settings.coordinator.shard_stations
        then["settings.coordinator.shard_stations"] = max(shard_stations, len(scenario.stations))
    if had_one_form(stored.get("settings", {})):
        then |= {
            "settings.sharing.talks": "alternating",
            "settings.sharing.gap": then.get("settings.flow.gap"),
        }
    for key in [*then, *given]:
        was, is_now = then.get(key), now.get(key)
        name = key.removeprefix("settings.")
        if was is None and is_old and is_now == UNMERGED.get(name):
            continue
        # Earlier releases stored a column's number as text.
        if (
            was not in (is_now, str(is_now))
            and not _MAY_CHANGE.fullmatch(key)
            and name not in (*may_change, *KEYS_OF_NO_RESULT)
        ):
            change = "has changed" if key.startswith("inputs") else f"was {was!r} and is now {is_now!r}"
            raise InputError(f"{folder} cannot be resumed, since the scenario changed: {name} {change}.")


def _describe(scenario: Scenario) -> dict[str, Any]:
    """scenario.json, from which the run can be repeated."""
    settings = scenario.settings.model_dump(mode="json") | {"epochs": scenario.epochs}
    # Each party's table keeps only its own keys, so that those set for everyone still apply.
    settings |= scenario.settings.model_dump(
        mode="json", include={"providers", "operators"}, exclude_unset=True
    )
    settings["coordinator"] = scenario.settings.coordinator.model_dump(exclude_unset=True)
    for key in LEARNED_KEYS - scenario.settings.trace.model_fields_set:
        del settings["trace"][key]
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

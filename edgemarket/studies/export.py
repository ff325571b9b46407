"""A scenario's generated requests as a file, for other tools."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgemarket.engine.preflight import announce
from edgemarket.errors import InputError
from edgemarket.results.spreadsheets import append_csv, write_csv
from edgemarket.scenario.building import epochs_to_generate
from edgemarket.scenario.loading import load_without_requests
from edgemarket.scenario.workload.generated_trace import NO_REQUEST, as_table
from edgemarket.scenario.workload.generators import generate
from edgemarket.system.storage import replacing


def write_requests(source: str, changes: Mapping[str, Any], path: Path) -> int:
    """One span of time is in memory at once. Returns how many there were."""
    if path.exists() or not path.parent.is_dir():
        raise InputError(
            f"{path} {'exists already' if path.exists() else 'is in a folder that does not exist'}."
        )
    scenario, movement = load_without_requests(source, changes)
    if scenario.traced or not scenario.settings.workload_kind:
        cause = "has a trace already" if scenario.traced else "names no workload; add --workload KIND"
        raise InputError(f"'{scenario.name}' {cause}.")
    announce(scenario.warnings)
    spans, count = (
        generate(scenario.settings, scenario.demand, movement, epochs_to_generate(scenario, movement)),
        0,
    )
    with replacing(path) as scratch:
        for span in (span for span in spans if len(span.time_s)):
            (append_csv if count else write_csv)(
                scratch, as_table(span, scenario.contents, scenario.stations)
            )
            count += len(span.time_s)
        if not count:
            raise InputError(NO_REQUEST)
    return count

"""A grid of settings x policies x seeds. Each case is kept as it finishes, under a hash of all that defines it."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from edgemarket.briefing.rules import default_policy
from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import announce, idle_keys
from edgemarket.errors import InputError, RunError
from edgemarket.readers.documents import flattened, read_toml, validate, with_paths_from
from edgemarket.readers.options import Section
from edgemarket.results import folder as folders
from edgemarket.results.folder import Result
from edgemarket.runtime.ray.tasks import run_jobs
from edgemarket.scenario.idle_keys import Idle, as_warnings, in_all, labelled
from edgemarket.scenario.loading import BUILT_IN, load_scenario
from edgemarket.scenario.ordering import SORTED_TABLES, sorts_rows
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import KEYS_OF_NO_RESULT, LEARNED_KEYS, policy_names
from edgemarket.studies.cases import run_locally, with_intervals
from edgemarket.studies.charts import Chart, title_of
from edgemarket.system.storage import FORMAT, claimed_folder, read_json, replacing, write_json

MOST_CASES = 100_000
_CASES = "cases"
# A case that an earlier release kept may lack these.
_LATER_METRICS = ["miss_mbps", "prefetch_mbps", "overbooked", "control_mbps", "waiting_s", "waiting_cost"]
_PLOTTED = {"mean_delay_s": "mean delay (s)", "hit_ratio": "hit ratio", "backhaul_mbps": "backhaul (Mbit/s)"}
_METRICS = [
    *_PLOTTED,
    "lower_bound_s",
    "replaced_share",
    "revenue",
    "overloaded",
    "rounds",
    "messages",
    "bytes",
]


class SweepFile(Section):
    format: int = FORMAT
    scenario: str = "demo"
    policies: list[str] = []
    seeds: Annotated[int, Field(ge=1, le=MOST_CASES)] | Annotated[list[int], Field(min_length=1)] = 1
    set: dict[str, Any] = {}
    grid: dict[str, Any] = {}


@dataclass(frozen=True)
class Sweep:
    name: str
    source: str
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]  # Its last two keys are the seed and the policy.
    folder: Path

    def cases(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values()))

    def scenario(self, case: Mapping[str, Any]) -> Scenario:
        return load_scenario(
            self.source, {"baselines": False} | self.fixed | with_paths_from(self.folder, dict(case))
        )


def read_sweep(path: Path, changes: Mapping[str, Any]) -> Sweep:
    """A number of seeds counts up from the scenario's own."""
    plan = validate(SweepFile, read_toml(path), str(path))
    source = plan.scenario if plan.scenario in BUILT_IN else str(path.parent / plan.scenario)
    fixed = with_paths_from(path.parent, flattened(plan.set)) | dict(changes)
    grid = flattened(plan.grid)
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{path}: grid.{key} must be a list of the values to try.")
    scenario = load_scenario(source, fixed)
    seeds = plan.seeds
    if isinstance(seeds, int):
        seeds = [scenario.settings.seed + number for number in range(seeds)]
    policies = policy_names(changes["policy"]) if "policy" in changes else plan.policies
    policies = policies or [scenario.settings.policy or default_policy(scenario)]
    grid |= {"seed": grid.pop("seed", seeds), "policy": grid.pop("policy", policies)}
    grid = {
        key: [value for place, value in enumerate(values) if value not in values[:place]]
        for key, values in grid.items()
    }
    if (count := math.prod(map(len, grid.values()))) > MOST_CASES:
        raise InputError(f"{path}: {count:,} cases are more than the limit of {MOST_CASES:,}.")
    return Sweep(path.stem, source, fixed, grid, path.parent)


def sweep(plan: Sweep, launch: Launch) -> Result:
    assert launch.out is not None
    with claimed_folder(launch.out, _CASES):
        return _run_missing(_as_begun(plan, launch.out), launch, launch.out)


def _as_begun(plan: Sweep, out: Path) -> Sweep:
    """Cases must be comparable, so a sweep that an earlier release began goes on with its numbering."""
    if all("sorts_rows" in read_json(path) for path in (out / _CASES).glob("*.json")):
        return plan
    scenario = plan.scenario({})
    tables = [name for name in SORTED_TABLES if name in scenario.sources or f"{name}.file" in plan.grid]
    if not sorts_rows(scenario.settings, tables) or "keep_row_order" in scenario.own_keys:
        return plan
    return replace(plan, fixed=plan.fixed | {"keep_row_order": True})


def _run_missing(plan: Sweep, launch: Launch, out: Path) -> Result:
    cases = list(plan.cases())
    found = dict[int, dict[str, Any]]()
    unloadable = list[InputError]()
    idle = list[Idle]()
    cautions = plan.scenario({}).cautions
    announce(cautions)
    (out / _CASES).mkdir(exist_ok=True)

    def missing() -> Iterator[tuple[tuple[int, Path], Scenario]]:
        for number, case in enumerate(cases):
            try:
                scenario = plan.scenario(case)
            except InputError as error:
                found[number] = {"error": str(error)}
                unloadable.append(error)
                continue
            idle[:] = [in_all([*idle, idle_keys(scenario, launch, "sweep")])]
            if (path := out / _CASES / f"{_fingerprint(scenario)}.json").exists():
                found[number] = read_json(path)["figures"]
            else:
                yield (number, path), scenario

    ran = 0
    launch.progress("starting", 0.0)
    for (number, path), figures in run_jobs(
        _run_case, missing(), launch.runtime == "ray", launch.ray_address
    ):
        if isinstance(figures, Exception):  # Not kept, so the next sweep tries it again.
            found[number] = {
                "error": str(figures) if isinstance(figures, InputError | RunError) else repr(figures)
            }
        else:
            write_json(
                path, {"format": FORMAT, "case": cases[number], "figures": figures, "sorts_rows": True}
            )
            found[number] = figures
        ran += 1
        launch.progress(f"case {len(found)} of {len(cases)}", len(found) / len(cases))
    if len(unloadable) == len(cases):
        raise unloadable[0]
    result = _result(plan, cases, found, ran)
    announce(no_effect := as_warnings(in_all(idle)))
    result.summary["assumptions"][:0] = labelled([*cautions, *no_effect])
    with replacing(out / "results.parquet") as scratch:
        result["results"].to_parquet(scratch)
    return folders.write_result(result, out)


def _fingerprint(scenario: Scenario) -> str:
    """From the keys that differ from their defaults, so that a release with new keys still knows the case."""
    settings = flattened(scenario.settings.model_dump(mode="json", exclude_defaults=True))
    known = {
        key: value
        for key, value in settings.items()
        if not key.endswith(".file") and key not in KEYS_OF_NO_RESULT
    }
    trace = scenario.settings.trace  # These are learned unless they are set, even to their defaults.
    known |= {f"trace.{key}": getattr(trace, key) for key in LEARNED_KEYS & trace.model_fields_set}
    known |= flattened({"coordinator": scenario.settings.coordinator.model_dump(exclude_unset=True)})
    stations = scenario.stations
    if (
        stations.rows is not None and stations.rows.max() > 1
    ):  # Cases from before rows were merged are of another network.
        known["stations"] = len(stations)
    known.pop("keep_row_order", None)
    if sorts_rows(scenario.settings, scenario.input_hashes):
        known["sorted"] = True  # Cases from before rows were sorted kept their order.
    defining = json.dumps([known, scenario.input_hashes, scenario.module_sources], sort_keys=True)
    return hashlib.sha256(defining.encode()).hexdigest()[:20]


def _run_case(scenario: Scenario) -> dict[str, Any]:
    summary = run_locally(scenario).summary
    summary |= {
        "revenue": sum(account["revenue"] for account in summary["operators"].values()),
        "waiting_s": sum(account["waiting_s"] for account in summary["operators"].values()),
        "overloaded": len(summary["overloaded"]),
        "overbooked": len(summary["overbooked"]),
    }
    return {key: summary[key] for key in (*_METRICS, *_LATER_METRICS, "control_s")}


def _result(plan: Sweep, cases: list[dict[str, Any]], found: dict[int, dict[str, Any]], ran: int) -> Result:
    """Timings are left out of the table, which is therefore the same however the sweep was run."""
    keys = list(plan.grid)[:-2]
    settings = pd.DataFrame(cases, columns=list(plan.grid))
    for key, values in plan.grid.items():
        if not all(isinstance(value, int | float) for value in values):
            settings[key] = [
                case[key] if isinstance(case[key], str) else json.dumps(case[key], default=str)
                for case in cases
            ]
    kinds = dict.fromkeys(_METRICS, "float") | {"error": "string"} | dict.fromkeys(_LATER_METRICS, "float")
    figures = pd.DataFrame([found[number] for number in range(len(cases))], columns=list(kinds))
    results = pd.concat([settings, figures.astype(kinds)], axis=1)
    means = with_intervals(results[results["error"].isna()], [*keys, "policy"], _METRICS + _LATER_METRICS)
    summary = {
        "format": FORMAT,
        "kind": "sweep",
        "scenario": plan.name,
        "cases": len(cases),
        "ran": ran,
        "failed": int(results["error"].notna().sum()),
        "grid": keys,
        "seeds": plan.grid["seed"],
        "means": folders.json_rows(means),
        "charts": [asdict(_chart(keys, metric, label)) for metric, label in _PLOTTED.items()],
        "assumptions": [
            *(f"sweep: {key} = {value}." for key, value in {"scenario": plan.source, **plan.fixed}.items()),
            *plan.scenario({}).equipment("equipment, where the grid does not change it"),
        ],
    }
    return Result(summary, {"results": results, "means": means})


def _chart(keys: list[str], metric: str, label: str) -> Chart:
    """The grid's first key runs along x, and the others make panels."""
    chart = Chart("means", title_of(label), ("policy", "policy"), ("mean", label), where={"metric": metric})
    if not keys:
        return replace(chart, form="bars")
    return replace(chart, x=(keys[0], keys[0]), series="policy", panels=keys[1:])

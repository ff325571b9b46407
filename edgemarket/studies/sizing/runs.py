"""Real runs of the controller, each with other cache sizes."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edgemarket.arrays import GB, MB, Ints, sum_by
from edgemarket.engine.deployment import LOCAL, Launch, deploy
from edgemarket.engine.footprint import check_memory
from edgemarket.engine.preflight import checked_policy
from edgemarket.engine.run import run_policy
from edgemarket.errors import InputError
from edgemarket.readers.workload.traces import Trace
from edgemarket.results.figures import PolicyRun
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import each_as_done
from edgemarket.studies.sizing.economics import Gain, Prices, WaitingAndBackhaul
from edgemarket.system.storage import FORMAT, read_json, write_json


class SizedRun(NamedTuple):
    cache_bytes: Ints
    usage: WaitingAndBackhaul
    figures: dict[str, Any]

    @property
    def is_uniform(self) -> bool:
        return bool(self.cache_bytes.min() == self.cache_bytes.max())


def with_sizes(scenario: Scenario, cache_bytes: Ints) -> Scenario:
    return replace(
        scenario, stations=replace(scenario.stations, cache_bytes=cache_bytes, installed_bytes=None)
    )


def run_sized(job: tuple[Scenario, Ints]) -> SizedRun:
    scenario, cache_bytes = with_sizes(*job), job[1]
    try:
        policy = checked_policy(scenario, None if cache_bytes.any() else "none")
        check_memory(scenario, LOCAL, [policy])
        with deploy(scenario, LOCAL) as deployment:
            run = run_policy(scenario, policy, deployment, with_bound=False)
    except InputError as error:
        raise InputError(
            f"With caches of up to {cache_bytes.max() / MB:,g} MB: {error}\nsizing.max_cache_mb "
            "limits the sizes that are tried."
        ) from None
    return SizedRun(cache_bytes, _usage(run), run.overall())


def _usage(run: PolicyRun) -> WaitingAndBackhaul:
    """Each operator's waiting is dealt to its stations as they served it, or by the formula as their loads are."""
    operator, backhaul_gb = run.scenario.stations.operator, run.carried.backhaul_bytes / GB
    if run.replay:
        weight = sum_by(run.reported.requests.station, run.reported.requests.delay_s, len(operator))
    else:
        load = np.clip(np.nan_to_num([one.measured.station_load for one in run.records], nan=0.5), 0, 0.99)
        weight = (load / (1 - load)).sum(axis=0)
    weight += 1e-12
    return WaitingAndBackhaul(
        run.waiting.by_operator[operator] * weight / np.bincount(operator, weight)[operator], backhaul_gb
    )


@dataclass
class Runs:
    """Those of one scenario. None is made twice, not even after an interruption."""

    scenario: Scenario
    launch: Launch
    folder: Path | None  # For checkpoints.
    allowed: int
    done: dict[bytes, SizedRun] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.prices = Prices.of(self.scenario)
        self.no_caches = np.zeros(len(self.scenario.stations), np.int64)

    @property
    def left(self) -> int:
        return self.allowed - len(self.done)

    def __getitem__(self, cache_bytes: Ints) -> SizedRun:
        return self.done[cache_bytes.tobytes()]

    def run(self, sizings: Iterable[Ints], most: int | None = None) -> None:
        """The first so many of those that are new and affordable, side by side. By default, as many as are left."""
        wanted = {one.tobytes(): one for one in sizings if self.prices.affords(one)}
        new = [one for key, one in wanted.items() if key not in self.done][
            : max(self.left if most is None else most, 0)
        ]
        found = [self._saved(one) for one in new]
        missing = [number for number, one in enumerate(found) if one is None]
        jobs, count = [(self.scenario, new[number]) for number in missing], len(self.done)
        quiet = replace(self.launch, progress=lambda *_: None)
        for job, one in each_as_done(run_sized, jobs, quiet, "") if jobs else ():
            found[missing[job]], count = one, count + 1
            self._save(one)
            self.launch.progress(
                f"run {count} of at most {max(self.allowed, count)}", min(count / self.allowed, 1)
            )
        self.done |= {one.cache_bytes.tobytes(): one for one in found if one}

    def saved(self, run: SizedRun) -> WaitingAndBackhaul:
        return run.usage.saved_from(self[self.no_caches].usage)

    def gain(self, run: SizedRun) -> Gain:
        return self.prices.gain(run.cache_bytes, self.saved(run))

    def merit(self, run: SizedRun) -> tuple[float, int]:
        """Of two that gain as much, the smaller is better."""
        return float(f"{self.gain(run).net:.9g}"), -int(run.cache_bytes.sum())

    def with_caches(self) -> list[SizedRun]:
        """The best first."""
        return sorted(
            (one for one in self.done.values() if one.cache_bytes.any()), key=self.merit, reverse=True
        )

    def _path(self, cache_bytes: Ints) -> Path | None:
        return self.folder and self.folder / f"{hashlib.sha256(cache_bytes.tobytes()).hexdigest()[:32]}.json"

    def _save(self, run: SizedRun) -> None:
        if path := self._path(run.cache_bytes):
            path.parent.mkdir(parents=True, exist_ok=True)
            usage = {name: amounts.tolist() for name, amounts in run.usage._asdict().items()}
            write_json(path, {"format": FORMAT, "usage": usage, "figures": run.figures}, indent=None)

    def _saved(self, cache_bytes: Ints) -> SizedRun | None:
        if not ((path := self._path(cache_bytes)) and path.exists()):
            return None
        kept = read_json(path)
        return SizedRun(
            cache_bytes,
            WaitingAndBackhaul._make(np.array(kept["usage"][name]) for name in WaitingAndBackhaul._fields),
            kept["figures"],
        )


def affordable_runs(scenario: Scenario, total_cache_bytes: int = 0) -> int:
    """As set, or about a minute's worth. It goes by no clock, so the answer can be repeated."""
    settings, has_links = scenario.settings, bool(scenario.population.hubs)
    station_s = 0.005 * (1 + min(len(scenario.contents), 10_000) / 4000) * (3 if has_links else 1)
    copies_s = 4e-6 * total_cache_bytes / scenario.contents.size_bytes.mean()
    run_s = 0.03 + scenario.epochs * (len(scenario.stations) * station_s + copies_s)
    if isinstance(scenario.requests, Trace):
        run_s = 2 * run_s + 2e-5 * len(scenario.requests)
    # Where the estimate is good, three will do: no caches, one size, and its own proposal.
    fewest = np.clip(150 / run_s, 3, 10) if scenario.model.has_size_estimate and not scenario.traced else 14
    return settings.sizing.runs or int(np.clip(60 / run_s, fewest, 600))

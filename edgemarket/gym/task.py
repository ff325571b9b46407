"""What both environments are made of: a scenario's episodes, their seeds, and rewards by agent."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from edgemarket.arrays import Floats
from edgemarket.engine.preflight import announce, checked_policy
from edgemarket.errors import InputError, warn
from edgemarket.gym.episode import Episode
from edgemarket.kernels.forecast.observations import FEATURES, MOST_FEATURE
from edgemarket.scenario.loading import BUILT_IN, PathLike, load_scenario, rebuilt, reseeded
from edgemarket.scenario.scenario import Scenario

Observation = NDArray[np.float32]
Source = Scenario | PathLike | Mapping[str, Any]

# A task's scenario, features and rewards never change. A new version is a new scenario, under its full name.
TASKS = {f"{name}-v1": name for name in ("steady", "news", "commuters")}
TRAINING_SEEDS, TEST_SEEDS = range(1_000_000), range(1_000_000, 1_000_010)


class Transition(NamedTuple):
    """By agent."""

    observations: Observation
    rewards: Floats
    parts: dict[str, Floats]  # What the rewards are made of.
    figures: dict[str, Any] | None  # Of the whole episode, if this was its last step.


class Task:
    """An agent is a station that has a cache."""

    def __init__(self, source: Source, settings: Mapping[str, Any] | None) -> None:
        self.scenario = scenario = _playable(_loaded(source, dict(settings or {})))
        self._stations = np.flatnonzero(scenario.stations.cache_bytes)
        if not len(self._stations):
            raise InputError(f"No station of '{scenario.name}' has a cache, so there is no agent.")
        self.agents = [scenario.stations.ids[station] for station in self._stations.tolist()]
        self.candidates = scenario.settings.placement.candidates
        self._random: np.random.Generator | None = None
        self._episode: Episode | None = None

    def observation_space(self, *agents: int) -> Box:
        return Box(0.0, MOST_FEATURE, (*agents, self.candidates, len(FEATURES)), np.float32)

    def action_space(self, *agents: int) -> Box:
        return Box(-1.0, 1.0, (*agents, self.candidates), np.float32)

    def reset(self, seed: int | None) -> tuple[Observation, int]:
        """And the episode's seed. With none given, that is never a test seed."""
        own = self.scenario.settings.seed
        if seed is None and self._random is None and own in TRAINING_SEEDS:
            seed = own
        if seed is not None or self._random is None:
            self._random = np.random.default_rng(_checked(own if seed is None else seed))
        seed = int(self._random.integers(len(TRAINING_SEEDS)) if seed is None else seed)
        self._episode = None  # So that two are never in memory.
        self._episode = Episode(self._with_seed(seed))
        return self._episode.observations[self._stations], seed

    def _with_seed(self, seed: int) -> Scenario:
        if "trace" in self.scenario.sources:  # It is not read again, so the seed draws only zones and routes.
            return self.scenario.changed({"seed": seed})
        scenario = reseeded(self.scenario, seed)
        if scenario.stations.ids != self.scenario.stations.ids:
            raise InputError(f"With seed {seed} the crop keeps other stations. Give a site list, or no crop.")
        return scenario

    def check_running(self) -> Episode:
        if self._episode is None or self._episode.figures:
            raise InputError("No episode is under way. Call reset() first.")
        return self._episode

    def step(self, scores: Floats) -> Transition:
        """`scores` is agents x candidates."""
        episode, stations = self.check_running(), self._stations
        by_station = np.zeros((len(self.scenario.stations), self.candidates))
        by_station[stations] = scores
        outcome = episode.step(by_station)
        parts = {name: column[stations] for name, column in outcome._asdict().items()}
        # Caches also relieve the stations that have none, and all agents share that alike.
        parts["waiting_saved_s"] += (outcome.waiting_saved_s.sum() - parts["waiting_saved_s"].sum()) / len(
            stations
        )
        rewards = (
            parts["waiting_saved_s"] - self.scenario.settings.placement.prefetch_price * parts["prefetch_s"]
        )
        return Transition(episode.observations[stations], rewards, parts, episode.figures)

    def close(self) -> None:
        self._episode = None


def _checked(seed: object) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"A seed is a whole number from 0 up, and not {seed!r}.")
    return int(seed)


def _loaded(source: Source, settings: dict[str, Any]) -> Scenario:
    if isinstance(source, Scenario):
        return rebuilt(source, source.changed(settings).settings) if settings else source
    if isinstance(source, Mapping):
        return load_scenario(source, settings)
    name = TASKS.get(os.fspath(source), os.fspath(source))
    is_trace = name not in BUILT_IN and Path(name).is_file() and not _is_scenario(Path(name))
    return load_scenario("demo", settings, trace=name) if is_trace else load_scenario(name, settings)


def _is_scenario(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or path.name == "scenario.json"


def _playable(scenario: Scenario) -> Scenario:
    """Stations learn only in the flow model, and only from single requests."""
    changes: dict[str, Any] = {} if scenario.traced else {"workload.kind": "demand"}
    if not scenario.model.learns:
        warn(
            f"'{scenario.name}' is played in the flow model, since {scenario.settings.model} stations do not learn."
        )
        changes["model"] = "flow"
    announce(scenario.warnings)
    scenario = rebuilt(scenario, scenario.changed(changes).settings) if changes else scenario
    checked_policy(scenario, "none")
    return scenario

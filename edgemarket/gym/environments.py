"""A task under PettingZoo's and Gymnasium's interfaces."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np
import pettingzoo
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from edgemarket.arrays import Floats
from edgemarket.errors import InputError, suggest
from edgemarket.gym.task import TEST_SEEDS, TRAINING_SEEDS, Observation, Task
from edgemarket.kernels.cache.scoring import checked_scores
from edgemarket.kernels.forecast.observations import FEATURES

Info = dict[str, Any]


class ParallelCachingEnv(pettingzoo.ParallelEnv[str, Observation, ArrayLike]):  # type: ignore[misc]
    metadata = {"name": "edgemarket_v1", "render_modes": []}
    render_mode = None
    features, training_seeds, test_seeds = FEATURES, TRAINING_SEEDS, TEST_SEEDS

    def __init__(self, task: Task) -> None:
        self._task, self._row_of = task, {agent: row for row, agent in enumerate(task.agents)}
        self.possible_agents, self.agents = list(task.agents), list[str]()
        self.observation_spaces = dict.fromkeys(task.agents, task.observation_space())
        self.action_spaces = {agent: task.action_space() for agent in task.agents}  # Each samples by itself.

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        observations, seed = self._task.reset(seed)
        self.agents = list(self.possible_agents)
        return dict(zip(self.agents, observations, strict=True)), {one: {"seed": seed} for one in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        """A bad action is refused before anything happens, so the step can be tried again."""
        self._task.check_running()
        agents, step = self.possible_agents, self._task.step(self._scores(actions))
        rows = zip(*(column.tolist() for column in step.parts.values()), strict=True)
        infos = {
            agent: dict(zip(step.parts, row, strict=True)) for agent, row in zip(agents, rows, strict=True)
        }
        if step.figures:
            self.agents, infos = (
                [],
                {agent: info | {"summary": step.figures} for agent, info in infos.items()},
            )
        return (
            dict(zip(agents, step.observations, strict=True)),
            dict(zip(agents, step.rewards.tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, bool(step.figures)),
            infos,
        )

    def _scores(self, actions: Mapping[str, ArrayLike]) -> Floats:
        if not isinstance(actions, Mapping):
            raise InputError(f"Actions are a dictionary by agent, and not a {type(actions).__name__}.")
        if actions.keys() != self._row_of.keys():
            for agent in actions:
                self._known(agent)
            raise InputError(
                f"The agent '{next(one for one in self._row_of if one not in actions)}' has no action."
            )
        return _stacked([actions[agent] for agent in self._row_of], self._task)

    def _known(self, agent: str) -> str:
        if agent not in self._row_of:
            raise InputError(f"There is no agent {agent!r}.{suggest(str(agent), self._row_of)}")
        return agent

    def close(self) -> None:
        self._task.close()
        self.agents = []


class SharedPolicyEnv(gymnasium.Env[Observation, ArrayLike]):
    """All agents' observations in one array, for one policy to score. The reward is the sum of theirs."""

    features, training_seeds, test_seeds = FEATURES, TRAINING_SEEDS, TEST_SEEDS

    def __init__(self, task: Task) -> None:
        self._task, self.stations = task, list(task.agents)
        self.observation_space = task.observation_space(len(task.agents))
        self.action_space = task.action_space(len(task.agents))

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        observations, episode_seed = self._task.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observations, {"seed": episode_seed}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        task, rows = self._task, np.atleast_1d(np.asarray(action, dtype=getattr(action, "dtype", object)))
        task.check_running()
        if len(rows) != len(task.agents):
            shape = len(task.agents), task.candidates
            raise InputError(
                f"The action's shape is {rows.shape}, and must be {shape}: stations x candidates."
            )
        step = task.step(_stacked(rows, task))
        info: Info = step.parts | {"rewards": step.rewards}
        info |= {"summary": step.figures} if step.figures else {}
        return step.observations, float(step.rewards.sum()), False, bool(step.figures), info

    def close(self) -> None:
        self._task.close()


def _stacked(actions: Any, task: Task) -> Floats:
    """Agents x candidates. Only if they are not sound together is each looked at."""
    with suppress(TypeError, ValueError):
        scores = np.asarray(actions, dtype=np.float64)
        if scores.shape[1:] == (task.candidates,) and np.isfinite(scores).all():
            return scores
    rows = []
    for agent, action in zip(task.agents, actions, strict=True):
        try:
            rows.append(checked_scores(action, task.candidates))
        except ValueError as error:
            raise InputError(f"The action of '{agent}' is refused: {error}.") from None
    return np.array(rows)

"""python train_ppo.py TASK MODULE.py

Trains one policy for all stations with Stable-Baselines3's PPO, on the CPU, and writes it as a module that needs only
NumPy. Run it as: edgemarket compare TASK --policy MODULE:Trained,lru --seeds 10
"""

import sys
import textwrap
from pathlib import Path

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import edgemarket

STATION_STEPS, HIDDEN = 2_000_000, 12
MODULE = '''"""A policy that train_ppo.py trained on `{task}`. One small network scores each candidate by itself."""

import numpy as np

WEIGHTS = """
{weights}
"""


class Trained:
    def __init__(self):
        # A row for each hidden unit: its weight for each feature, its bias, and its weight in the score.
        table = np.array(WEIGHTS.split(), float).reshape({hidden}, -1)
        self.inner, self.bias, self.outer = table[:, :-2], table[:, -2], table[:, -1]

    def act(self, observation):
        return np.clip(np.tanh(observation @ self.inner.T + self.bias) @ self.outer, -1, 1)
'''


class EachStation(VecEnv):
    """Shows PPO each station as an environment of its own."""

    def __init__(self, env):
        self.env, spaces = env, (env.observation_space, env.action_space)
        super().__init__(
            len(env.stations), *(gymnasium.spaces.Box(one.low[0], one.high[0]) for one in spaces)
        )

    def reset(self):
        return self.env.reset()[0]  # With no seed given, it is never a test seed.

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        observations, _, _, is_over, info = self.env.step(self.actions)
        infos = [{"terminal_observation": last, "TimeLimit.truncated": is_over} for last in observations]
        return (
            self.reset() if is_over else observations,
            info["rewards"],
            np.full(self.num_envs, is_over),
            infos,
        )

    def get_attr(self, name, indices=None):
        return [getattr(self.env, name)] * self.num_envs

    def close(self):
        self.env.close()

    set_attr = env_method = env_is_wrapped = None  # PPO calls none of these.


class ByCandidate(torch.nn.Module):
    """The same layers for every candidate, so that what is learned of one holds for all."""

    def __init__(self, candidates, features):
        super().__init__()
        self.shape, self.latent_dim_pi, self.latent_dim_vf = (-1, candidates, features), candidates, HIDDEN
        self.inner, self.outer = torch.nn.Linear(features, HIDDEN), torch.nn.Linear(HIDDEN, 1, bias=False)
        self.critic = torch.nn.Linear(features, HIDDEN)
        torch.nn.init.zeros_(self.outer.weight)  # So that it starts as LRU.

    def forward(self, flat):
        return self.forward_actor(flat), self.forward_critic(flat)

    def forward_actor(self, flat):
        return self.outer(self.inner(flat.view(self.shape)).tanh()).squeeze(-1)

    def forward_critic(self, flat):
        return self.critic(flat.view(self.shape)).relu().mean(dim=1)


class SharedScores(ActorCriticPolicy):
    def _build_mlp_extractor(self):
        self.mlp_extractor = ByCandidate(*self.observation_space.shape)

    def _build(self, lr_schedule):
        super()._build(lr_schedule)
        self.action_net = torch.nn.Identity()  # The extractor has given the scores already.


def train(task):
    torch.set_num_threads(1)
    stations = EachStation(edgemarket.gym_env(task))
    model = PPO(
        SharedScores,
        VecNormalize(stations, norm_obs=False, gamma=0.9),
        n_steps=64,
        batch_size=16 * stations.num_envs,
        n_epochs=4,
        gamma=0.9,
        learning_rate=lambda part_left: 2e-3 * part_left,
        policy_kwargs={"log_std_init": -2.0, "ortho_init": False},
        seed=0,
        device="cpu",
    )
    return model.learn(STATION_STEPS).policy.mlp_extractor


def save(network, task, path):
    table = torch.column_stack([network.inner.weight, network.inner.bias, network.outer.weight[0]])
    weights = textwrap.fill(" ".join(f"{number:.4f}" for number in table.flatten().tolist()), 110)
    Path(path).write_text(MODULE.format(task=task, weights=weights, hidden=HIDDEN))


if __name__ == "__main__":
    task, path = sys.argv[1:]
    save(train(task), task, path)

"""Plays one episode of `news` with a scoring rule, and one with all scores 0, which is LRU.

The same class is a policy: edgemarket compare news --policy environment:Spread,lru
"""

import numpy as np

import edgemarket

HELD_NEARBY, FORECAST = 3, 5  # Places in `env.features`.


class Spread:
    """Keep what is likely to be asked for, unless a neighbour has it."""

    def act(self, observation):
        return 0.2 * observation[:, FORECAST] * (1 - 0.3 * observation[:, HELD_NEARBY])


def play(env, act, seed):
    observations, _ = env.reset(seed=seed)
    reward_s = 0.0
    while env.agents:
        actions = {agent: act(observations[agent]) for agent in env.agents}
        observations, rewards, _, _, infos = env.step(actions)
        reward_s += sum(rewards.values())
    return reward_s, infos[env.possible_agents[0]]["summary"]


if __name__ == "__main__":
    env = edgemarket.parallel_env("news", {"stations.count": 19})
    for name, act in (("spread", Spread().act), ("lru", lambda observation: np.zeros(len(observation)))):
        reward_s, summary = play(env, act, env.test_seeds[0])
        print(f"{name}: a reward of {reward_s:,.0f} s, and a mean delay of {summary['mean_delay_s']:.3f} s")

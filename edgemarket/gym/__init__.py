"""The learning replay as an environment for reinforcement learning. Only this package needs the `rl` extra."""

"""Every baseline at its best settings, `market` and PPO, on the test seeds of the environment's tasks.

`python -m benchmarks.tasks [TASK...]` tunes on training seeds. It includes PPO for each task whose `ppo_TASK.py`, as
examples/train_ppo.py writes it, is in the current folder.
"""

import sys
from pathlib import Path

import pandas as pd

import edgemarket
from benchmarks.traces import SETTINGS_OF as REACTIVE
from edgemarket.gym.task import TASKS, TEST_SEEDS
from edgemarket.results.display.wording import with_margin
from edgemarket.studies.cases import with_intervals

TUNING_SEEDS, DAY_S = range(2), 86_400
SETTINGS_OF = {
    "none": [{}],
    **REACTIVE,
    # An epoch of these tasks is a day.
    "lfu-decay": [{}, *({"trace.half_life_epochs": hours / 24} for hours in (0.25, 0.5, 1, 2, 6, 24, 240))],
    "tinylfu": [
        {"reactive.window_share": share, "reactive.sample_factor": factor}
        for share in (0.01, 0.1, 0.3, 0.6)
        for factor in (2, 5, 10, 40, 160)
    ],
    "qlru-delta": [{"reactive.insert_chance": chance} for chance in (0.01, 0.03, 0.1, 0.25, 0.5, 1)],
    "oga": [{"reactive.oga_step": step} for step in (0.01, 0.03, 0.1, 0.3, 1, 3, 10)],
    "ftpl": [{"reactive.ftpl_noise": noise} for noise in (0, 0.1, 0.33, 1)],
    "thompson": [{"reactive.thompson_prior": prior} for prior in (0, 1, 4, 16, 64, 256)],
    "market": [{"epochs": epochs, "epoch_s": DAY_S / epochs} for epochs in (1, 4, 24)],
    "hindsight": [{}],
}


def by_seed(task, policy, settings, seeds):
    scenario = edgemarket.load_scenario(task, settings | {"seed": seeds[0], "placement.bound_iterations": 0})
    return edgemarket.compare(scenario, [policy], runtime="local", seeds=len(seeds))["by_seed"].set_index(
        "seed"
    )


def tuned(task, policy, choices):
    if len(choices) == 1:
        return choices[0]
    return min(
        choices, key=lambda settings: by_seed(task, policy, settings, TUNING_SEEDS)["mean_delay_s"].mean()
    )


def table(task):
    trained = {f"ppo_{task}:Trained": [{}]} if Path(f"ppo_{task}.py").exists() else {}
    best = {policy: tuned(task, policy, choices) for policy, choices in (SETTINGS_OF | trained).items()}
    runs = {policy: by_seed(task, policy, settings, TEST_SEEDS) for policy, settings in best.items()}
    for rows in runs.values():
        rows["over_lru_percent"] = 100 * (rows["mean_delay_s"] / runs["lru"]["mean_delay_s"] - 1)
    figures = ["mean_delay_s", "over_lru_percent", "hit_ratio", "backhaul_mbps"]
    means = with_intervals(pd.concat(runs.values()), ["policy"], figures)
    means["text"] = list(map(with_margin, means["mean"], means["high"] - means["mean"]))
    return (
        means.pivot(index="policy", columns="metric", values="text")
        .loc[list(best), figures]
        .assign(settings=best)
    )


if __name__ == "__main__":
    for task in sys.argv[1:] or TASKS.values():
        print(f"\n{task}\n{table(task).to_string()}", flush=True)

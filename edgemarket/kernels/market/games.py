"""Cooperative games. `worth[mask]` is the worth of the coalition whose members are the bits of `mask`."""

from math import factorial

import numpy as np
from scipy.optimize import linprog

from edgemarket.arrays import Floats


def members(mask: int) -> list[int]:
    return [player for player in range(mask.bit_length()) if mask >> player & 1]


def coalitions_with(player: int, players: int) -> list[int]:
    return [mask for mask in range(2**players) if mask >> player & 1]


def _players(worth: Floats) -> int:
    return len(worth).bit_length() - 1


def _membership(worth: Floats) -> Floats:
    return np.asarray(np.arange(len(worth))[:, None] >> np.arange(_players(worth)) & 1, dtype=float)


def alone(worth: Floats) -> Floats:
    return np.asarray(worth[1 << np.arange(_players(worth))])


def surplus(worth: Floats) -> Floats:
    """What each coalition gains over its members standing alone."""
    return np.asarray(worth - (_membership(worth) * alone(worth)).sum(axis=1))


def best_partition(worth: Floats, among: int) -> list[int]:
    """The coalitions of the players in `among` with the most total worth. Nobody joins one for nothing."""
    slack = 1e-9 * np.abs(worth).max()
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for mask in range(1, among + 1):
        if mask & ~among:
            continue
        for part in range(1, mask + 1):
            if part & ~mask == 0 and part & mask & -mask:
                total = worth[part] + best[mask ^ part][0]
                if mask not in best or total > best[mask][0] + slack:
                    best[mask] = (total, [part, *best[mask ^ part][1]])
    return best[among][1]


def with_best_partitions(worth: Floats) -> Floats:
    """The game in which a group may also choose to split up."""
    return np.array([sum(worth[part] for part in best_partition(worth, mask)) for mask in range(len(worth))])


def shapley(worth: Floats) -> Floats:
    count = _players(worth)
    value = np.zeros(count)
    for mask in range(1, len(worth)):
        size = mask.bit_count()
        for player in members(mask):
            orders = factorial(size - 1) * factorial(count - size) / factorial(count)
            value[player] += orders * (worth[mask] - worth[mask ^ 1 << player])
    return value


def nash_split(worth: Floats) -> Floats:
    """Everyone gets what they have alone and an equal share of the surplus."""
    return np.asarray(alone(worth) + surplus(worth)[-1] / _players(worth))


def least_core(worth: Floats) -> tuple[Floats, float]:
    """A split of the whole worth that tempts no group by more than ε, and that least ε. Above 0 the core is empty."""
    count = _players(worth)
    if count == 1:
        return alone(worth), 0.0
    gain = surplus(worth)
    scale = np.abs(gain).max() or 1.0
    solved = linprog(
        np.append(np.zeros(count), 1.0),
        A_ub=-np.column_stack([_membership(worth)[1:-1], np.ones(len(worth) - 2)]),
        b_ub=-gain[1:-1] / scale,
        A_eq=np.append(np.ones(count), 0.0)[None],
        b_eq=[gain[-1] / scale],
        bounds=(None, None),
    )
    assert solved.x is not None  # The program is always feasible and bounded.
    return alone(worth) + scale * solved.x[:-1], float(scale * solved.x[-1])


def temptations(worth: Floats, payoff: Floats) -> dict[int, float]:
    """The groups that would do better by leaving, and by how much, the most tempted first."""
    excess = worth - (_membership(worth) * payoff).sum(axis=1)
    tempted = np.flatnonzero(excess > 1e-9 * np.abs(worth).max())
    return {int(mask): float(excess[mask]) for mask in tempted[np.argsort(-excess[tempted], kind="stable")]}


def best_contributions(worth: Floats, coalition: int) -> Floats:
    """The most that each member adds to the surplus of any group within `coalition`."""
    gain = surplus(worth)
    within = [mask for mask in range(1, coalition + 1) if mask & ~coalition == 0]
    return np.array(
        [
            max(gain[mask] - gain[mask ^ 1 << player] for mask in within if mask >> player & 1)
            for player in members(coalition)
        ]
    )

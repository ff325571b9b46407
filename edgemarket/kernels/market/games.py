"""Cooperative games. `worth[mask]` is the worth of the coalition whose members are the bits of `mask`."""

from math import factorial

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from edgemarket.arrays import Floats

_ROUNDING = 1e-9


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
    slack = _ROUNDING * np.abs(worth).max()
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


def subgame(worth: Floats, coalition: int) -> Floats:
    """The game of its members alone, numbered from 0."""
    return np.asarray(worth[np.arange(len(worth)) & ~coalition == 0])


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


def nucleolus(worth: Floats) -> tuple[Floats, float]:
    """The split that tempts the most tempted group least, then the next, and so on; and that first temptation, ε.

    Above an ε of 0 the core is empty. Each linear program lowers the greatest excess among the groups that are still
    free. A group is then fixed only if its dual is positive, which says that it is tight in every optimum. To fix all
    that are tight in the one optimum found is the usual mistake, and gives an arbitrary point of the least core.
    """
    count = _players(worth)
    if count == 1:
        return alone(worth), 0.0
    scale = np.abs(surplus(worth)).max() or 1.0
    gain, membership = surplus(worth) / scale, _membership(worth)
    fixed, totals, excesses = [len(worth) - 1], [gain[-1]], []
    while (unsettled := null_space(membership[fixed])).size:
        free = np.flatnonzero(np.abs(membership @ unsettled).max(axis=1) > _ROUNDING)
        solved = linprog(
            np.append(np.zeros(count), 1.0),
            A_ub=-np.column_stack([membership[free], np.ones(len(free))]),
            b_ub=-gain[free],
            A_eq=np.column_stack([membership[fixed], np.zeros(len(fixed))]),
            b_eq=totals,
            bounds=(None, None),
        )
        assert solved.x is not None  # The program is always feasible and bounded.
        split = solved.x[:-1]
        fixed += free[-solved.ineqlin.marginals > _ROUNDING].tolist()
        totals = (membership[fixed] @ split).tolist()
        excesses.append(solved.x[-1])
    return alone(worth) + scale * split, float(scale * excesses[0])


def temptations(worth: Floats, payoff: Floats) -> dict[int, float]:
    """The groups that would do better by leaving, and by how much, the most tempted first."""
    excess = worth - (_membership(worth) * payoff).sum(axis=1)
    tempted = np.flatnonzero(excess > _ROUNDING * np.abs(worth).max())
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

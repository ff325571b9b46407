"""Dividing the catalogue anew among a hub's stations.

A block is worth much more to the station that has the hub's only copy. So no station alone would give one up, or take
one that a peer has, even where both would gain by an exchange. Here all of a hub's lots are weighed at once, as a
linear program: each is worth its local part, and each block its first copy's part if any station has it. With equal
sizes that is a flow problem, and its answer is whole. Otherwise it only says where each first copy belongs.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, eye_array

from edgemarket.arrays import Bools, Floats, Ints, occupied_groups, sum_by
from edgemarket.kernels.market.leasing import LotTable, match


class _Worth(NamedTuple):
    local: Floats  # By lot.
    first: Floats  # By pool.

    def of(self, lots: Ints, pool: Ints) -> float:
        return float(self.local[lots].sum() + self.first[np.unique(pool[lots])].sum())


def redivide(
    lot_table: LotTable, score: Floats, first_score: Floats, hub_of: Ints, district: Ints, margin: float
) -> Bools:
    """Like `match`, for when no station would move alone. `first_score` is the part of a score for a first copy."""
    held, pool = lot_table.held, lot_table.pool
    station = np.repeat(np.arange(len(hub_of)), np.diff(lot_table.first))
    local, first, copies = score - first_score, np.zeros(len(pool)), sum_by(pool, held, len(pool))
    np.maximum.at(first, pool, first_score)
    # Nobody has quoted the last copy of what several hold, so one is to stay.
    first[copies > 1] = score.max(initial=0) + first.max(initial=0)
    loyal = _Worth(local + margin * np.abs(local) * held, first * (1 + margin * (copies > 0)))

    hubs = [lots for _, lots in occupied_groups(hub_of[station])]
    for lots in hubs:
        if first[pool[lots]].any():  # A station with no peers needs no program.
            local[lots] += first[pool[lots]] * _first_copies(lot_table, loyal, lots, station[lots])
    chosen = match(lot_table._replace(pool=np.arange(len(pool))), local, district, margin)
    for lots in hubs:
        if loyal.of(lots[chosen[lots]], pool) <= loyal.of(lots[held[lots]], pool):
            chosen[lots] = held[lots]
    return chosen


def _first_copies(lot_table: LotTable, worth: _Worth, lots: Ints, station: Ints) -> Bools:
    """Which of one hub's lots are to be its first copies."""
    held, fixed = lot_table.held[lots], lot_table.own_share[lots] | lot_table.settled[lots]
    station_row = np.unique(station, return_inverse=True)[1]
    pools, pool_row = np.unique(lot_table.pool[lots], return_inverse=True)
    count = len(lots) + len(pools)  # The unknowns: the share of each lot that is held, then of each block.

    def sums(row: Ints, amount: Floats) -> csr_array:
        return csr_array((amount, (row, np.arange(len(lots)))), shape=(row.max() + 1, count))

    fetched = lot_table.fetch_bytes[lots] * ~held / (lot_table.allowance_bytes[station] + 1.0)
    limits = [
        LinearConstraint(
            sums(station_row, lot_table.size_bytes[lots] / lot_table.cache_bytes[station]), ub=1
        ),
        LinearConstraint(sums(station_row, fetched), ub=1),
        LinearConstraint(
            eye_array(len(pools), count, k=len(lots)) - sums(pool_row, np.ones(len(lots))), ub=0
        ),
    ]
    gain = np.append(worth.local[lots], worth.first[pools])
    least = np.append(held & fixed, np.zeros(len(pools)))
    most = np.append(held | ~fixed, np.ones(len(pools)))
    # The solver wants numbers near 1, and a loss beyond the greatest gain is never taken anyway.
    cost = np.minimum(-gain / (max(gain.max(), 0.0) or 1.0), 2.0)
    solved = milp(cost, bounds=Bounds(least, most), constraints=limits)
    share = held.astype(np.float64) if solved.x is None else solved.x[: len(lots)].round(6)

    by_share = np.lexsort((~held, -share, pool_row))
    best = by_share[np.unique(pool_row[by_share], return_index=True)[1]]
    is_first = np.zeros(len(lots), dtype=bool)
    is_first[best] = share[best] > 0
    return is_first

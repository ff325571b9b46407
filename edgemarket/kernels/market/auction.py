"""Sealed-bid auctions of many slots, each bidder winning at most one.

The best matching is found by shortest augmenting paths, one slot at a time, with "unsold" as a private
extra choice for each slot. That leaves the highest clearing prices as duals. The lowest are then the least
solution of

    price[j] >= value[i, j] - profit[i]   for every bidder i,

where a loser's profit is zero. The duals make that a shortest-path problem with no negative edge.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.kernels.jit import kernel


@dataclass(frozen=True)
class Clearing:
    """The outcome of `clear_market`. Each array has an entry for each slot."""

    winner: Ints
    """The winning bidder's row, or -1 if unsold."""
    price: Floats
    """The lowest clearing price, or the reserve if unsold."""


def clear_market(values: ArrayLike, reserve: ArrayLike = 0.0) -> Clearing:
    """Sell slots for the greatest total surplus, at the lowest prices that clear the market.

    `values` is bidders x slots, and `reserve` is one price or one for each slot. A bidder may buy nothing, and
    a slot sells only for a value above its reserve. Equal input gives equal winners, and of bidders with the
    same values the first wins.
    """
    try:
        table = np.ascontiguousarray(values, dtype=np.float64)
        floor = np.asarray(reserve, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"values and reserve must be arrays of numbers: {error}") from None
    if table.ndim != 2:
        raise InputError(f"values must be bidders x slots, not of shape {table.shape}.")
    if floor.shape not in ((), table.shape[1:]):
        raise InputError(f"reserve must be one number or {table.shape[1]}, not of shape {floor.shape}.")
    if not (np.isfinite(table).all() and np.isfinite(floor).all()):
        raise InputError("values and reserve must be finite.")
    return Clearing(*_clear(np.ascontiguousarray(table.T), np.full(table.shape[1], floor)))


@kernel
def clear_districts(
    district: Ints, reserve: Floats, slot: Ints, block: Ints, value: Floats
) -> tuple[Ints, Floats]:
    """Clear every district's auction, given bids as (slot, block, value) sorted by the slot's district.

    `district` and `reserve` are by slot. Returns each slot's winning bid (-1 if unsold) and price.
    """
    winning_bid, price = np.full(len(district), -1), reserve.copy()
    row_of = np.full(len(district), -1)
    column_of = np.full(block.max() + 1 if len(block) else 0, -1)
    slots, blocks = np.empty_like(row_of), np.empty_like(column_of)
    first = 0
    while first < len(slot):
        last, rows, columns = first, 0, 0
        while last < len(slot) and district[slot[last]] == district[slot[first]]:
            if row_of[slot[last]] < 0:
                row_of[slot[last]], slots[rows] = rows, slot[last]
                rows += 1
            if column_of[block[last]] < 0:
                column_of[block[last]], blocks[columns] = columns, block[last]
                columns += 1
            last += 1
        table, floor = np.full((rows, columns), -np.inf), np.empty(rows)
        for bid in range(first, last):
            table[row_of[slot[bid]], column_of[block[bid]]] = value[bid]
            floor[row_of[slot[bid]]] = reserve[slot[bid]]
        winner, cleared = _clear(table, floor)
        for bid in range(first, last):
            if winner[row_of[slot[bid]]] == column_of[block[bid]]:
                winning_bid[slot[bid]], price[slot[bid]] = bid, cleared[row_of[slot[bid]]]
        for column in range(columns):
            column_of[blocks[column]] = -1
        first = last
    return winning_bid, price


@kernel
def _clear(value: Floats, reserve: Floats) -> tuple[Ints, Floats]:
    """Winners and lowest prices for values given as slots x bidders."""
    winner, won, highest = _match(value, reserve)
    slots, bidders = value.shape
    price = reserve.copy()
    for slot in range(slots):
        for bidder in range(bidders):
            if value[slot, bidder] > price[slot] and won[bidder] < 0:
                price[slot] = value[slot, bidder]
    settled = winner < 0
    for _ in range(slots):
        nearest = -1
        for slot in range(slots):
            if not settled[slot] and (
                nearest < 0 or highest[slot] - price[slot] < highest[nearest] - price[nearest]
            ):
                nearest = slot
        if nearest < 0:
            break
        settled[nearest] = True
        bidder = winner[nearest]
        price[nearest] = min(price[nearest], value[nearest, bidder])  # Rounding must not pass the bid.
        profit = value[nearest, bidder] - price[nearest]
        for slot in range(slots):
            if not settled[slot]:
                price[slot] = max(price[slot], value[slot, bidder] - profit)
    for slot in range(slots):
        if winner[slot] < 0:
            price[slot] = reserve[slot]
    return winner, price


@kernel
def _match(value: Floats, reserve: Floats) -> tuple[Ints, Ints, Floats]:
    """The best matching as each slot's bidder and each bidder's slot, with the highest clearing prices."""
    slots, bidders = value.shape
    winner, won = np.full(slots, -1), np.full(bidders, -1)
    price, profit = np.zeros(slots), np.zeros(bidders)
    distance, came_from = np.empty(bidders), np.zeros(bidders, np.int64)
    reached, reached_at = np.empty(bidders, np.int64), np.empty(bidders)
    closed = np.zeros(bidders)  # Infinite once reached, which keeps the inner loop free of branches.
    for new in range(slots):
        distance[:] = np.inf
        slot, here, count, bidder = new, 0.0, 0, -1
        give_up, give_up_at = new, np.inf  # The cheapest slot on the way to leave unsold.
        while True:
            base = here + price[slot]
            if base - reserve[slot] < give_up_at:
                give_up, give_up_at = slot, base - reserve[slot]
            for other in range(bidders):
                through = base + profit[other] - value[slot, other] + closed[other]
                if through < distance[other]:
                    distance[other], came_from[other] = through, slot
            bidder, here = -1, give_up_at
            for other in range(bidders):
                if distance[other] <= here and (
                    distance[other] < here or (bidder >= 0 and won[other] < 0 <= won[bidder])
                ):
                    bidder, here = other, distance[other]
            if bidder < 0 or won[bidder] < 0:
                break
            reached[count], reached_at[count] = bidder, here
            closed[bidder] = distance[bidder] = np.inf
            slot, count = won[bidder], count + 1
        price[new] = -here
        for step in range(count):
            other = reached[step]
            profit[other] += here - reached_at[step]
            price[won[other]] -= here - reached_at[step]
            closed[other] = 0.0
        if bidder < 0:
            bidder, winner[give_up] = winner[give_up], -1
        while bidder >= 0:
            slot = won[bidder] = came_from[bidder]
            winner[slot], bidder = bidder, winner[slot]
    return winner, won, price

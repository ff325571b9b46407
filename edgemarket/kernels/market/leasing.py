"""Leasing whole caches: which blocks each station holds after an auction.

A lot is one block or bundle at one station, and its score is all that it is worth there. A station takes the lots
with the greatest total score that fit.

Scores are quoted with the neighbours' caches as they are. Two neighbours that took the same block at once would
each gain less than quoted, and two that dropped it would each lose more. So within a district, an auction matches
a block with at most one station to enter, and one to leave. If districts hold all of a station's neighbours, every
move then gains at least what was quoted. Among peers it is a hub's first copy and its last that are worth more, so
only one station may bring a block into a hub, and those that each counted on another's copy may not all drop it.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.jit import kernel
from edgemarket.kernels.knapsack import best_items

HELD, OWN_SHARE = 1, 2  # The bits of a lot's status.

LEAST_COST_PER_GB = 1e-9  # So that storage which can save no waiting still spares backhaul.

# Near ties go to what is held. It is the same at every margin, since a search that is cut short could otherwise find
# at a wide margin what it missed at a narrow one.
LOYALTY = 0.02
_BRANCHES = 1_000  # Enough to pack a cache of a few blocks exactly. In a larger one, packing matters little.


class LotTable(NamedTuple):
    """Every station's lots. Those of station `s` run from `first[s]` up to `first[s + 1]`."""

    first: Ints
    cache_bytes: Ints  # By station.
    allowance_bytes: Ints  # By station: what it may still fetch.
    block: Ints
    pool: Ints  # The same for the lots of one block at peers, and less than the number of lots.
    size_bytes: Ints
    fetch_bytes: Ints
    held: Bools
    own_share: Bools
    settled: Bools  # It may not move again.


@kernel
def contenders(
    ranking: Ints, size_bytes: Ints, provider: Ints, held: Bools, room_bytes: int, providers: int
) -> Ints:
    """The blocks that might displace those held, out of a ranking of all that are not in the own share.

    They are the best `room_bytes`, and each provider's best: one block, or as much as it holds. So a provider
    that outbids the rest can double its share in each auction.
    """
    allowance = np.ones(providers, np.int64)
    for block in ranking:
        allowance[provider[block]] += size_bytes[block] * held[block]
    found, count, left = np.empty_like(ranking), 0, room_bytes
    for block in ranking:
        if not held[block] and size_bytes[block] <= room_bytes and max(left, allowance[provider[block]]) > 0:
            left -= size_bytes[block]
            allowance[provider[block]] -= size_bytes[block]
            found[count] = block
            count += 1
    return found[:count]


@kernel
def best_lots(score: Floats, size_bytes: Ints, room_bytes: int) -> Ints:
    return best_items(score, size_bytes, room_bytes, _BRANCHES)


@kernel
def match(lot_table: LotTable, score: Floats, district: Ints, margin: float) -> Bools:
    """The lots that stations hold after an auction. `district` has a row of others for each, padded with -1.

    Stations choose in the order of what they stand to gain. Each passes over the blocks that have just entered
    its district, and keeps those that have just left it.
    """
    first, block, pool, held = lot_table.first, lot_table.block, lot_table.pool, lot_table.held
    settled, preferred, gain = lot_table.settled, held.copy(), np.zeros(len(district))
    for station in range(len(district)):
        lots = slice(first[station], first[station + 1])
        gain[station] = _choose(
            lot_table, station, score[lots], settled[lots].copy(), margin, preferred[lots]
        )
    chosen = held.copy()
    # By block: the last station near an entry, and an exit.
    near = np.full((2, block.max() + 1 if len(block) else 0), -1)
    copies = np.zeros(len(block), np.int64)  # By pool.
    for lot in range(len(block)):
        copies[pool[lot]] += held[lot]
    quoted_copies = copies.copy()
    for station in np.argsort(-gain, kind="mergesort"):
        if not gain[station]:
            break
        for other in district[station]:
            for lot in range(first[other], first[other + 1] if other >= 0 else 0):
                if chosen[lot] != held[lot]:
                    near[int(held[lot]), block[lot]] = station
        lots = slice(first[station], first[station + 1])
        frozen = settled[lots].copy()
        for place, lot in enumerate(range(lots.start, lots.stop)):
            alone, was_alone = copies[pool[lot]] == held[lot], quoted_copies[pool[lot]] == held[lot]
            overrated = alone > was_alone if held[lot] else alone < was_alone
            frozen[place] |= overrated or near[int(held[lot]), block[lot]] == station
        _choose(lot_table, station, score[lots], frozen, margin, chosen[lots])
        for lot in range(lots.start, lots.stop):
            copies[pool[lot]] += int(chosen[lot]) - int(held[lot])
    return chosen


@kernel
def _choose(
    lot_table: LotTable, station: int, score: Floats, frozen: Bools, margin: float, chosen: Bools
) -> float:
    """Change `chosen` from what one station holds to its own share and its best lots, and return the gain.

    Frozen lots stay as they are. Nothing changes unless the own share grows, or the lots that come outscore those
    that go by the share `margin`.
    """
    lots = slice(lot_table.first[station], lot_table.first[station + 1])
    held, own_share, size_bytes = lot_table.held[lots], lot_table.own_share[lots], lot_table.size_bytes[lots]
    _freeze_beyond_allowance(lot_table, station, score, frozen)
    wanted, open_score = np.zeros_like(held), np.zeros_like(score)
    room_bytes, grown = lot_table.cache_bytes[station], False
    for lot in range(len(held)):
        if not (frozen[lot] or own_share[lot]):
            open_score[lot] = score[lot] * (1 + LOYALTY * held[lot])
        elif held[lot]:
            wanted[lot], room_bytes = True, room_bytes - size_bytes[lot]
    for lot in range(len(held)):
        if own_share[lot] and not (held[lot] or frozen[lot]) and size_bytes[lot] <= room_bytes:
            wanted[lot], room_bytes, grown = True, room_bytes - size_bytes[lot], True
    for lot in best_lots(open_score, size_bytes, room_bytes):
        wanted[lot] = True
    coming = going = 0.0
    for lot in range(len(held)):
        coming += score[lot] * (wanted[lot] > held[lot])
        going += score[lot] * (wanted[lot] < held[lot])
    if not grown and coming <= going * (1 + margin):
        return 0.0
    for lot in range(len(held)):
        chosen[lot] = wanted[lot]
    return np.inf if grown else coming - going


@kernel
def _freeze_beyond_allowance(lot_table: LotTable, station: int, score: Floats, frozen: Bools) -> None:
    """Leave open only as many new lots as the links can carry: the own share's, then the best."""
    lots = slice(lot_table.first[station], lot_table.first[station + 1])
    fetch_bytes, left = lot_table.fetch_bytes[lots], lot_table.allowance_bytes[station]
    new = np.flatnonzero(~(lot_table.held[lots] | frozen))
    if fetch_bytes[new].sum() <= left:
        return
    ranking = new[np.argsort(-score[new] / lot_table.size_bytes[lots][new], kind="mergesort")]
    for own_share in (True, False):
        for lot in ranking[lot_table.own_share[lots][ranking] == own_share]:
            frozen[lot] = fetch_bytes[lot] > left
            left -= 0 if frozen[lot] else fetch_bytes[lot]

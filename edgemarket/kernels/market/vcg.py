"""What lots are worth to everybody, and what their winners pay: the VCG (Vickrey-Clarke-Groves) price, by provider.

A cached block shortens its own users' wait, and by freeing airtime it relieves all the station's other users. Its
score is its provider's bid, plus a credit: that relief, valued as the other providers' bids value time, and the
backhaul that the operator is spared. So one provider's bids enter the scores twice, on its own lots and in the credit
of all the rest. It pays the harm that they do to the others, which makes the best total its own interest, and the
truth its best bid.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, occupied_groups, sum_by
from edgemarket.kernels.jit import kernel, threaded
from edgemarket.kernels.market.leasing import LOYALTY, LotTable, best_lots

_TIE_BREAK = 1e-6  # So that what nobody bids for is still ranked by the waiting that it saves.
_LEAST_SAVING_S = 1e-12
_ROUNDING = 1e-9
_WORTH_THREADS = 50_000  # Lots.


class Lots(NamedTuple):
    station: Ints
    provider: Ints
    saving_s: Floats  # For the provider's own users.
    credit_s: Floats  # For all others.
    shared_s: Floats  # For everybody, if all the station's neighbours held the block too.
    spared_cost: Floats  # What the operator saves on backhaul.
    fee: Floats
    reserve_price: Floats
    offered: Bools
    must_be_bought: Bools  # Its operator would leave the room empty otherwise.


class Scores(NamedTuple):
    total: Floats  # These three are by lot.
    own_part: Floats  # Its provider's, net of the fee.
    saving_s: Floats  # Everybody's.
    relief: Floats  # Stations x providers: what it is worth to each that another's lot saves a second.
    credit_rate: Floats  # Stations x providers: what it is worth to all others that its lot does.


def scores(lots: Lots, bid: Floats, provider_load: Floats) -> Scores:
    """`bid` is 0 where none was placed above the reserve and fee. `provider_load` is stations x providers.

    Nobody can bid for a lot that is worth less than those, so up to them it counts at the rate that its provider
    bids elsewhere. A reserve thus changes who pays, more than what is cached.
    """
    providers, placed = provider_load.shape[1], bid > 0

    def rate_by_provider(amount: Floats, counted: Bools) -> Floats:
        money, time_s = (sum_by(lots.provider, one * counted, providers) for one in (amount, lots.saving_s))
        return money / np.maximum(time_s, _LEAST_SAVING_S)

    rate = rate_by_provider(bid, placed)
    worth = np.minimum(rate[lots.provider] * lots.saving_s, lots.reserve_price + lots.fee)
    np.copyto(worth, bid, where=placed)  # In place from here on, since there may be millions of lots.
    relief = provider_load * rate_by_provider(worth, lots.offered)
    worth -= lots.fee
    own_part, saving_s = np.maximum(worth, 0.0, out=worth), lots.saving_s + lots.credit_s
    credit_rate = relief.sum(axis=1, keepdims=True) - relief + (_TIE_BREAK * rate.max() or 1.0)
    total = credit_rate[lots.station, lots.provider]
    total *= saving_s
    total += lots.spared_cost
    total += own_part
    return Scores(total, own_part, saving_s, relief, credit_rate)


def prices(
    lot_table: LotTable,
    lots: Lots,
    score: Scores,
    bid: Floats,
    nearest: Ints,
    taken_elsewhere: Mapping[int, Ints] = {},
) -> Floats:
    """The price of each lot, or -1 if it is not sold. `nearest` has a row of others for each station.

    At each station a provider owes the most that the others could have had without its bids, less what they have.
    A margin may have kept the cache short of the best, which is no provider's doing and is taken off.

    Near stations would often take the same block in its place, and only the first copy saves what was quoted. To
    count them all in full would overcharge, and reward a provider for letting one copy in. `taken_elsewhere` has, by
    provider, the lots whose first copy would be at a station that is not in the table.
    """
    for_sale = np.flatnonzero(lot_table.held & (bid > 0))
    return _bill_all(lot_table, lots, score, bid, nearest, for_sale, taken_elsewhere)[0]


def replacements(
    lot_table: LotTable, lots: Lots, score: Scores, bid: Floats, nearest: Ints, stations: Bools
) -> dict[int, Ints]:
    """By provider: the lots that would enter at these stations without its bids."""
    for_sale = np.flatnonzero(lot_table.held & (bid > 0) & stations[lots.station])
    return _bill_all(lot_table, lots, score, bid, nearest, for_sale, {})[1]


def _bill_all(
    lot_table: LotTable,
    lots: Lots,
    score: Scores,
    bid: Floats,
    nearest: Ints,
    for_sale: Ints,
    taken_elsewhere: Mapping[int, Ints],
) -> tuple[Floats, dict[int, Ints]]:
    price, shortfall = np.full(len(bid), -1.0), np.full(len(nearest), -1.0)
    blocks = lot_table.block.max(initial=0) + 1
    bought = {payer: for_sale[rows] for payer, rows in occupied_groups(lots.provider[for_sale])}

    def bill(payer: int) -> Ints:
        is_second_copy = np.zeros(len(bid), bool)
        is_second_copy[taken_elsewhere.get(payer, [])] = True
        return _bill(
            lot_table, lots, score, bid, nearest, blocks, shortfall, price, bought[payer], is_second_copy
        )

    if len(for_sale) < _WORTH_THREADS:
        return price, {payer: bill(payer) for payer in bought}
    with ThreadPoolExecutor() as threads:
        return price, dict(zip(bought, threads.map(bill, bought), strict=True))


@threaded
def _bill(
    lot_table: LotTable,
    lots: Lots,
    score: Scores,
    bid: Floats,
    nearest: Ints,
    blocks: int,
    shortfall: Floats,
    price: Floats,
    bought: Ints,
    is_second_copy: Bools,
) -> Ints:
    """Price one provider's lots, and return those that would replace them.

    A station's `shortfall` is the same whichever provider's bill works it out.
    """
    payer, enters_without = lots.provider[bought[0]], np.zeros(len(bid), np.bool_)
    taken_near = np.full(blocks, -1)
    for turn, own in enumerate(_runs(bought, lots.station[bought])):
        station = lots.station[own[0]]
        for other in nearest[station]:
            for lot in range(lot_table.first[other], lot_table.first[other + 1] if other >= 0 else 0):
                if enters_without[lot]:
                    taken_near[lot_table.block[lot]] = turn

        here = slice(lot_table.first[station], lot_table.first[station + 1])
        held, own_share = lot_table.held[here], lot_table.own_share[here]
        size_bytes = lot_table.size_bytes[here]
        room_bytes = lot_table.cache_bytes[station] - (size_bytes * (held & own_share)).sum()
        total = score.total[here] * ~own_share
        if shortfall[station] < 0:
            shortfall[station], _ = _missed(total, size_bytes, held, room_bytes)
        others, relief = np.empty_like(total), score.relief[station, payer]
        for place, lot in enumerate(range(here.start, here.stop)):
            payers_part = score.own_part[lot] if lots.provider[lot] == payer else score.saving_s[lot] * relief
            others[place] = total[place] - payers_part * (not own_share[place])
            if (is_second_copy[lot] or taken_near[lot_table.block[lot]] == turn) and not held[place]:
                others[place] *= min(lots.shared_s[lot] / max(score.saving_s[lot], _LEAST_SAVING_S), 1.0)
        harm, chosen = _missed(others, size_bytes, held, room_bytes)
        enters_without[here][chosen & ~held] = True

        due = harm - shortfall[station]
        won = ~chosen[own - here.start] | lots.must_be_bought[own]
        _charge(due * (due > _ROUNDING * total.sum()), own, won, bid, lots, price)
    return np.flatnonzero(enters_without)


@kernel
def _runs(rows: Ints, label: Ints) -> list[Ints]:
    """Cut wherever the label changes."""
    edges = [row for row in range(len(rows) + 1) if row in (0, len(rows)) or label[row] != label[row - 1]]
    return [rows[edges[run] : edges[run + 1]] for run in range(len(edges) - 1)]


@kernel
def _missed(score: Floats, size_bytes: Ints, held: Bools, room_bytes: int) -> tuple[float, Bools]:
    """By how much an auction's choice would outscore what is held, and that choice."""
    score, best = score * (1 + LOYALTY * held), np.zeros_like(held)
    for lot in best_lots(score, size_bytes, room_bytes):
        best[lot] = True
    gain = (score * best).sum() - (score * held).sum()
    return (gain, best) if gain > 0 else (0.0, held.copy())


@kernel
def _charge(due: float, own: Ints, won: Bools, bid: Floats, lots: Lots, price: Floats) -> None:
    """Share what a provider owes among its `own` lots at one station. None is sold under its reserve and fee.

    Those that its bids `won` are always sold. The rest it would get for nothing by sitting out, so they are sold
    only as far as the debt covers them.
    """
    reserve_price, fee, bid = lots.reserve_price[own], lots.fee[own], bid[own]
    least = reserve_price + fee
    due += (fee * won).sum()
    sold, covered = won | (least == 0), (least * won).sum()
    for place in np.argsort(-bid, kind="mergesort"):
        if covered < due and not sold[place]:
            sold[place], covered = True, covered + least[place]
    extra = spread(max(due - covered, 0.0), (bid - least) * sold)
    for place in np.flatnonzero(sold):
        price[own[place]] = min(reserve_price[place] + extra[place], bid[place] - fee[place])


@kernel
def spread(total: float, most: Floats) -> Floats:
    """Share out `total` as evenly as each one's `most` allows."""
    level, left = np.inf, len(most)
    for limit in most[np.argsort(most, kind="mergesort")]:
        if limit * left >= total:
            level = total / left
            break
        total, left = total - limit, left - 1
    return np.minimum(most, level)

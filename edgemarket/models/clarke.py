"""What lots are worth to everybody, and what their winners pay: Clarke's rule, by provider.

A cached block shortens its own users' wait, and by freeing airtime it relieves all the station's other users. Its
score is its provider's bid, plus a credit: that relief, valued as the other providers' bids value time. So one
provider's bids enter the scores twice, on its own lots and in the credit of all the rest. It pays the harm that
they do to the others, which makes the best total its own interest, and the truth its best bid.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, sum_by
from edgemarket.models.jit import kernel
from edgemarket.models.leasing import LOYALTY, Shelves, best_lots

_TIE_BREAK = 1e-6  # So that what nobody bids for is still ranked by the waiting that it saves.
_LEAST_SAVING_S = 1e-12
_ROUNDING = 1e-9


class Lots(NamedTuple):
    station: Ints
    provider: Ints
    saving_s: Floats  # For the provider's own users.
    credit_s: Floats  # For all others.
    fee: Floats
    reserve_price: Floats
    offered: Bools


class Scores(NamedTuple):
    total: Floats  # These four are by lot.
    own_part: Floats  # Its provider's, net of the fee.
    provider: Ints
    saving_s: Floats  # Everybody's.
    relief: Floats  # Stations x providers: what it is worth to each that another's lot saves a second.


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
    presumed = np.minimum(rate[lots.provider] * lots.saving_s, lots.reserve_price + lots.fee)
    worth = np.where(placed, bid, presumed)
    relief = provider_load * rate_by_provider(worth, lots.offered)
    own_part, saving_s = np.maximum(worth - lots.fee, 0.0), lots.saving_s + lots.credit_s
    credit_rate = (relief.sum(axis=1, keepdims=True) - relief)[lots.station, lots.provider]
    credit = saving_s * (credit_rate + _TIE_BREAK * (rate.max() or 1.0))
    return Scores(own_part + credit, own_part, lots.provider, saving_s, relief)


@kernel
def prices(shelves: Shelves, score: Scores, bid: Floats, reserve_price: Floats, fee: Floats) -> Floats:
    """The price of each lot, or -1 if it is not sold.

    At each station a provider owes the most that the others could have had without its bids, less what they have.
    A margin may have kept the cache short of the best, which is no provider's doing and is taken off.
    """
    price = np.full(len(bid), -1.0)
    last_charged_at = np.full(score.relief.shape[1], -1)
    for station in range(len(shelves.cache_bytes)):
        lots = slice(shelves.first[station], shelves.first[station + 1])
        held, own_share, size_bytes = shelves.held[lots], shelves.own_share[lots], shelves.size_bytes[lots]
        total, provider = score.total[lots] * ~own_share, score.provider[lots]
        room_bytes = shelves.cache_bytes[station] - (size_bytes * (held & own_share)).sum()
        shortfall, _ = _missed(total, size_bytes, held, room_bytes)
        for_sale = np.flatnonzero(held & (bid[lots] > 0))
        for payer in provider[for_sale]:
            if last_charged_at[payer] == station:
                continue
            last_charged_at[payer] = station
            relief = score.saving_s[lots] * score.relief[station, payer]
            others = total - np.where(provider == payer, score.own_part[lots], relief) * ~own_share
            harm, held_anyway = _missed(others, size_bytes, held, room_bytes)
            due = harm - shortfall if harm - shortfall > _ROUNDING * total.sum() else 0.0
            own = for_sale[provider[for_sale] == payer]
            _charge(due, lots.start + own, ~held_anyway[own], bid, reserve_price, fee, price)
    return price


@kernel
def _missed(score: Floats, size_bytes: Ints, held: Bools, room_bytes: int) -> tuple[float, Bools]:
    """By how much an auction's choice would outscore what is held, and that choice."""
    score, best = score * (1 + LOYALTY * held), np.zeros_like(held)
    for lot in best_lots(score, size_bytes, room_bytes):
        best[lot] = True
    gain = (score * best).sum() - (score * held).sum()
    return (gain, best) if gain > 0 else (0.0, held.copy())


@kernel
def _charge(
    due: float, lots: Ints, won: Bools, bid: Floats, reserve_price: Floats, fee: Floats, price: Floats
) -> None:
    """Share what a provider owes among its lots at one station. None is sold under its reserve and fee.

    Those that its bids `won` are always sold. The rest it would get for nothing by sitting out, so they are sold
    only as far as the debt covers them.
    """
    least = reserve_price[lots] + fee[lots]
    due += (fee[lots] * won).sum()
    sold, covered = won | (least == 0), (least * won).sum()
    for place in np.argsort(-bid[lots], kind="mergesort"):
        if covered < due and not sold[place]:
            sold[place], covered = True, covered + least[place]
    extra = spread(max(due - covered, 0.0), (bid[lots] - least) * sold)
    for place in np.flatnonzero(sold):
        lot = lots[place]
        price[lot] = min(reserve_price[lot] + extra[place], bid[lot] - fee[lot])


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

"""Both sides of the ascending auction (Algorithm 2 of the auction paper).

Prices start at the reserves. Each block names the slots it likes best. Those that the blocks left over from
a largest matching can reach by alternating paths are over-demanded, and rise together until some block looks
elsewhere. Raising just that set ends at the lowest clearing prices.

A bidder is one block in one district. Lots are rows of (bidder, slot).
"""

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, pair_keys
from edgemarket.kernels.market.auction import clear_districts
from edgemarket.kernels.market.lots import ordered_by

_TIE = 1e-11  # Of a bidder's largest bid; prices are sums of rises and so carry rounding.


def favourites(bidder: Ints, surplus: Floats, bid: Floats) -> tuple[Bools, Bools]:
    """Which lots their bidder likes best, and which of those it likes better than nothing."""
    best, scale = _most(bidder, surplus), _most(bidder, bid)
    wanted = surplus >= best - _TIE * scale
    return wanted, wanted & (best > _TIE * scale)


def tolerable_rise(bidder: Ints, surplus: Floats, bid: Floats, rising: Bools) -> Floats:
    """For each lot, the rise at which its bidder would look elsewhere; infinite if it already would."""
    margin = _most(bidder, surplus) - _most(bidder, np.where(rising, 0.0, surplus))
    return np.where(margin > _TIE * _most(bidder, bid), margin, np.inf)


def over_demanded(district: Ints, slot: Ints, block: Ints) -> Bools:
    """The slots whose prices must rise, given the favourite lots of the keen bidders."""
    winning_lot = best_matching(district, slot, block, np.ones(len(slot)))
    _, bidder = np.unique(pair_keys(district[slot], block), return_inverse=True)
    unhappy = np.ones(bidder.max(initial=-1) + 1, dtype=bool)
    unhappy[bidder[winning_lot[winning_lot >= 0]]] = False
    rising = np.zeros(len(district), dtype=bool)
    while len(found := slot[unhappy[bidder] & ~rising[slot]]):
        rising[found] = True
        unhappy[bidder[winning_lot[found]]] = True
    return rising


def best_matching(district: Ints, slot: Ints, block: Ints, weight: Floats) -> Ints:
    """Each slot's lot in the heaviest matching, or -1."""
    order = ordered_by(district[slot])
    won, _ = clear_districts(district, np.zeros(len(district)), slot[order], block[order], weight[order])
    return np.append(order, -1)[won]


def _most(bidder: Ints, surplus: Floats) -> Floats:
    """For each lot, its bidder's greatest surplus, buying nothing included."""
    best = np.zeros(bidder.max(initial=-1) + 1)
    np.maximum.at(best, bidder, surplus)
    return best[bidder]

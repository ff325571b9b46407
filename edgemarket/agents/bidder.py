"""A provider in one auction, once its strategy has named an amount for each lot."""

import numpy as np

from edgemarket.agents.strategies import Offer
from edgemarket.arrays import Floats, Ints, pair_keys
from edgemarket.models import ascending
from edgemarket.models.lots import find_lots
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.packing import f64, i32, pack_f64, pack_i32

_NO_NUMBERS: Ints = np.zeros(0, np.int64)
_NO_AMOUNTS: Floats = np.zeros(0)


class Bidder:
    def __init__(self, offer: Offer, amount: Floats) -> None:
        self._offer, self._amount = offer, amount
        # By lot, at the last prices of an ascending auction. A block in a district wants only one slot.
        self._district, self._block_in_district, self._surplus = _NO_NUMBERS, _NO_NUMBERS, _NO_AMOUNTS

    def sealed_bids(self) -> pb.Bids:
        offer = self._offer
        placed = self._amount > offer.fee + offer.reserve_price
        return pb.Bids(
            station=pack_i32(offer.station[placed]),
            block=pack_i32(offer.block[placed]),
            amount=pack_f64(self._amount[placed]),
        )

    def wants(self, prices: pb.Prices) -> pb.Wants:
        offer = self._offer
        slot = np.searchsorted(i32(prices.station), offer.station)
        self._district = i32(prices.district)[slot]
        _, self._block_in_district = np.unique(pair_keys(self._district, offer.block), return_inverse=True)
        self._surplus = self._amount - offer.fee - f64(prices.price)[slot]
        wanted, keen = ascending.favourites(self._block_in_district, self._surplus, self._amount)
        station, block = offer.station[wanted], offer.block[wanted]
        return pb.Wants(station=pack_i32(station), block=pack_i32(block), keen=pack_i32(keen[wanted]))

    def tolerable_rise(self, ask: pb.AskRise) -> pb.Rise:
        rising = np.isin(self._offer.station, i32(ask.station))
        rise = ascending.tolerable_rise(self._block_in_district, self._surplus, self._amount, rising)
        least = np.full(self._district.max() + 1, np.inf)
        np.minimum.at(least, self._district, rise)
        bound = np.flatnonzero(np.isfinite(least))
        return pb.Rise(district=pack_i32(bound), amount=pack_f64(least[bound]))

    def value_of(self, awards: pb.Awards) -> float:
        won = find_lots(self._offer.station, self._offer.block, i32(awards.station), i32(awards.block))
        return float(self._offer.value[won].sum())


NO_BIDDER = Bidder(
    Offer(0, 0, _NO_NUMBERS, _NO_NUMBERS, _NO_AMOUNTS, _NO_AMOUNTS, _NO_AMOUNTS, 0, 0), _NO_AMOUNTS
)

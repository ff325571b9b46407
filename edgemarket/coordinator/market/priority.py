"""The market when stations learn: providers buy priority in the caches, and pay for the hits that it brought them.

Nobody knows which contents an hour will want, so none is sold. A provider's bid at a station, over the saving that it
was quoted there, is its rate: coins for a second saved. With the operator's credit, that is the weight of all its
contents' scores in that cache (kernels/cache/standing_orders.py). Each step's hits are then metered
(kernels/market/metering.py), and the epoch's bill is their sum.
"""

import numpy as np

from edgemarket.arrays import Floats, rounded, sum_by
from edgemarket.coordinator.communicator import Communicator
from edgemarket.coordinator.market.clearing import within_bid
from edgemarket.coordinator.market.leases import Leases
from edgemarket.coordinator.market.slots import AuctionTerms, Trades, awards
from edgemarket.coordinator.rounds import Roster, Rounds
from edgemarket.kernels.market import vcg
from edgemarket.kernels.market.metering import MeterReading, Rates

_WEIGHT_BITS = 20  # Equal bids must give equal weights, whatever the rounding in their credits.
# A bill is seldom less than this part of the bids. Until a step has been metered, pacing goes by that.
_LEAST_BILLED_SHARE = 0.02
_MOST_RISE = 4.0  # Of a multiplier, in one step.


class PrioritySale:
    """One epoch's. Its tables are stations x providers."""

    def __init__(
        self, leases: Leases, limits: Floats, terms: AuctionTerms, steps: int, shards: Communicator
    ) -> None:
        lots = leases.lots
        self._leases, self._limits, self._terms, self._shards = leases, limits, terms, shards
        self._steps = self._steps_left = steps
        self._shape = leases.provider_load.shape
        self._pair = np.ravel_multi_index((lots.station, lots.provider), self._shape)
        self._bid = self._by_pair(leases.bid)
        self._saving_s = self._by_pair((lots.saving_s + lots.credit_s) * lots.offered)
        # A lot's reserve is for one copy, and its fee for one slot.
        self._reserve_price, self._fee = np.zeros((2, self._shape[0], 1))
        np.maximum.at(self._reserve_price[:, 0], lots.station, lots.reserve_price)
        np.maximum.at(self._fee[:, 0], lots.station, lots.fee)
        self._displaced, self._saved_s, self._worth, self._copy_epochs = np.zeros((4, *self._shape))
        self._multiplier: Floats = np.ones(len(limits))
        self.is_paced = bool(np.isfinite(limits).any())  # If not, its rates hold for the whole epoch.

    def open(self) -> Rounds[None]:
        """Set the first step's `rates`."""
        yield from self._pace(_LEAST_BILLED_SHARE * self._bid.sum(axis=0) / self._steps)

    def _in_all_shards(self, by_provider: Floats) -> Rounds[Floats]:
        """Only a limit needs more than the shard's own part."""
        return (yield from self._shards.total(by_provider)) if self.is_paced else by_provider

    def _by_pair(self, amounts: Floats) -> Floats:
        return sum_by(self._pair, amounts, self._shape[0] * self._shape[1]).reshape(self._shape)

    def _pace(self, step_bill: Floats) -> Rounds[None]:
        """Scale each provider's bids so that its limit lasts the epoch. A bill grows about as the bid's square."""
        due, step_bill = np.split(
            (yield from self._in_all_shards(np.append(self._due().sum(axis=0), step_bill))), 2
        )
        allowed = np.maximum(self._limits - due, 0.0) / self._steps_left
        room = np.divide(allowed, step_bill, out=np.where(allowed > 0, np.inf, 0.0), where=step_bill > 0)
        self._multiplier = np.minimum(self._multiplier * np.minimum(np.sqrt(room), _MOST_RISE), 1.0)
        self.rates = self._rates(self._leases.paced(self._multiplier))

    def _rates(self, leases: Leases) -> Rates:
        # The fee is billed on what is really new, so it is not taken off the bids here.
        lots = leases.lots
        lots = lots._replace(fee=0 * lots.fee, reserve_price=lots.reserve_price + lots.fee)
        scores = vcg.scores(lots, leases.bid, leases.provider_load)
        spared_cost = self._by_pair(lots.spared_cost * lots.offered).sum(axis=1, keepdims=True)
        credit = scores.credit_rate + _ratio(spared_cost, self._saving_s.sum(axis=1, keepdims=True))
        bid = _ratio(self._by_pair(scores.own_part * lots.offered), self._saving_s)
        weight, has_bid = rounded(bid + credit, _WEIGHT_BITS), self._by_pair(leases.bid) > 0
        stays_empty = sum_by(lots.station, lots.must_be_bought, self._shape[0]) > 0
        weight[stays_empty[:, None] & ~has_bid] = 0.0
        return Rates(weight, bid * has_bid, credit, scores.relief, stays_empty)

    def enter(self, reading: MeterReading, steps: int) -> Rounds[None]:
        """What was metered under `rates`, in so many steps."""
        before = self._due()
        self._displaced += reading.displaced
        self._saved_s += reading.saved_s
        self._worth += reading.saved_s * self.rates.bid
        self._copy_epochs += reading.copies * steps / self._steps
        self._steps_left -= steps
        if self._steps_left > 0 and self.is_paced:
            yield from self._pace((self._due() - before).sum(axis=0) / steps)

    def _due(self, fee: Floats | float = 0.0) -> Floats:
        """At least the reserve, but never more than the hits were worth at the bid, nor than the bid itself."""
        price = np.maximum(self._displaced, self._reserve_price * self._copy_epochs)
        return np.asarray(np.minimum(price + fee, np.minimum(self._worth, self._bid)))

    def award(self, roster: Roster, new_bytes: Floats) -> Rounds[Trades]:
        """One trade for each provider at each station where it bid. What would go past a limit is not billed.

        `new_bytes` is what each ends the epoch with, and did not start it with.
        """
        lots, all_fees = self._leases.lots, self._fee * new_bytes / self._terms.block_bytes
        all_due = self._due(all_fees)
        all_due *= np.minimum(
            _ratio(self._limits, (yield from self._in_all_shards(all_due.sum(axis=0)))), 1.0
        )
        own_saved_s = self._saved_s * _ratio(self._by_pair(lots.saving_s * lots.offered), self._saving_s)
        placed = np.flatnonzero(self._leases.bid > 0)
        pair, first = np.unique(self._pair[placed], return_index=True)
        lot, bid, due = placed[first], self._bid.ravel()[pair], all_due.ravel()[pair]
        fee = np.minimum(all_fees.ravel()[pair], due)
        price = within_bid(due - fee, fee, bid)
        names = lots.station[lot], lots.provider[lot], self._leases.lot_table.block[lot]
        # After an ascending auction, the record shows only what winners agreed to pay.
        trades = Trades(*names, price + fee if self._terms.ascending else bid, price, fee, 0 * lot)
        yield list(awards(trades, roster, own_saved_s.ravel()[pair]))
        return trades


def _ratio(amounts: Floats, of: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.divide(amounts, of, out=np.zeros(np.broadcast(amounts, of).shape), where=of > 0)

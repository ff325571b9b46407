"""A content provider: it orders its contents, values what stations offer, and bids."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgemarket import plugins
from edgemarket.agents.base import Agent
from edgemarket.agents.strategies import BIDDING, Budget, Offer
from edgemarket.arrays import Bools, Floats, best_first, pair_keys
from edgemarket.kernels.market import ascending
from edgemarket.kernels.market.lots import find_lots
from edgemarket.wire import LARGEST
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import untouched_zeros
from edgemarket.wire.mail import index_of


class Provider(Agent):
    def __init__(self, setup: pb.AgentSetup) -> None:
        super().__init__(setup.address)
        self._setup = setup.provider
        saved = json.loads(setup.snapshot or "{}")
        self._strategy = plugins.create(setup.provider.strategy, "bid", BIDDING, saved.get("state"))
        self._spent_before: float = saved.get("spent", 0.0)
        self._catalogue = pb.Catalogue()
        self._spent = self._value_won = 0.0
        self._offers: list[pb.Offer] = []
        self._is_limited = False
        # The last auction's lots; in an ascending one, also the amounts bid and their standing at the last prices.
        numbers, amounts = np.zeros(0, np.int64), np.zeros(0)
        self._offer = Offer(0, 0, numbers, numbers, amounts, amounts, amounts, 0.0, 0.0)
        self._amount = self._surplus = self._offer.value
        self._district = self._bidder = self._offer.station

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self._catalogue = catalogue
        self._spent = self._value_won = 0.0

    def on_call_ribbons(self, sender: int, call: pb.CallRibbons) -> None:
        mine = np.flatnonzero(self._catalogue.provider == index_of(self.address))
        score = self._catalogue.popularity[mine]
        if call.per_byte:
            score /= self._catalogue.size_bytes[mine]
        ribbon = pb.Ribbon(contents=mine[best_first(score)])
        self._is_limited = call.takes_limit and isinstance(self._strategy, Budget)
        if self._is_limited:
            epoch = self._catalogue.epoch
            ribbon.spending_limit = self._strategy.spending_limit(epoch, self._epochs, self._spent_before)
        self.outbox.report(ribbon)

    @property
    def _epochs(self) -> int:
        return max(self._setup.epochs, self._catalogue.epoch + 1)  # A live run goes on beyond them.

    def on_offer(self, sender: int, offer: pb.Offer) -> None:
        if not self._offers:
            self.outbox.later.append(self._bid)
        self._offers.append(offer)

    def _bid(self) -> None:
        offers = self._offers
        self._offers = []
        self._offer = offer = self._value_offers(offers)
        amount = self._ask_strategy(offer)
        if offers[0].ascending:
            self._amount = amount
        else:
            placed = amount > offer.fee + offer.reserve_price
            self.outbox.report(pb.Bids(**self._lots(placed), amount=amount[placed]))

    def on_prices(self, sender: int, prices: pb.Prices) -> None:
        offer = self._offer
        slot = np.searchsorted(prices.station, offer.station)
        self._district = prices.district[slot]
        _, self._bidder = np.unique(pair_keys(self._district, offer.block), return_inverse=True)
        self._surplus = self._amount - offer.fee - prices.price[slot]
        wanted, keen = ascending.favourites(self._bidder, self._surplus, self._amount)
        self.outbox.report(pb.Wants(**self._lots(wanted), keen=keen[wanted]))

    def on_ask_rise(self, sender: int, ask: pb.AskRise) -> None:
        rising = np.isin(self._offer.station, ask.station)
        rise = ascending.tolerable_rise(self._bidder, self._surplus, self._amount, rising)
        least = np.full(self._district.max() + 1, np.inf)
        np.minimum.at(least, self._district, rise)
        bound = np.flatnonzero(np.isfinite(least))
        self.outbox.report(pb.Rise(district=bound, amount=least[bound]))

    def on_awards(self, sender: int, awards: pb.Awards) -> None:
        self._spent += float((awards.price + awards.fee).sum())
        if awards.HasField("saved_s"):
            self._value_won += self._setup.value_of_time * float(awards.saved_s.sum())
        else:
            won = find_lots(self._offer.station, self._offer.block, awards.station, awards.block)
            self._value_won += float(self._offer.value[won].sum())

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self._spent_before += self._spent
        saved = {"spent": self._spent_before}
        try:
            saved["state"] = plugins.saved_state(self._strategy)
        except (TypeError, ValueError) as error:
            self.outbox.blame(self.address, f"its strategy was not saved: {error}")
        self.outbox.report(pb.Statement(amount=self._spent, value=self._value_won))
        self.outbox.report(pb.Snapshot(state=json.dumps(saved).encode()))

    def _lots(self, chosen: Bools) -> dict[str, Any]:
        return {"station": self._offer.station[chosen], "block": self._offer.block[chosen]}

    def _value_offers(self, offers: list[pb.Offer]) -> Offer:
        savings = [offer.saving_s for offer in offers]
        for offer, saving_s in zip(offers, savings, strict=True):
            if offer.tick_s:
                saving_s[:] = np.floor(saving_s / offer.tick_s + 1e-9) * offer.tick_s
        rows = [len(saving_s) for saving_s in savings]
        reserve_price = np.repeat([offer.reserve_price for offer in offers], rows)
        blocks = pb.Offer.column(offers, "blocks", rows)
        return Offer(
            epoch=self._catalogue.epoch,
            epochs=self._epochs,
            station=_frozen(pb.Offer.joined(offers).station),
            block=_frozen(pb.Offer.joined(offers).block),
            value=_frozen(self._setup.value_of_time * np.concatenate(savings)),
            fee=_frozen(pb.Offer.column(offers, "fee", rows)),
            reserve_price=_frozen(
                reserve_price * np.maximum(blocks, 1) if reserve_price.any() else untouched_zeros(sum(rows))
            ),
            spent=self._spent_before + self._spent,
            spent_this_epoch=self._spent,
            whole_caches=offers[0].whole_caches,
            limited=self._is_limited,
        )

    def _ask_strategy(self, offer: Offer) -> Floats:
        try:
            return _amounts(self._strategy.bid(offer), len(offer.value))
        except (Exception, SystemExit) as error:
            self.outbox.blame(self.address, f"lost its turn: {plugins.describe(error)}")
            return np.zeros(len(offer.value))


def _frozen(array: Any) -> Any:
    """A strategy must not change the accounts by writing into what it is shown."""
    array.flags.writeable = False
    return array


def _amounts(bids: Any, lots: int) -> Floats:
    """A strategy's answer, as an amount for every lot."""
    if isinstance(bids, Mapping):
        amount = np.zeros(lots)
        for lot, bid in bids.items():
            if not isinstance(lot, int | np.integer) or not 0 <= lot < lots:
                raise ValueError(f"a bid for the unknown slot {lot!r}")
            amount[lot] = bid
    else:
        amount = np.array(bids, dtype=np.float64)
        if amount.shape != (lots,):
            raise ValueError(f"bids of shape {amount.shape}, not one for each lot")
    if not (np.abs(amount) < LARGEST).all():
        raise ValueError(f"a bid that is NaN or infinite, or beyond {LARGEST:g}")
    return amount

"""A network operator as a seller: it puts its stations' slots on offer at its reserve and fee."""

import json
from typing import Any, NamedTuple

import numpy as np

from edgemarket.agents import plugins
from edgemarket.agents.agent import Agent
from edgemarket.agents.bargainer import Bargainer
from edgemarket.agents.strategies import RESERVING, Sales
from edgemarket.arrays import Floats, Ints, occupied_groups
from edgemarket.wire import LARGEST, setup_pb2
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import PROVIDER, STATION, index_of
from edgemarket.wire.packing import f64, i32, joined, pack_f64, pack_i32, rows_of


class _Lots(NamedTuple):
    station: Ints
    block: Ints
    saving_s: Floats
    fee: Floats

    def packed(self, rows: Ints | slice) -> dict[str, Any]:
        """The columns that are public."""
        station, block, fee = self.station[rows], self.block[rows], self.fee[rows]
        return {"station": pack_i32(station), "block": pack_i32(block), "fee": pack_f64(fee)}


class Operator(Agent):
    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup.address)
        self.fit(Bargainer(setup, self.outbox))
        self._setup = setup.operator
        saved = json.loads(setup.snapshot or "{}")
        self._strategy = plugins.create(setup.operator.strategy, "reserve", RESERVING, saved.get("state"))
        self._reserve_price: float = saved.get("reserve_price", setup.operator.reserve_price)
        self._epoch, self._offered, self._sold, self._revenue = 0, 0, 0, 0.0
        self._provider_of_block: Ints = np.zeros(0, np.int64)
        self._quotes: dict[int, pb.Quote] = {}

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self._epoch, self._offered, self._sold, self._revenue = catalogue.epoch, 0, 0, 0.0

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self._provider_of_block = i32(blocks.provider)

    def on_quote(self, sender: int, quote: pb.Quote) -> None:
        if not self._quotes:
            self.outbox.later.append(self._offer_lots)
        self._quotes[index_of(sender)] = quote

    def _offer_lots(self) -> None:
        lots = self._pool(self._quotes)
        self._offered += len(self._quotes)
        self._quotes = {}
        self.outbox.report(pb.Lots(**lots.packed(slice(None)), reserve_price=self._reserve_price))
        levels = self._setup.bid_levels
        tick_s = lots.saving_s.max(initial=0) / levels if levels else 0.0
        for provider, rows in occupied_groups(self._provider_of_block[lots.block]):
            offer = pb.Offer(
                **lots.packed(rows),
                saving_s=pack_f64(lots.saving_s[rows]),
                reserve_price=self._reserve_price,
                tick_s=tick_s,
                ascending=self._setup.ascending,
            )
            self.outbox.send((PROVIDER + provider,), offer)

    def _pool(self, quotes: dict[int, pb.Quote]) -> _Lots:
        """Its stations' quotes as one table, less any with a block that does not exist."""
        station = np.repeat(np.array(list(quotes), np.int64), rows_of(quotes.values(), "block"))
        block = i32(joined(quotes.values(), "block"))
        if (unknown := block >= len(self._provider_of_block)).any():
            culprits = np.unique(station[unknown]).tolist()
            for culprit in culprits:
                self.outbox.blame(STATION + culprit, "it quoted for an unknown block")
            return self._pool({sender: quote for sender, quote in quotes.items() if sender not in culprits})
        fee = self._setup.replacement_fee * f64(joined(quotes.values(), "churn"))
        return _Lots(station, block, f64(joined(quotes.values(), "saving_s")), fee)

    def on_awards(self, sender: int, awards: pb.Awards) -> None:
        paid = f64(awards.price) + f64(awards.fee)
        self._sold += len(paid)
        self._revenue += float(paid.sum())

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        state = None
        try:
            sales = Sales(self._epoch, self._reserve_price, self._offered, self._sold, self._revenue)
            reserve_price = float(self._strategy.reserve(sales))
            if not 0 <= reserve_price < LARGEST:
                raise ValueError(f"a reserve of {reserve_price}")
            state = plugins.saved_state(self._strategy)
            self._reserve_price = reserve_price
        except (Exception, SystemExit) as error:
            self.outbox.blame(self.address, f"kept its reserve: {plugins.describe(error)}")
        self.outbox.report(pb.Statement(amount=self._revenue))
        saved = {"reserve_price": self._reserve_price, "state": state}
        self.outbox.report(pb.Snapshot(state=json.dumps(saved).encode()))

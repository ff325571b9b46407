"""A network operator as a seller: it puts its stations' slots on offer at its reserve and fee."""

import json
import math

import numpy as np

from edgemarket.agents import plugins
from edgemarket.agents.bargainer import Bargainer
from edgemarket.agents.strategies import RESERVING, Sales
from edgemarket.arrays import groups
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import PROVIDER, STATION, index_of
from edgemarket.wire.packing import f64, i32, pack_f64, pack_i32


class Operator(Bargainer):
    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup)
        self._strategy = plugins.create(setup.operator.strategy, "reserve", RESERVING)
        saved = json.loads(setup.snapshot or "{}")
        self._reserve_price: float = saved.get("reserve_price", setup.operator.reserve_price)
        if saved.get("state") is not None:
            self._strategy.state = saved["state"]
        self._quotes: dict[int, pb.Quote] = {}

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self._epoch = catalogue.epoch
        self._offered, self._sold, self._revenue = 0, 0, 0.0

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self._provider_of_block = i32(blocks.provider)

    def on_quote(self, sender: int, quote: pb.Quote) -> None:
        self._quotes[index_of(sender)] = quote

    def end_round(self) -> None:
        if not self._quotes:
            return
        quotes, self._quotes = self._quotes, {}
        self._offered += len(quotes)
        blocks = [quote.block for quote in quotes.values()]
        block = i32(b"".join(blocks))
        station = np.repeat(list(quotes), [len(packed) // 4 for packed in blocks])
        saving_s = f64(b"".join(quote.saving_s for quote in quotes.values()))
        fee = self._setup.replacement_fee * f64(b"".join(quote.churn for quote in quotes.values()))
        if (unknown := block >= len(self._provider_of_block)).any():
            for culprit in np.unique(station[unknown]).tolist():
                self.report(pb.Incident(agent=STATION + culprit, cause="it quoted for an unknown block"))
            station, block, saving_s, fee = (
                station[~unknown],
                block[~unknown],
                saving_s[~unknown],
                fee[~unknown],
            )
        self.report(
            pb.Lots(
                station=pack_i32(station),
                block=pack_i32(block),
                fee=pack_f64(fee),
                reserve_price=self._reserve_price,
            )
        )
        levels = self._setup.bid_levels
        owner = self._provider_of_block[block]
        for provider, lots in enumerate(groups(owner, owner.max(initial=-1) + 1)):
            if len(lots):
                offer = pb.Offer(
                    station=pack_i32(station[lots]),
                    block=pack_i32(block[lots]),
                    saving_s=pack_f64(saving_s[lots]),
                    fee=pack_f64(fee[lots]),
                    reserve_price=self._reserve_price,
                    tick_s=saving_s.max() / levels if levels else 0.0,
                    ascending=self._setup.ascending,
                )
                self.send((PROVIDER + provider,), offer)

    def on_awards(self, sender: int, awards: pb.Awards) -> None:
        paid = f64(awards.price) + f64(awards.fee)
        self._sold += len(paid)
        self._revenue += float(paid.sum())

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        state = None
        try:
            sales = Sales(self._epoch, self._reserve_price, self._offered, self._sold, self._revenue)
            reserve_price = float(self._strategy.reserve(sales))
            if not 0 <= reserve_price < math.inf:
                raise ValueError(f"a reserve of {reserve_price}")
            state, self._reserve_price = plugins.saved_state(self._strategy), reserve_price
        except (Exception, SystemExit) as error:
            self.report(pb.Incident(agent=self.address, cause=f"kept its reserve: {plugins.describe(error)}"))
        self.report(pb.Statement(amount=self._revenue))
        self.report(
            pb.Snapshot(state=json.dumps({"reserve_price": self._reserve_price, "state": state}).encode())
        )

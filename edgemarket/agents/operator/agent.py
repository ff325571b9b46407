"""A network operator. As a seller, it puts its stations' storage on offer at its reserve and fee."""

import json
from base64 import b64decode, b64encode
from typing import Any, NamedTuple

import numpy as np

from edgemarket import plugins
from edgemarket.agents.base import Agent
from edgemarket.agents.operator.bargainer import Bargainer
from edgemarket.agents.operator.pool import Pool
from edgemarket.agents.operator.scorer import Scorer
from edgemarket.agents.strategies import RESERVING, Sales
from edgemarket.arrays import Bools, Floats, Ints, occupied_groups, pair_keys
from edgemarket.kernels.market.leasing import HELD, LEAST_COST_PER_GB, OWN_SHARE
from edgemarket.kernels.market.lots import find_lots
from edgemarket.wire import LARGEST
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import PROVIDER, STATION, index_of

# The arrays that go from quotes to the coordinator as they are.
_PASSED_ON = ("status", "blocks", "shared_s", "fetch_share", "first_share", "fetch_bytes", "size_bytes")


class _Lots(NamedTuple):
    station: Ints
    block: Ints
    saving_s: Floats
    fee: Floats  # Empty if the quotes left out their churn.
    for_sale: Bools

    def columns(self, rows: Ints | slice) -> dict[str, Any]:
        """The columns that both providers and the coordinator are sent."""
        station, block, fee = self.station[rows], self.block[rows], self.fee[rows] if len(self.fee) else ()
        return {"station": station, "block": block, "fee": fee}


def _lots_in(quotes: dict[int, pb.Quote]) -> tuple[Ints, Ints]:
    """Each one's station and block."""
    station = np.repeat(np.array(list(quotes), np.int64), pb.Quote.lengths(quotes.values(), "block"))
    return station, pb.Quote.joined(quotes.values()).block


class Operator(Agent):
    def __init__(self, setup: pb.AgentSetup) -> None:
        super().__init__(setup.address)
        self._setup = setup.operator
        saved = json.loads(setup.snapshot or "{}")
        self._pool: Pool | Scorer | None = None
        if setup.operator.HasField("learning"):
            kind = Scorer if setup.operator.HasField("scoring") else Pool
            self._pool = kind(setup.operator, b64decode(saved.get("pool", "")), self.outbox)
        self.fit(Bargainer(setup, self.outbox), self._pool)
        self._strategy = plugins.create(setup.operator.strategy, "reserve", RESERVING, saved.get("state"))
        self._reserve_price: float = saved.get("reserve_price", setup.operator.reserve_price)
        self._epoch, self._offered, self._sold, self._revenue = 0, 0, 0, 0.0
        self._provider_of_content: Ints = np.zeros(0, np.int64)
        self._provider_of_block, self._blocks_for_sale = self._provider_of_content, 0
        self._whole_caches = False
        # If some of the last lots were bundles: each lot's station, first block and number of blocks.
        self._bundles: tuple[Ints, Ints, Ints] | None = None
        self._quotes: dict[int, pb.Quote] = {}

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self._epoch, self._offered, self._sold, self._revenue = catalogue.epoch, 0, 0, 0.0
        self._provider_of_content = catalogue.provider

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self._provider_of_block, self._bundles = blocks.provider, None
        self._blocks_for_sale, self._whole_caches = len(self._provider_of_block), blocks.standing
        if blocks.standing:  # What is on no ribbon can still win a place by its credit.
            self._provider_of_block = self._provider_of_content[blocks.content]
            self.outbox.report(pb.Ready())

    def on_quote(self, sender: int, quote: pb.Quote) -> None:
        if not self._quotes:
            self.outbox.later.append(self._offer_lots)
        self._quotes[index_of(sender)] = quote

    def _offer_lots(self) -> None:
        quotes = self._believable(self._quotes)
        self._quotes = {}
        station, block = _lots_in(quotes)
        fee = self._setup.replacement_fee * pb.Quote.joined(quotes.values()).churn
        saving_s = pb.Quote.joined(quotes.values()).saving_s
        lots = _Lots(station, block, saving_s, fee, for_sale=block < self._blocks_for_sale)
        listing = pb.Lots(**lots.columns(slice(None)), reserve_price=self._reserve_price)
        if self._whole_caches:
            lots = self._credit(lots, quotes, listing)
        else:
            self._offered += len(quotes)
        self.outbox.report(listing)
        levels, blocks = self._setup.bid_levels, listing.blocks
        tick_s = lots.saving_s.max(initial=0) / levels if levels else 0.0
        for provider, rows in occupied_groups(np.where(lots.for_sale, self._provider_of_block[block], -1)):
            offer = pb.Offer(
                **lots.columns(rows),
                saving_s=lots.saving_s[rows],
                reserve_price=self._reserve_price,
                tick_s=tick_s,
                ascending=self._setup.ascending,
                whole_caches=self._whole_caches,
                blocks=blocks[rows] if len(blocks) else (),
            )
            self.outbox.send((PROVIDER + provider,), offer)

    def _believable(self, quotes: dict[int, pb.Quote]) -> dict[int, pb.Quote]:
        """A station's mistake must not pass for its operator's."""
        station, block = _lots_in(quotes)
        unknown = station[block >= len(self._provider_of_block)]
        culprits = dict.fromkeys(unknown.tolist(), "it quoted for an unknown block")
        if self._whole_caches:
            unsorted = station[np.diff(pair_keys(station, block), prepend=-1) <= 0]
            culprits |= dict.fromkeys(unsorted.tolist(), "its quote repeats a block or is out of order")
            for sender, quote in quotes.items():
                if len(quote.status) != len(quote.block) or len(quote.provider_load) != self._setup.providers:
                    culprits[sender] = "its quote is incomplete"
                elif quote.allowance_bytes < 0:
                    culprits[sender] = "its allowance is negative"
        for culprit, cause in culprits.items():
            self.outbox.blame(STATION + culprit, cause)
        return {sender: quote for sender, quote in quotes.items() if sender not in culprits}

    def _credit(self, lots: _Lots, quotes: dict[int, pb.Quote], listing: pb.Lots) -> _Lots:
        """Offer a provider only what its own users save. The relief to others and to backhaul is a credit."""
        sellers, row = np.unique(lots.station, return_inverse=True)
        rows = pb.Quote.lengths(quotes.values(), "block")
        for name in filter(pb.Quote.joined(quotes.values()).HasField, _PASSED_ON):
            setattr(listing, name, pb.Quote.column(quotes.values(), name, rows))
        cost_per_gb = max(self._setup.backhaul_cost_per_gb, LEAST_COST_PER_GB)
        listing.spared_cost = cost_per_gb * pb.Quote.joined(quotes.values()).spared_gb
        listing.allowance_bytes = [quotes[seller].allowance_bytes for seller in sellers.tolist()]
        listing.provider_load = pb.Quote.joined(quotes[seller] for seller in sellers.tolist()).provider_load
        load = listing.provider_load.reshape(-1, self._setup.providers)
        others_load = np.minimum(load.sum(axis=1, keepdims=True) - load, 1.0)
        credit_s = lots.saving_s * others_load[row, self._provider_of_block[lots.block]]
        listing.saving_s, listing.credit_s = lots.saving_s - credit_s, credit_s
        status = listing.status
        blocks = np.maximum(pb.Lots.column([listing], "blocks", [len(status)]), 1)
        self._offered = int(blocks[status == HELD].sum())
        self._bundles = (lots.station, lots.block, blocks) if listing.HasField("blocks") else None
        return lots._replace(saving_s=lots.saving_s - credit_s, for_sale=lots.for_sale & (status < OWN_SHARE))

    def on_awards(self, sender: int, awards: pb.Awards) -> None:
        paid = awards.price + awards.fee
        if self._bundles:
            station, block, blocks = self._bundles
            self._sold += int(blocks[find_lots(station, block, awards.station, awards.block)].sum())
        else:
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
        statement = pb.Statement(amount=self._revenue)
        saved = {"reserve_price": self._reserve_price, "state": state}
        if self._pool:
            statement.MergeFrom(self._pool.lessons())
            saved["pool"] = b64encode(self._pool.snapshot()).decode()
        self.outbox.report(statement)
        self.outbox.report(pb.Snapshot(state=json.dumps(saved).encode()))

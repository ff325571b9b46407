"""Operators and providers in a run with shards.

A delegate does its party's work for one shard's lots, and remembers nothing. The party itself, its principal, does what
needs the whole picture: an operator sets its reserve and pools its counts. A provider with a built-in strategy that
looks at each lot alone needs no principal. Any other provider stays one agent, and is sent just the messages that it
would get with no shards.
"""

from typing import Any

import numpy as np

from edgemarket.agents.base import Agent
from edgemarket.agents.operator.agent import Operator
from edgemarket.agents.provider import Provider
from edgemarket.arrays import Ints
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import PRINCIPAL, PROVIDER, ROOT, SHARD, index_of


class OperatorPrincipal(Operator):
    def __init__(self, setup: pb.AgentSetup) -> None:
        super().__init__(setup)
        self._shards = tuple((SHARD + setup.operator.shards).tolist())
        self._offers: dict[int, list[pb.Offer]] = {}  # By provider.

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        super().on_catalogue(sender, catalogue)
        self.outbox.send(self._shards, pb.Reserve(price=self._reserve_price))

    def on_offer(self, sender: int, offer: pb.Offer) -> None:
        if not self._offers:
            self.outbox.later.append(self._pass_offers_on)
        self._offers.setdefault(offer.provider, []).append(offer)

    def _pass_offers_on(self) -> None:
        for provider, offers in sorted(self._offers.items()):
            every, rows = pb.Offer.joined(offers), pb.Offer.lengths(offers, "station")
            order, names = np.argsort(every.station, kind="stable"), filter(every.HasField, every.arrays())
            columns: dict[str, Any] = {name: pb.Offer.column(offers, name, rows)[order] for name in names}
            offer = pb.Offer(
                **columns,
                reserve_price=self._reserve_price,
                tick_s=max(one.tick_s for one in offers),
                whole_caches=offers[0].whole_caches,
            )
            self.outbox.send((PROVIDER + provider,), offer)
        self._offers = {}

    def on_sales_report(self, sender: int, report: pb.SalesReport) -> None:
        self._offered += report.offered
        self._sold += report.sold
        self._revenue += report.revenue


class OperatorDelegate(Operator):
    def on_reserve(self, sender: int, reserve: pb.Reserve) -> None:
        self._reserve_price = reserve.price

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        report = pb.SalesReport(offered=self._offered, sold=self._sold, revenue=self._revenue)
        self.outbox.send((PRINCIPAL + index_of(self.address),), report)


class ProviderDelegate(Provider):
    """It has nothing to remember, so it settles without a snapshot."""

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self.outbox.report(pb.Statement(amount=self._spent, value=self._value_won))


class ProviderRelay(Agent):
    """Stands in a shard for a provider that has no delegates."""

    def __init__(self, address: int, station: Ints) -> None:
        """`station` is each one's number in the whole network."""
        super().__init__(address)
        self._station = station
        self.ribbon = pb.Ribbon()  # As the provider gave it to the root.

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        """It opens the conversation."""

    def on_call_ribbons(self, sender: int, call: pb.CallRibbons) -> None:
        self.outbox.report(self.ribbon)

    def on_offer(self, sender: int, offer: pb.Offer) -> None:
        self._pass_on(PRINCIPAL + index_of(sender), offer)

    def on_awards(self, sender: int, awards: pb.Awards) -> None:
        self._pass_on(ROOT, awards)

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        """The root settles with the provider itself."""

    def _pass_on(self, recipient: int, lots: pb.Offer | pb.Awards) -> None:
        lots = lots.copy()
        lots.station, lots.provider = self._station[lots.station], index_of(self.address)
        self.outbox.send((recipient,), lots)

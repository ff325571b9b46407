"""Selling storage: one slot of every station at a time, in all districts at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, occupied_groups
from edgemarket.coordinator.market.clearing import LotBook, Sale, ascending_sale, sealed_sale
from edgemarket.coordinator.rounds import Roster, Rounds, addressed, replies
from edgemarket.kernels.market.ribbon import Pieces, cut
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, PROVIDER, STATION, Post, index_of

_WINNERS_A_MESSAGE = 24  # One each would keep the coordinator busy; one for all would make traffic quadratic.


@dataclass(frozen=True)
class AuctionTerms:
    block_bytes: int
    slots: Ints  # By station.
    district: Ints
    ascending: bool
    size_bytes: Ints  # By listed content.
    provider: Ints
    largest_block_bytes: int  # The rest is for leases of whole caches.
    district_size: int | None
    bundles: bool  # A large cache may quote them.
    unsold_stays_empty: Bools  # By station.


class Trades(NamedTuple):
    station: Ints
    provider: Ints
    block: Ints
    bid: Floats
    price: Floats
    fee: Floats
    auction: Ints

    @staticmethod
    def joined(auctions: "list[Trades]") -> "Trades":
        numbers, amounts = np.empty(0, np.int64), np.empty(0)  # So that even no trades have types.
        typed = Trades(numbers, numbers, numbers, amounts, amounts, amounts, numbers)
        return Trades._make(map(np.concatenate, zip(typed, *auctions, strict=True)))


class Auctioneer:
    def __init__(self, roster: Roster, terms: AuctionTerms, incidents: list[pb.Incident]) -> None:
        self._roster, self._terms, self._incidents = roster, terms, incidents
        self._owner: Ints = np.empty(0, np.int64)  # Each block's provider.
        self.trades: list[Trades] = []

    def announce_blocks(self, per_byte: bool) -> Rounds[pb.Blocks]:
        """Collect the providers' ribbons, and tell everyone how they cut."""
        roster, terms = self._roster, self._terms
        call = pb.CallRibbons(per_byte=per_byte)
        ribbons, _ = yield from collect_ribbons(roster, terms, call, self._incidents)
        pieces, block, self._owner = cut(ribbons, terms.size_bytes, terms.block_bytes)
        blocks = blocks_message(pieces, block, self._owner)
        yield [Post(roster.to_operators + roster.to_stations, blocks)]
        return blocks

    def sell_slot(self, number: int) -> Rounds[None]:
        """Auction slot `number` of every station that has one."""
        roster, terms = self._roster, self._terms
        sellers = np.flatnonzero(terms.slots > number)
        depth = np.bincount(terms.district[sellers]).max(initial=0) + 1
        yield [Post(addressed(STATION, sellers), pb.CallQuotes(depth=depth))]
        inbox = yield []
        lots = replies(inbox, pb.Lots, roster.operators_of(sellers))
        book = LotBook.of(lots, roster, terms.district, self._owner, self._incidents)
        sale = yield from (ascending_sale if terms.ascending else sealed_sale)(book)
        yield self._award(book, sale)

    def _award(self, book: LotBook, sale: Sale) -> list[Post]:
        station, block = book.station[sale.lot], book.block[sale.lot]
        auction = np.full(len(station), len(self.trades))
        trades = Trades(station, self._owner[block], block, sale.bid, sale.price, book.fee[sale.lot], auction)
        self.trades.append(trades)
        return [*_orders_to_store(trades, self._roster), *awards(trades, self._roster)]


def collect_ribbons(
    roster: Roster, terms: AuctionTerms, call: pb.CallRibbons, incidents: list[pb.Incident]
) -> Rounds[tuple[list[Ints], Floats]]:
    """Each provider's ribbon, and its spending limit."""
    inbox = yield [Post(roster.to_providers, call)]
    ribbons, limits = [np.empty(0, np.int64)] * roster.provider_count, np.full(roster.provider_count, np.inf)
    for sender, ribbon in replies(inbox, pb.Ribbon, roster.to_providers).items():
        if ribbon.HasField("spending_limit"):
            limits[index_of(sender)] = max(ribbon.spending_limit, 0.0)
        contents = ribbon.contents
        own = np.isin(contents, np.flatnonzero(terms.provider == index_of(sender)))
        if own.all() and np.bincount(contents).max(initial=0) <= 1:
            ribbons[index_of(sender)] = contents
        else:
            cause = "its ribbon was refused: it repeats a content or names another's"
            incidents.append(pb.Incident(agent=sender, cause=cause))
    return ribbons, limits


def blocks_message(pieces: Pieces, block: Ints, owner: Ints) -> pb.Blocks:
    return pb.Blocks(
        content=pieces.content,
        start_byte=pieces.start_byte,
        end_byte=pieces.end_byte,
        block=block,
        provider=owner,
    )


def _orders_to_store(trades: Trades, roster: Roster) -> Iterator[Post]:
    """No message names two operators' sales."""
    for _, rows in occupied_groups(roster.operator_of[trades.station]):
        for start in range(0, len(rows), _WINNERS_A_MESSAGE):
            some = rows[start : start + _WINNERS_A_MESSAGE]
            store = pb.Store(station=trades.station[some], block=trades.block[some])
            yield Post(addressed(STATION, trades.station[some]), store)


def awards(trades: Trades, roster: Roster, saved_s: Floats | None = None) -> Iterator[Post]:
    """To each provider and each operator, its own trades."""
    for role, party in ((PROVIDER, trades.provider), (OPERATOR, roster.operator_of[trades.station])):
        for index, rows in occupied_groups(party):
            own = pb.Awards(
                station=trades.station[rows],
                block=trades.block[rows],
                price=trades.price[rows],
                fee=trades.fee[rows],
                saved_s=() if saved_s is None or role == OPERATOR else saved_s[rows],
            )
            yield Post((role + index,), own)

"""From the operators' lots to winners and prices, by sealed bids or by rising prices."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.coordinator.communicator import Communicator
from edgemarket.coordinator.rounds import NoValidAnswer, Roster, Rounds, addressed, replies
from edgemarket.kernels.market import ascending
from edgemarket.kernels.market.auction import clear_districts
from edgemarket.kernels.market.lots import find_lots, ordered_by
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import PROVIDER, Letter, Post, index_of

Answer = TypeVar("Answer", pb.Bids, pb.Wants)

_MOST_RISES = 100_000  # Honest bidders end far sooner; this stops one that never gives way.


@dataclass(frozen=True)
class LotBook:
    """The lots of one auction."""

    station: Ints
    block: Ints
    provider: Ints
    fee: Floats
    reserve_price: Floats  # These two are by station.
    district: Ints
    incidents: list[pb.Incident]
    shards: Communicator

    @classmethod
    def of(
        cls,
        lots: dict[int, pb.Lots],
        roster: Roster,
        district: Ints,
        owner: Ints,
        incidents: list[pb.Incident],
    ) -> "LotBook":
        reserve_price = np.zeros(len(district))
        for sender, offered in lots.items():
            station, block = offered.station, offered.block
            if block.max(initial=-1) >= len(owner) or (roster.operator_of[station] != index_of(sender)).any():
                raise NoValidAnswer([sender], "it offered a slot or block that is not its to offer")
            reserve_price[station] = offered.reserve_price
        every = pb.Lots.joined(lots.values())
        station, block = every.station, every.block
        fee = pb.Lots.column(lots.values(), "fee", pb.Lots.lengths(lots.values(), "block"))
        return cls(station, block, owner[block], fee, reserve_price, district, incidents, roster.shards)

    def match(self, kind: type[Answer], answers: dict[int, Answer]) -> Ints:
        """The lots that the answers name, in turn. A provider that names any but its own is struck from `answers`."""
        sender = np.repeat(np.array(list(answers), np.int64), kind.lengths(answers.values(), "station"))
        named = kind.joined(answers.values())
        lot = find_lots(self.station, self.block, named.station, named.block)
        wrong = (lot < 0) | (np.append(self.provider, -1)[lot] + PROVIDER != sender)
        if not wrong.any():
            return lot
        for culprit in np.unique(sender[wrong]).tolist():
            self.incidents.append(
                pb.Incident(agent=culprit, cause="lost its turn: a bid for an unknown slot")
            )
            del answers[culprit]
        return self.match(kind, answers)

    def prices(self, stations: Ints, price: Floats) -> pb.Prices:
        district = self.district[stations]
        return pb.Prices(station=stations, district=district, price=price[stations])

    def rises(self, inbox: list[Letter]) -> Floats:
        """By station: the least rise that any provider names for its district, or 0."""
        rise = np.full(self.district.max() + 2, np.inf)
        for answer in replies(inbox, pb.Rise).values():
            np.minimum.at(rise, np.minimum(answer.district, len(rise) - 1), answer.amount)
        return np.where(np.isfinite(rise), rise, 0.0)[self.district]


class Sale(NamedTuple):
    """The lots that were sold, by station."""

    lot: Ints
    bid: Floats
    price: Floats


def within_bid(price: Floats, fee: Floats, bid: Floats) -> Floats:
    """Adding the fee back to a price can round up past the bid."""
    return np.where(price + fee > bid, np.nextafter(price, 0), price)


def sealed_bids(book: LotBook) -> Rounds[tuple[Ints, Floats]]:
    """Lots, and the amounts bid for them."""
    bids = replies((yield []), pb.Bids)
    bids = dict(sorted((bids | (yield from book.shards.relayed_bids())).items()))
    return book.match(pb.Bids, bids), pb.Bids.joined(bids.values()).amount


def sealed_sale(book: LotBook) -> Rounds[Sale]:
    lot, amount = yield from sealed_bids(book)
    order = ordered_by(book.district[book.station[lot]])
    lot, amount = lot[order], amount[order]
    won, price = clear_districts(
        book.district, book.reserve_price, book.station[lot], book.block[lot], amount - book.fee[lot]
    )
    price, won = price[won >= 0], won[won >= 0]
    return Sale(lot[won], amount[won], within_bid(price, book.fee[lot[won]], amount[won]))


def clock_bids(book: LotBook, offered: Bools) -> Rounds[tuple[Ints, Floats]]:
    """Like `sealed_bids`, from the prices at which lots drop out as each station's rises."""
    bidders = addressed(PROVIDER, np.unique(book.provider[offered]))
    price, last_wanted_at = book.reserve_price.copy(), np.zeros(len(book.block))
    stations = np.unique(book.station)
    ask = Post(bidders, pb.AskRise(station=stations))
    yield []  # The providers value their offers.
    for _ in range(_MOST_RISES):
        inbox = yield [Post(bidders, book.prices(stations, price)), ask]
        lot = book.match(pb.Wants, replies(inbox, pb.Wants))
        last_wanted_at[lot] = price[book.station[lot]]
        rise = book.rises(inbox)
        if not rise.any():
            break
        price += rise
    yield from book.shards.barrier()
    lot = np.flatnonzero(last_wanted_at > book.reserve_price[book.station])
    return lot, last_wanted_at[lot] + book.fee[lot]


def ascending_sale(book: LotBook) -> Rounds[Sale]:
    """Nobody reveals a value, so a winner's bid on record is just what it agreed to pay."""
    bidders = addressed(PROVIDER, np.unique(book.provider))
    slots = np.unique(book.station)
    price = book.reserve_price.copy()
    yield []  # The providers value their offers.
    for rises_left in reversed(range(_MOST_RISES)):
        wants = replies((yield [Post(bidders, book.prices(slots, price))]), pb.Wants)
        lot = book.match(pb.Wants, wants)
        keen = pb.Wants.joined(wants.values()).keen > 0
        station, block = book.station[lot], book.block[lot]
        rising = ascending.over_demanded(book.district, station[keen], block[keen])
        if not rising.any() or not rises_left:
            break
        inbox = yield [Post(bidders, pb.AskRise(station=np.flatnonzero(rising)))]
        rise = book.rises(inbox) * rising
        if not rise.any():
            break
        price += rise
    yield from book.shards.barrier()
    # At clearing prices one matching serves every keen bidder and sells every slot above its reserve.
    weight = np.add(keen, (price > book.reserve_price)[station], dtype=np.float64)
    won = ascending.best_matching(book.district, station, block, weight)
    sold = lot[won[won >= 0]]
    return Sale(sold, price[won >= 0] + book.fee[sold], price[won >= 0])

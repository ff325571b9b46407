"""One auction of whole caches: from the operators' lots and the providers' bids to caches and trades."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Bools, Floats, Ints, pair_keys, sum_by
from edgemarket.coordinator.communicator import Communicator, ShardCommunicator
from edgemarket.coordinator.market.borders import taken_across
from edgemarket.coordinator.market.clearing import LotBook, clock_bids, sealed_bids, within_bid
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import LinkFacts, NoValidAnswer, Rounds, addressed, replies
from edgemarket.kernels.market import leasing, vcg
from edgemarket.kernels.market.lots import ordered_by
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import untouched_zeros
from edgemarket.wire.mail import STATION, Letter, Post


class BlockTable(NamedTuple):
    """The epoch's blocks."""

    size_bytes: Ints
    provider: Ints
    for_sale: int  # The first so many.


@dataclass(frozen=True)
class Leases:
    """An auction's lots, by station, with their bids."""

    lot_table: leasing.LotTable
    lots: vcg.Lots
    bid: Floats
    provider_load: Floats
    fetch_share: Floats  # These two are as in a `Quote`.
    first_share: Floats
    is_bundle: Bools
    limits: Floats | None = None  # By provider, if prices are to be cut to these.

    @cached_property
    def scores(self) -> vcg.Scores:
        return vcg.scores(self.lots, self.bid, self.provider_load)

    @property
    def net_score(self) -> Floats:
        """Less the cost of the fetch."""
        return self.scores.total * (1 - self.fetch_share) if self.fetch_share.any() else self.scores.total

    @property
    def first_score(self) -> Floats:
        """The part for being a hub's only copy."""
        return self.scores.total * np.minimum(self.first_share, 1.0)

    def with_bids(self, bid: Floats) -> "Leases":
        """A bid counts only above the reserve and the fee."""
        lots = self.lots
        return replace(self, bid=np.where(lots.offered & (bid - lots.fee > lots.reserve_price), bid, 0.0))

    def paced(self, multiplier: Floats) -> "Leases":
        """With each provider's bids scaled."""
        return self if (multiplier == 1).all() else self.with_bids(self.bid * multiplier[self.lots.provider])

    def without_unsold(self) -> "Leases":
        """As if the lots that must be bought, and have no bid, were not held and could not be."""
        unsold = self.lots.must_be_bought & (self.bid == 0)
        if not unsold.any():
            return self
        held, settled = self.lot_table.held & ~unsold, self.lot_table.settled | unsold
        worthless = {
            name: getattr(self.lots, name) * ~unsold for name in ("saving_s", "credit_s", "spared_cost")
        }
        lot_table = self.lot_table._replace(held=held, settled=settled)
        return replace(self, lot_table=lot_table, lots=self.lots._replace(**worthless))

    def overlapping(self) -> leasing.LotTable:
        """As if all of a provider's bundles were one block, since any two might have blocks in common."""
        block = self.lot_table.block
        if self.is_bundle.any():
            block = np.where(self.is_bundle, block.max() + 1 + self.lots.provider, block)
        return self.lot_table._replace(block=block)

    def names(self) -> Ints:
        """The same, in numbers that do not depend on which lots a shard has."""
        return np.where(self.is_bundle, -1 - self.lots.provider, self.lot_table.block)

    def gains(self, chosen: Bools) -> tuple[float, int]:
        """Their sum over stations, and how many those are.

        Each is a share of the station's own score, so that an overloaded one does not drown the rest.
        """
        station, score, count = self.lots.station, self.net_score, len(self.lot_table.cache_bytes)
        before, after = (sum_by(station[held], score[held], count) for held in (self.lot_table.held, chosen))
        most = np.maximum(np.abs(before), np.abs(after))
        return float((np.abs(after - before)[most > 0] / most[most > 0]).sum()), int((most > 0).sum())

    def without_allowances(self) -> leasing.LotTable:
        lot_table = self.overlapping()
        return lot_table._replace(
            allowance_bytes=np.full_like(lot_table.allowance_bytes, np.iinfo(np.int64).max)
        )

    def restock(self, chosen: Bools) -> Iterator[Post]:
        first, block, held = self.lot_table.first, self.lot_table.block, self.lot_table.held
        added, removed = chosen & ~held, held & ~chosen
        for station in np.unique(self.lots.station[chosen != held]).tolist():
            own = slice(first[station], first[station + 1])
            order = pb.Restock(added=block[own][added[own]], removed=block[own][removed[own]])
            yield Post((STATION + station,), order)

    def moves(self, chosen: Bools) -> Ints:
        """The keys of the lots that enter or leave."""
        moved = np.flatnonzero(chosen != self.lot_table.held)
        return pair_keys(self.lots.station[moved], self.lot_table.block[moved])

    def trades(self, chosen: Bools, auction: int, nearest: Ints, shards: Communicator) -> Rounds[Trades]:
        lots, lot_table, taken_elsewhere = self.lots, self.lot_table._replace(held=chosen), {}
        sale = lot_table, lots, self.scores, self.bid, nearest
        if isinstance(shards, ShardCommunicator):
            here = vcg.replacements(*sale, shards.on_border)
            taken_elsewhere = yield from taken_across(shards, lot_table, lot_table.block, nearest, here)
        price = vcg.prices(*sale, taken_elsewhere)
        sold = np.flatnonzero(price >= 0)
        names = lots.station[sold], lots.provider[sold], self.lot_table.block[sold]
        bid, fee = self.bid[sold], lots.fee[sold]
        price = within_bid(price[sold], fee, bid)
        if self.limits is not None:
            price = yield from _cut_to(
                self.limits, lots.provider[sold], price, lots.reserve_price[sold], fee, shards
            )
        return Trades(*names, bid, price, fee, np.full(len(sold), auction))


def _cut_to(
    limits: Floats, provider: Ints, price: Floats, reserve_price: Floats, fee: Floats, shards: Communicator
) -> Rounds[Floats]:
    """The prices, lowered in proportion until each provider's fit its limit, but never below the reserve."""
    extra = np.maximum(price - reserve_price, 0.0)
    sums = [sum_by(provider, amount, len(limits)) for amount in (price + fee, extra)]
    bill, most = (yield from shards.total(sums)).reshape(2, -1)
    excess = np.maximum(bill - limits, 0.0)
    return np.asarray(price - extra * (np.minimum(excess, most) / np.where(most > 0, most, 1.0))[provider])


def call_leases(planning: Planning, block_table: BlockTable, margin: float, settled: Ints) -> Rounds[Leases]:
    """`settled` has the keys of the lots that may not move."""
    terms, brief = planning.rules.terms, planning.rules.capabilities.compact_messages
    bundles = brief and terms.bundles and not planning.rules.learning
    call = pb.CallLeases(margin=margin, bundles=bundles, brief=brief)
    yield [Post(addressed(STATION, planning.roster.sellers), call)]
    return (yield from collect_bids(planning, block_table, settled))


def collect_bids(planning: Planning, block_table: BlockTable, settled: Ints) -> Rounds[Leases]:
    """Start once the stations have quoted."""
    book, order, unbid = _read_listings(planning, (yield []), block_table, settled)
    lots, offered = unbid.lots, np.empty(len(order), bool)
    offered[order] = lots.offered
    lot, amount = (
        yield from clock_bids(book, offered) if planning.rules.terms.ascending else sealed_bids(book)
    )
    del book  # A large network has millions of lots.
    bid = np.zeros(len(order))
    bid[lot] = amount
    return unbid.with_bids(bid[order])


def _read_listings(
    planning: Planning, inbox: list[Letter], block_table: BlockTable, settled: Ints
) -> tuple[LotBook, Ints, Leases]:
    """The lots as they were listed, their order by station, and the lots in that order with no bids yet."""
    roster = planning.roster
    stations = np.arange(len(roster.operator_of))
    listings = replies(inbox, pb.Lots, roster.operators_of(roster.sellers))
    book = LotBook.of(listings, roster, stations, block_table.provider, planning.incidents)
    provider_load, allowance_bytes = _by_station(
        listings, roster.sellers, len(stations), roster.provider_count
    )
    order, rows = ordered_by(book.station), pb.Lots.lengths(listings.values(), "block")

    def column(name: str) -> NDArray[Any]:
        """By station. Most are 0 throughout in some scenarios, and then take no memory."""
        values = pb.Lots.column(listings.values(), name, rows)
        return values[order] if values.any() else untouched_zeros(len(order), values.dtype)

    station, block, status = book.station[order], book.block[order], column("status")
    offered = (block < block_table.for_sale) & (status < leasing.OWN_SHARE)
    reserve_price = book.reserve_price[station] * np.maximum(column("blocks"), 1)
    savings = map(column, ("saving_s", "credit_s", "shared_s", "spared_cost"))
    must_be_bought = planning.rules.terms.unsold_stays_empty[station] & (status < leasing.OWN_SHARE)
    lots = vcg.Lots._make(
        (
            station,
            block_table.provider[block],
            *savings,
            column("fee"),
            reserve_price if reserve_price.any() else untouched_zeros(len(order)),
            offered,
            must_be_bought,
        )
    )
    bundle_bytes = column("size_bytes")
    lot_table = leasing.LotTable(
        first=np.searchsorted(station, np.arange(len(stations) + 1)),
        cache_bytes=roster.cache_bytes,
        allowance_bytes=allowance_bytes,
        block=block,
        pool=_pools(roster.links, station, block),
        size_bytes=np.where(bundle_bytes, bundle_bytes, block_table.size_bytes[block]),
        fetch_bytes=column("fetch_bytes"),
        held=status & leasing.HELD > 0,
        own_share=status >= leasing.OWN_SHARE,
        settled=np.isin(pair_keys(station, block), settled) if len(settled) else np.zeros(len(block), bool),
    )
    shares = column("fetch_share"), column("first_share")
    return (
        book,
        order,
        Leases(lot_table, lots, np.zeros(len(order)), provider_load, *shares, bundle_bytes > 0),
    )


def _pools(links: LinkFacts | None, station: Ints, block: Ints) -> Ints:
    if links is None or links.peer_group is None:
        return np.arange(len(block))
    return np.unique(pair_keys(links.peer_group[station], block), return_inverse=True)[1]


def _by_station(
    listings: dict[int, pb.Lots], sellers: Ints, stations: int, providers: int
) -> tuple[Floats, Ints]:
    """Each station's load by provider, and its allowance. Also checks that each operator's lots are whole."""
    load, allowance_bytes = np.zeros((stations, providers)), np.zeros(stations, np.int64)
    for sender, listing in listings.items():
        station, rows, allowed = (listing.station, listing.provider_load, listing.allowance_bytes)
        quoting = np.unique(station)
        lengths = len(listing.status), len(rows), len(allowed)
        whole = lengths == (len(station), len(quoting) * providers, len(quoting))
        in_order = (np.diff(pair_keys(station, listing.block)) > 0).all()
        if not (whole and in_order and np.isin(quoting, sellers).all()):
            raise NoValidAnswer([sender], "its lots are incomplete, out of order or not asked for")
        load[quoting], allowance_bytes[quoting] = rows.reshape(-1, providers), allowed
    return load, allowance_bytes

"""The things a station could cache, with what its users ask of each.

The stations of a host derive these tables once from the messages that they share. Nobody writes to them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgemarket.arrays import Floats, Ints, are_among, sum_by
from edgemarket.kernels.delay.serving import totals_by
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb


def blend(amounts: Floats, table: Floats, columns: Ints | slice = slice(None)) -> Floats:
    """The sum of some columns' rows, each times its amount. Most amounts are 0, and their rows are not read."""
    total = np.zeros(table.shape[1] if isinstance(columns, slice) else len(columns))
    for row in amounts.nonzero()[0]:
        total += amounts[row] * table[row][columns]
    return total


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The epoch's contents. Tables have a row for each taste."""

    content: Ints
    size_bytes: Ints
    provider: Ints
    popularity: Floats
    share: Floats
    provider_share: Floats  # These two include the contents that are not listed.
    provider_bits: Floats
    tail_share: Floats

    @cached_property
    def request_bits(self) -> Floats:
        """The mean, by taste."""
        return np.asarray(self.provider_bits.sum(axis=1))


@dataclass(frozen=True)
class Items:
    """Contents, blocks or pieces. Each is one or more pieces of contents, and a cache holds it whole or not at all."""

    shortlist: Shortlist
    pieces: Pieces
    item_of_piece: Ints
    count: int
    for_sale: int = 0  # The first items are blocks.

    @cached_property
    def size_bytes(self) -> Ints:
        return sum_by(self.item_of_piece, self.pieces.size_bytes, self.count).astype(np.int64)

    @cached_property
    def zeros(self) -> Floats:
        return np.zeros(self.count)

    @cached_property
    def least_bytes(self) -> float:
        return float(self.size_bytes.min()) if self.count else np.inf

    @cached_property
    def mean_bytes(self) -> float:
        return float(self.size_bytes.mean()) if self.count else np.inf

    @cached_property
    def provider(self) -> Ints:
        provider = np.empty(self.count, np.int64)
        provider[self.item_of_piece] = self.shortlist.provider[self.pieces.content]
        return provider

    @cached_property
    def share(self) -> Floats:
        """Of a taste's requests; a request counts toward a piece by its part of the content."""
        return self._per_item(self.pieces.size_bytes / self.shortlist.size_bytes[self.pieces.content])

    @cached_property
    def bits(self) -> Floats:
        """Per request of a taste."""
        return self._per_item(8.0 * self.pieces.size_bytes)

    @cached_property
    def requests_per_bit(self) -> Floats:
        part = self.pieces.size_bytes / self.shortlist.size_bytes[self.pieces.content]
        return sum_by(self.item_of_piece, part, self.count) / (8.0 * self.size_bytes)

    @cached_property
    def split(self) -> "Items":
        """The same bytes with every piece an item."""
        count = len(self.item_of_piece)
        return Items(self.shortlist, self.pieces, np.arange(count), count)

    @cached_property
    def in_catalogue(self) -> Pieces:
        """The pieces under their contents' lasting numbers."""
        return replace(self.pieces, content=self.shortlist.content[self.pieces.content])

    def overlap_with(self, other: Pieces) -> tuple[Ints, Ints]:
        """The pieces of the contents that `other` has some of, and how many of their bytes it has."""
        piece = are_among(self.in_catalogue.content, other.content).nonzero()[0]
        return piece, self.in_catalogue[piece].bytes_within(other)

    def _per_item(self, amount: Floats) -> Floats:
        by_piece = self.shortlist.share[:, self.pieces.content] * amount
        return totals_by(self.item_of_piece, by_piece, self.count)


def whole_contents(tastes: pb.Tastes, catalogue: pb.Catalogue) -> Items:
    content, size_bytes, provider = catalogue.content, catalogue.size_bytes, catalogue.provider
    share = tastes.share.reshape(tastes.rows, len(size_bytes))
    tail_share = tastes.tail_share.reshape(tastes.rows, -1)
    providers = tail_share.shape[1]
    tail_bytes = tastes.tail_bytes.reshape(-1, providers)
    shortlist = Shortlist(
        content=content,
        size_bytes=size_bytes,
        provider=provider,
        popularity=catalogue.popularity,
        share=share,
        provider_share=totals_by(provider, share, providers) + tail_share,
        provider_bits=8 * (totals_by(provider, share * size_bytes, providers) + tail_bytes),
        tail_share=tail_share.sum(axis=1),
    )
    return Items(shortlist, Pieces.whole(size_bytes), np.arange(len(size_bytes)), len(size_bytes))


def in_blocks(blocks: pb.Blocks, shortlist: Shortlist) -> Items:
    content, block = blocks.content, blocks.block
    if not len(block):
        pieces = Pieces(content, np.zeros_like(content), shortlist.size_bytes[content])
        return Items(shortlist, pieces, np.arange(len(content)), len(content))
    pieces = Pieces(content, blocks.start_byte, blocks.end_byte)
    return Items(shortlist, pieces, block, block.max(initial=-1) + 1, len(blocks.provider))


def in_pieces(cuts: pb.Cuts, shortlist: Shortlist) -> Items:
    pieces = Pieces(cuts.content, cuts.start_byte, cuts.end_byte)
    return Items(shortlist, pieces, np.arange(len(pieces.content)), len(pieces.content))

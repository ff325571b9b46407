"""Ranges of bytes within contents: ribbons cut into blocks, and what a cache holds."""

from dataclasses import dataclass

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.jit import inlined, kernel

_ROOM = 2**40  # Lays contents end to end on one axis; the readers refuse any larger than this.


@dataclass(frozen=True)
class Pieces:
    """Ranges that do not overlap."""

    content: Ints
    start_byte: Ints
    end_byte: Ints

    @classmethod
    def whole(cls, size_bytes: Ints) -> "Pieces":
        return cls(np.arange(len(size_bytes)), np.zeros_like(size_bytes), size_bytes)

    @property
    def size_bytes(self) -> Ints:
        return self.end_byte - self.start_byte

    @property
    def columns(self) -> tuple[Ints, Ints, Ints]:
        return self.content, self.start_byte, self.end_byte

    def __getitem__(self, chosen: Ints | Bools) -> "Pieces":
        return Pieces(self.content[chosen], self.start_byte[chosen], self.end_byte[chosen])

    def bytes_within(self, other: "Pieces") -> Ints:
        """How many bytes of each piece `other` also has. It gives ε in the auction paper's (20)."""
        return _bytes_within(*self.columns, *other.columns)

    def changes_from(self, before: "Pieces") -> Ints:
        """Four rows: each content that either has, ascending, and its bytes that are stored, new and gone."""
        return _changes(*self.columns, *before.columns)


@kernel
def _bytes_within(
    content: Ints, start: Ints, end: Ints, other: Ints, other_start: Ints, other_end: Ints
) -> Ints:
    order = _ascending(other * _ROOM + other_start)
    first_bytes, within = other[order] * _ROOM + other_start[order], np.zeros(len(content), np.int64)
    for piece in range(len(content)):
        place = np.searchsorted(first_bytes, content[piece] * _ROOM + end[piece]) - 1
        while place >= 0 and other[order[place]] == content[piece] and other_end[order[place]] > start[piece]:
            theirs, place = order[place], place - 1
            within[piece] += min(end[piece], other_end[theirs]) - max(start[piece], other_start[theirs])
    return within


@kernel
def _changes(content: Ints, start: Ints, end: Ints, old: Ints, old_start: Ints, old_end: Ints) -> Ints:
    kept, both = _bytes_within(content, start, end, old, old_start, old_end), np.concatenate((content, old))
    table, row = np.zeros((4, len(both)), np.int64), -1
    for piece in _ascending(both):
        row += row < 0 or table[0, row] != both[piece]
        table[0, row] = both[piece]
        if piece < len(content):
            table[1, row] += end[piece] - start[piece]
            table[2, row] += end[piece] - start[piece] - kept[piece]
            table[3, row] -= kept[piece]
        else:
            table[3, row] += old_end[piece - len(content)] - old_start[piece - len(content)]
    return table[:, : row + 1]


@kernel
def _ascending(numbers: Ints) -> Ints:
    return np.argsort(numbers, kind="mergesort")


def cut(ribbons: list[Ints], size_bytes: Ints, block_bytes: int) -> tuple[Pieces, Ints, Ints]:
    """Cut each provider's ribbon of contents into blocks; a ribbon's last block may be short.

    Returns the pieces, each piece's block, and each block's provider. A content on no ribbon stays whole, as a
    block numbered after those for sale.
    """
    parts: list[tuple[Ints, Ints, Ints, Ints]] = []
    owners: list[int] = []
    unoffered = np.ones(len(size_bytes), dtype=bool)
    for provider, ribbon in enumerate(ribbons):
        if not len(ribbon):
            continue
        unoffered[ribbon] = False
        edges = np.append(0, np.cumsum(size_bytes[ribbon]))
        cuts = np.union1d(edges, np.arange(0, edges[-1], block_bytes))
        within = np.searchsorted(edges, cuts[:-1], side="right") - 1
        block = len(owners) + cuts[:-1] // block_bytes
        parts.append((ribbon[within], cuts[:-1] - edges[within], cuts[1:] - edges[within], block))
        owners += [provider] * (block[-1] + 1 - len(owners))
    rest = np.flatnonzero(unoffered)
    parts.append((rest, np.zeros_like(rest), size_bytes[rest], len(owners) + np.arange(len(rest))))
    content, start, end, block = map(np.concatenate, zip(*parts, strict=True))
    return Pieces(content, start, end), block, np.array(owners, dtype=np.int64)


def cut_at(content: Ints, byte: Ints, size_bytes: Ints) -> Pieces:
    """All contents in order, with a cut at each of these bytes of these contents."""
    whole = np.arange(len(size_bytes))
    content, end = np.divmod(np.union1d(content * _ROOM + byte, whole * _ROOM + size_bytes), _ROOM)
    return Pieces(content, np.where(np.diff(content, prepend=-1), 0, np.roll(end, 1)), end)


def cut_by_content(ribbons: list[Ints], size_bytes: Ints, block_bytes: int) -> tuple[Pieces, Ints, Ints]:
    """Like `cut`, but no block spans two contents. So blocks last, however the ribbons are ordered."""
    offered = np.concatenate(ribbons)
    order = np.append(offered, np.setdiff1d(np.arange(len(size_bytes)), offered, assume_unique=True))
    count = -(-size_bytes[order] // block_bytes)
    content = np.repeat(order, count)
    block = np.arange(len(content))
    start = (block - np.repeat(count.cumsum() - count, count)) * block_bytes
    owner = np.repeat(np.arange(len(ribbons)), [len(ribbon) for ribbon in ribbons])
    pieces = Pieces(content, start, np.minimum(start + block_bytes, size_bytes[content]))
    return pieces, block, np.repeat(owner, count[: len(offered)])


@kernel
def worth_quoting(saving: Floats, churn: Floats, provider: Ints, held: Bools, depth: int) -> Ints:
    """The blocks that fewer than `depth` of their provider's others beat on both saving and churn.

    With `depth` above the number of slots on sale, the rest could neither win a slot nor set its price,
    whatever the provider's value of time.
    """
    kept, count, first = np.empty(len(provider), np.int64), 0, 0
    while first < len(provider):
        last = first
        while last < len(provider) and provider[last] == provider[first]:
            last += 1
        count += _contenders(saving, churn, held, first, last, depth, kept[count:])
        first = last
    return kept[:count]


@kernel
def _contenders(
    saving: Floats, churn: Floats, held: Bools, first: int, last: int, depth: int, kept: Ints
) -> int:
    """Put one provider's in `kept`, and count them. Of two equal blocks the earlier beats the later."""
    count = 0
    least_saving, most_churn = np.inf, 0.0  # Among the first `depth`.
    for block in range(first, last):
        if held[block] or saving[block] <= 0:
            continue
        if count < depth:
            least_saving, most_churn = min(least_saving, saving[block]), max(most_churn, churn[block])
        else:
            # Ribbons run from the best block down, so the first few usually beat all the rest.
            outclassed = saving[block] <= least_saving and churn[block] >= most_churn
            if outclassed or _beaten_by(saving, churn, kept, count, block) >= depth:
                continue
        kept[count] = block
        count += 1
    # Later blocks may have beaten earlier ones. Beating is transitive, so those dropped need not be asked.
    place = 0
    while place < count and count > depth:
        if _beaten_by(saving, churn, kept, count, kept[place]) >= depth:
            count -= 1
            for later in range(place, count):
                kept[later] = kept[later + 1]
        else:
            place += 1
    return count


@inlined
def _beaten_by(saving: Floats, churn: Floats, rivals: Ints, count: int, block: int) -> int:
    beaten = 0
    for place in range(count):
        rival = rivals[place]
        as_good = (saving[rival] >= saving[block]) & (churn[rival] <= churn[block])
        beaten += as_good & (
            (rival < block) | (saving[rival] > saving[block]) | (churn[rival] < churn[block])
        )
    return beaten

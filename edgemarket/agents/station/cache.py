"""A station's cache: what it holds, what its neighbours hold, and what to fetch and evict."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.items import Items
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Bools, Floats, Ints, Narrow, narrowed, widened
from edgemarket.kernels.cache import holders
from edgemarket.kernels.knapsack import take_best, take_in_order
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_NO_ITEMS = np.empty(0, np.int64)
_ADDED_AND_REMOVED = attrgetter("added", "removed")


class _Kept(NamedTuple):
    """The bytes that it had in the last epoch. An item has a row for each such piece."""

    of: Items
    item: Narrow
    kept_bytes: Narrow


class Cache:
    def __init__(self, site: Site) -> None:
        self._site, self._outbox = site, site.outbox
        self._audience = site.audience + tuple((STATION + site.setup.watchers).tolist())
        # Whose cache each row of `held` is. Its own comes first.
        self.watched = [*site.row_of, *(STATION + site.setup.distant).tolist()]
        self._row_of = site.row_of
        if site.setup.HasField("distant"):
            self._row_of = {address: row for row, address in enumerate(self.watched)}
        self._remembered: dict[str, Ints] = {}
        self.items = site.contents
        self.holders = holders.nobody(len(self.watched), site.contents.count)
        self.room_bytes = site.cache_bytes
        self._kept: _Kept | None = None
        # Told the row and the item of each single addition, and let go at any other change.
        self.follower: Callable[[int, int], None] | None = None

    @property
    def held(self) -> Bools:
        """Watched caches x items."""
        return holders.unpacked(self.holders, len(self.watched))

    @property
    def own(self) -> Bools:
        """The first row of `held`."""
        return holders.unpacked(self.holders, 1).reshape(-1)

    def held_near(self) -> Ints:
        """The items that some watched cache holds."""
        is_held: Bools = np.bitwise_or.reduce(self.holders) != 0
        return is_held.nonzero()[0]

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        self.empty(self._site.contents)

    def empty(self, items: Items) -> None:
        """Hold nothing, here or at any neighbour, and count in these items from now on."""
        self.items, self.follower = items, None
        self.holders = holders.nobody(len(self.watched), items.count)
        self.room_bytes = self._site.cache_bytes

    def break_blocks(self) -> None:
        """Every station does this in the same round, so neighbours keep agreeing on what an item is."""
        if self.items.count < len(self.items.item_of_piece):
            self.holders = self.holders.take(self.items.item_of_piece, axis=1)
            self.items, self.follower = self.items.split, None

    def add(self, item: int) -> None:
        """`change` for the usual case of one item, where NumPy would cost more than all the rest."""
        self._note_addition(0, item)
        self.room_bytes -= self.items.size_bytes.item(item)
        self._outbox.send(self._audience, pb.CacheChange(added=[item]))

    def change(self, added: Ints, removed: Ints = _NO_ITEMS) -> None:
        """Change the cache and tell the neighbours."""
        if len(added) or len(removed):
            self._note_change(0, added, removed)
            size_bytes = self.items.size_bytes
            self.room_bytes += int(size_bytes[removed].sum() - size_bytes[added].sum())
            change = pb.CacheChange(added=added, removed=removed)
            if self._site.incremental and not len(removed):
                change.narrow(len(added))
            self._outbox.send(self._audience, change)

    def replace(self, items: Ints) -> None:
        wanted = np.zeros(self.items.count, dtype=bool)
        wanted[items] = True
        self.change(np.flatnonzero(wanted > self.own), np.flatnonzero(wanted < self.own))

    def first_that_fit(self, order: Ints, enough_bytes: int) -> Ints:
        """Of the items that it lacks."""
        return take_in_order(order[~self.own[order]], self.items.size_bytes, self.room_bytes, enough_bytes)

    def best_that_fit(self, score: Floats, enough_bytes: int) -> Ints:
        """Of the items that it lacks and that have a positive score. It spoils `score`."""
        np.putmask(score, self.own, 0.0)
        return take_best(score, self.items.size_bytes, self.room_bytes, enough_bytes)

    def on_cache_change(self, sender: int, change: pb.CacheChange) -> None:
        added, removed = change.derive(_ADDED_AND_REMOVED)
        try:
            row = self._row_of[sender]
            if len(added) == 1 and not len(removed):
                self._note_addition(row, added.item())
            else:
                self._note_change(row, added, removed)
        except (KeyError, IndexError):
            raise Refusal("it is no neighbour, or names an unknown item") from None

    def _note_addition(self, row: int, item: int) -> None:
        self.holders[row // 8, item] |= 1 << row % 8
        if self.follower:
            self.follower(row, item)

    def _note_change(self, row: int, added: Ints, removed: Ints) -> None:
        self.follower = None
        if not holders.mark(self.holders, row, added, removed):
            raise IndexError

    def on_remember(self, sender: int, order: pb.Remember) -> None:
        self._remembered[order.label] = np.flatnonzero(self.own)

    def on_recall(self, sender: int, order: pb.Recall) -> None:
        self.replace(self._remembered[order.label])

    @property
    def new_bytes(self) -> Ints:
        """How much of each item it did not hold in the last epoch."""
        items, state = self.items, self._site.state
        if not len(state.content):
            return items.size_bytes
        if not (self._kept and self._kept.of is items):
            piece, kept_bytes = items.overlap_with(state.stored)
            self._kept = _Kept(items, narrowed(items.item_of_piece[piece]), narrowed(kept_bytes))
        new_bytes = items.size_bytes.copy()
        np.subtract.at(new_bytes, self._kept.item, widened(self._kept.kept_bytes))
        return new_bytes

    def prefetch_bytes(self) -> int:
        """What its links must carry in this epoch for it to hold what it now does."""
        return 0 if self._site.fills_for_free else int(self.new_bytes[self.own].sum())

    def stored(self) -> Pieces:
        return self.items.in_catalogue[self.own[self.items.item_of_piece].nonzero()[0]]

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        if self._site.incremental:  # The learner answers, since this part is not built in every epoch.
            return
        state, now = self._site.state, self.stored()
        content, stored, fetch, evict = now.changes_from(state.stored)
        self._outbox.report(
            pb.Inventory(content=content, stored_bytes=stored, fetch_bytes=fetch, evict_bytes=evict)
        )
        state.stored = now

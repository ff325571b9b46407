"""A station's cache: what it holds, what its neighbours hold, and what to fetch and evict."""

from collections.abc import Callable

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.items import Items
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Ints, sum_by
from edgemarket.models.knapsack import take_in_order
from edgemarket.models.ribbon import Pieces
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import ONE_I32, i32, i64, pack_i32, pack_i64

_NO_ITEMS = np.empty(0, np.int64)


class Cache:
    def __init__(self, site: Site) -> None:
        self._site, self._outbox = site, site.outbox
        self._audience = site.audience + tuple((STATION + i32(site.setup.watchers)).tolist())
        # Whose cache each row of `held` is.
        self.watched = [*site.row_of, *(STATION + i32(site.setup.distant)).tolist()]
        self._row_of = {address: row for row, address in enumerate(self.watched)}
        self._remembered: dict[str, Ints] = {}
        memory = site.memory
        self.stored_before = Pieces(i64(memory.content), i64(memory.start_byte), i64(memory.end_byte))
        self.items = site.contents
        self.held = np.zeros((len(self.watched), site.contents.count), dtype=bool)
        self.room_bytes = site.cache_bytes
        self._new_bytes: tuple[Items, Ints] | None = None
        # Told the row and the item of each single addition, and let go at any other change.
        self.follower: Callable[[int, int], None] | None = None

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        self.empty(self._site.contents)

    def empty(self, items: Items) -> None:
        """Hold nothing, here or at any neighbour, and count in these items from now on."""
        self.items, self.follower = items, None
        self.held = np.zeros((len(self.held), items.count), dtype=bool)
        self.room_bytes = self._site.cache_bytes

    def break_blocks(self) -> None:
        """Every station does this in the same round, so neighbours keep agreeing on what an item is."""
        if self.items.count < len(self.items.item_of_piece):
            self.held = self.held.take(self.items.item_of_piece, axis=1)
            self.items, self.follower = self.items.split, None

    def add(self, item: int) -> None:
        """`change` for the usual case of one item, where NumPy would cost more than all the rest."""
        self._note_addition(0, item)
        self.room_bytes -= self.items.size_bytes.item(item)
        self._outbox.send(self._audience, pb.CacheChange(added=ONE_I32.pack(item)))

    def change(self, added: Ints, removed: Ints = _NO_ITEMS) -> None:
        """Change the cache and tell the neighbours."""
        if len(added) or len(removed):
            self._note_change(0, added, removed)
            size_bytes = self.items.size_bytes
            self.room_bytes += int(size_bytes[removed].sum() - size_bytes[added].sum())
            news = pb.CacheChange(added=pack_i32(added), removed=pack_i32(removed))
            self._outbox.send(self._audience, news)

    def replace(self, items: Ints) -> None:
        wanted = np.zeros(self.items.count, dtype=bool)
        wanted[items] = True
        self.change(np.flatnonzero(wanted & ~self.held[0]), np.flatnonzero(self.held[0] & ~wanted))

    def fill(self, order: Ints, enough_bytes: int | None = None) -> bool:
        """Add the items that fit, in order. Returns whether any did."""
        fresh = order[~self.held[0, order]]
        taken = take_in_order(fresh, self.items.size_bytes, self.room_bytes, enough_bytes or self.room_bytes)
        self.change(taken)
        return bool(len(taken))

    def on_cache_change(self, sender: int, change: pb.CacheChange) -> None:
        added, removed = change.added, change.removed
        try:
            row = self._row_of[sender]
            if len(added) == ONE_I32.size and not removed:
                self._note_addition(row, ONE_I32.unpack(added)[0])
            else:
                self._note_change(row, i32(added), i32(removed))
        except (KeyError, IndexError):
            raise Refusal("it is no neighbour, or names an unknown item") from None

    def _note_addition(self, row: int, item: int) -> None:
        self.held[row, item] = True
        if self.follower:
            self.follower(row, item)

    def _note_change(self, row: int, added: Ints, removed: Ints) -> None:
        self.follower = None
        self.held[row, added] = True
        self.held[row, removed] = False

    def on_remember(self, sender: int, order: pb.Remember) -> None:
        self._remembered[order.label] = np.flatnonzero(self.held[0])

    def on_recall(self, sender: int, order: pb.Recall) -> None:
        self.replace(self._remembered[order.label])

    @property
    def new_bytes(self) -> Ints:
        """How much of each item it did not hold in the last epoch."""
        items = self.items
        if not len(self.stored_before.content):
            return items.size_bytes
        if not (self._new_bytes and self._new_bytes[0] is items):
            kept = sum_by(
                items.item_of_piece, items.in_catalogue.bytes_within(self.stored_before), items.count
            )
            self._new_bytes = items, items.size_bytes - kept.astype(np.int64)
        return self._new_bytes[1]

    def prefetch_bytes(self) -> int:
        """What its links must carry in this epoch for it to hold what it now does."""
        return 0 if self._site.fills_for_free else int(self.new_bytes[self.held[0]].sum())

    def stored(self) -> Pieces:
        return self.items.in_catalogue[np.flatnonzero(self.held[0][self.items.item_of_piece])]

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        now, before = self.stored(), self.stored_before
        outbox, memory = self._outbox, self._site.memory
        content, row = np.unique(np.append(now.content, before.content), return_inverse=True)
        row_now, row_before = row[: len(now.content)], row[len(now.content) :]
        stored = sum_by(row_now, now.size_bytes, len(content))
        kept = sum_by(row_now, now.bytes_within(before), len(content))
        outbox.report(
            pb.Inventory(
                content=pack_i32(content),
                stored_bytes=pack_i64(stored),
                fetch_bytes=pack_i64(stored - kept),
                evict_bytes=pack_i64(sum_by(row_before, before.size_bytes, len(content)) - kept),
            )
        )
        memory.content = pack_i64(now.content)
        memory.start_byte = pack_i64(now.start_byte)
        memory.end_byte = pack_i64(now.end_byte)

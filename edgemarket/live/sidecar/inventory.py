"""What a cache holds, kept so that others can follow it by its changes alone."""

import secrets
from collections import deque
from itertools import islice

from edgemarket.wire import typed_pb2 as pb

_REMEMBERED_CHANGES = 50_000


class Inventory:
    def __init__(self) -> None:
        self.held: dict[str, int] = {}  # Each copy's bytes, the least recently used first.
        self.bookmark = pb.Bookmark(life=secrets.token_hex(8))
        self._changes: deque[tuple[str, int, bool]] = deque(maxlen=_REMEMBERED_CHANGES)

    def put(self, url: str, size_bytes: int, fetched: bool = False) -> None:
        """With no bytes, the copy is gone."""
        if self.held.pop(url, 0) != size_bytes:
            self._changes.append((url, size_bytes, fetched))
            self.bookmark.changes += 1
        if size_bytes:
            self.held[url] = size_bytes

    def view(self, since: pb.Bookmark) -> pb.CacheView:
        view, missed = pb.CacheView(bookmark=self.bookmark), self.bookmark.changes - since.changes
        view.whole = since.life != self.bookmark.life or not 0 <= missed <= len(self._changes)
        if view.whole:
            changes = [(url, size_bytes, False) for url, size_bytes in self.held.items()]
        else:
            changes = list(islice(reversed(self._changes), missed))[::-1]
        for url, size_bytes, fetched in changes:
            view.changes.add(url=url, size_bytes=size_bytes, fetched=fetched)
        return view


class InventoryReplica:
    """Another process's copy of an inventory, and the rest of what its sidecar last said."""

    def __init__(self) -> None:
        self.held: dict[str, int] = {}
        self.view = pb.CacheView()

    def update(self, view: pb.CacheView) -> list[pb.CopyChange]:
        """Returns what has really changed."""
        changes = list(view.changes)
        if view.whole:
            sizes = {one.url: one.size_bytes for one in changes}
            gone = [pb.CopyChange(url=url) for url in self.held if url not in sizes]
            changes = gone + [one for one in changes if self.held.get(one.url) != one.size_bytes]
        for one in changes:
            if one.size_bytes > 0:
                self.held[one.url] = one.size_bytes
            else:
                self.held.pop(one.url, None)
        self.view = view
        return changes

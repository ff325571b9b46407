"""What a cache holds, kept so that others can follow it by its changes alone."""

import secrets
from collections import deque
from itertools import islice
from typing import NamedTuple

from edgemarket.live.urls import url_of
from edgemarket.wire import typed_pb2 as pb

_REMEMBERED_CHANGES = 50_000


class _Change(NamedTuple):
    key: str
    size_bytes: int
    fetched: bool = False
    invalidated: bool = False


class _Copies:
    def __init__(self) -> None:
        self.held: dict[str, int] = {}  # Each copy's bytes, the least recently used first.
        self.slices: dict[str, dict[str, None]] = {}  # By URL: the keys of those held, the oldest first.

    def has_any_of(self, url: str) -> bool:
        return url in self.held or url in self.slices

    def _set(self, key: str, size_bytes: int) -> None:
        if size_bytes > 0:
            self.held[key] = size_bytes
        else:
            self.held.pop(key, None)
        if (url := url_of(key)) != key:
            slices = self.slices.setdefault(url, {})
            slices.setdefault(key) if size_bytes > 0 else slices.pop(key, None)
            if not slices:
                del self.slices[url]


class Inventory(_Copies):
    def __init__(self) -> None:
        super().__init__()
        self.bookmark = pb.Bookmark(life=secrets.token_hex(8))
        self._changes: deque[_Change] = deque(maxlen=_REMEMBERED_CHANGES)

    def put(self, key: str, size_bytes: int, fetched: bool = False) -> None:
        """With no bytes, the copy is gone."""
        if self.held.pop(key, 0) != size_bytes:
            self._note(_Change(key, size_bytes, fetched))
        self._set(key, size_bytes)

    def invalidate(self, url: str) -> None:
        """Tell those who follow that other caches must drop it too."""
        self._note(_Change(url, 0, invalidated=True))

    def _note(self, change: _Change) -> None:
        self._changes.append(change)
        self.bookmark.changes += 1

    def view(self, since: pb.Bookmark) -> pb.CacheView:
        view, missed = pb.CacheView(bookmark=self.bookmark), self.bookmark.changes - since.changes
        view.whole = since.life != self.bookmark.life or not 0 <= missed <= len(self._changes)
        if view.whole:
            changes = [_Change(*copy) for copy in self.held.items()]
        else:
            changes = list(islice(reversed(self._changes), missed))[::-1]
        for url, size_bytes, fetched, invalidated in changes:
            if invalidated:
                view.invalidated.append(url)
            else:
                view.changes.add(url=url, size_bytes=size_bytes, fetched=fetched)
        return view


class InventoryReplica(_Copies):
    """Another process's copy of an inventory, and the rest of what its sidecar last said."""

    def __init__(self) -> None:
        super().__init__()
        self.view = pb.CacheView()

    def update(self, view: pb.CacheView) -> list[pb.CopyChange]:
        """Returns what has really changed."""
        changes = list(view.changes)
        if view.whole:
            sizes = {one.url: one.size_bytes for one in changes}
            gone = [pb.CopyChange(url=url) for url in self.held if url not in sizes]
            changes = gone + [one for one in changes if self.held.get(one.url) != one.size_bytes]
        for one in changes:
            self._set(one.url, one.size_bytes)
        self.view = view
        return changes

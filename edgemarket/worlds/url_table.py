"""URLs as the numbered contents that agents know, in a table of fixed size."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from edgemarket.caches.urls import provider_of
from edgemarket.readers.contents import Contents

_FREE_SHARE = 0.25  # Of the table, as an epoch starts.


class UrlTable:
    """`contents` changes in place. A row that is not in use has an empty id."""

    def __init__(self, rows: int, providers: list[str], listed: Mapping[str, int]) -> None:
        """`listed` has the provider of some URLs."""
        columns = np.zeros(rows, np.int64), np.ones(rows, np.int64), np.zeros(rows)
        self.contents, self._listed = Contents([""] * rows, providers, *columns), listed
        self._numbers: dict[str, int] = {}  # The least recently met first.
        # Agents may still have counts under a number that was freed, so it is the last to be used again.
        self._free = deque(range(rows))

    def number(self, url: str, size_bytes: int) -> int:
        """-1 if the table is full."""
        number = self._numbers.pop(url, None)
        if number is None:
            if not self._free:
                return -1
            number = self._free.popleft()
        self._enter(url, number, size_bytes)
        return number

    def find(self, url: str) -> int:
        return self._numbers.get(url, -1)

    def _enter(self, url: str, number: int, size_bytes: int) -> None:
        contents = self.contents
        if not contents.ids[number]:
            contents.ids[number] = url
            contents.provider[number] = self._listed.get(url, provider_of(url, contents.providers))
        self._numbers[url], contents.size_bytes[number] = number, size_bytes

    def make_room(self) -> None:
        """Only between epochs, so that a number has one meaning in each."""
        wanted = int(np.ceil(_FREE_SHARE * len(self.contents))) - len(self._free)
        for url in list(self._numbers)[: max(wanted, 0)]:
            self._free.append(self._numbers.pop(url))
            self.contents.ids[self._free[-1]] = ""

    def rows(self) -> list[tuple[str, int, int]]:
        size_bytes = self.contents.size_bytes.tolist()
        return [(url, number, size_bytes[number]) for url, number in self._numbers.items()]

    def restore(self, rows: list[tuple[str, int, int]]) -> None:
        for row in rows:
            self._enter(*row)
        self._free = deque(number for number in self._free if not self.contents.ids[number])

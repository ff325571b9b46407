"""The caches that agents or users' classes control, in a replay: what each holds, and how much of that has arrived."""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Floats, Ints
from edgemarket.kernels.cache import transfers
from edgemarket.kernels.cache.transfers import LinkQueues
from edgemarket.kernels.jit import inlined, inner, kernel, quickly_typed

_NO_FETCH = -1


class Entry(NamedTuple):
    content: int
    stored_bytes: int
    ready_bytes: int  # Until its fetch has arrived.
    fetch: int
    last_turn: int


@quickly_typed
class Stores(NamedTuple):
    capacity_bytes: Ints
    used_bytes: Ints
    entries: list[list[Entry]]  # By station.
    place_of: dict[int, int]  # From `pair_keys` to a place among the station's entries, counted from 1.


class Changes(NamedTuple):
    """In order. Turn 2n comes before the trace's request n, and turn 2n + 1 as that is served."""

    turn: Ints
    station: Ints
    content: Ints
    stored_bytes: Ints  # Afterwards.
    fetch_bytes: Ints  # Of those, what must first be fetched.
    ordered_s: Floats  # Of a fetch.

    @classmethod
    def of(cls, rows: Ints, ordered_s: float = 0.0) -> "Changes":
        turn, station, content, stored_bytes, fetch_bytes = rows.reshape(-1, 5).T.copy()
        return cls(turn, station, content, stored_bytes, fetch_bytes, np.full(len(turn), float(ordered_s)))

    @classmethod
    def none(cls) -> "Changes":
        return cls.of(np.empty(0, np.int64))


@kernel
def new_index() -> dict[int, int]:
    return numba.typed.Dict.empty(numba.int64, numba.int64)  # type: ignore[no-any-return]


@inner
def look_up(index: dict[int, int], station: int, content: int) -> int:
    """0 if the pair is not there."""
    found = index.get(station * PAIR_STRIDE + content)
    return 0 if found is None else found + 0  # The sum tells Numba that it is a number.


@kernel
def flattened(rows: Sequence[tuple[int, ...]]) -> Ints:
    """Apart, since in a kernel with a comprehension Numba drops writes to the arrays of a tuple made there."""
    return np.array([number for row in rows for number in row])


@kernel
def new_stores(capacity_bytes: Ints) -> Stores:
    entries = numba.typed.List([numba.typed.List([Entry(0, 0, 0, 0, 0)])[:0] for _ in capacity_bytes])
    return Stores(capacity_bytes, 0 * capacity_bytes, entries, new_index())


@inlined
def entry_of(stores: Stores, station: int, content: int) -> Entry:
    place = look_up(stores.place_of, station, content) if stores.used_bytes[station] else 0
    return _entry_at(stores.entries, station, place) if place else Entry(content, 0, 0, _NO_FETCH, 0)


@inlined
def usable_bytes(entry: Entry, links: LinkQueues, time_s: float) -> int:
    on_its_way = entry.fetch != _NO_FETCH and _is_later(links.arrived_s, entry.fetch, time_s)
    return entry.ready_bytes if on_its_way else entry.stored_bytes


@inner
def _entry_at(entries: list[list[Entry]], station: int, place: int) -> Entry:
    return entries[station][place - 1]


@inner
def _is_later(arrived_s: list[float], fetch: int, time_s: float) -> bool:
    return arrived_s[fetch] > time_s


@inner
def put(stores: Stores, station: int, entry: Entry) -> None:
    """An entry of no bytes is an eviction."""
    entries, key = stores.entries[station], station * PAIR_STRIDE + entry.content
    if key not in stores.place_of:
        entries.append(Entry(entry.content, 0, 0, _NO_FETCH, 0))
        stores.place_of[key] = len(entries)
    place = stores.place_of[key] - 1
    stores.used_bytes[station] += entry.stored_bytes - entries[place].stored_bytes
    entries[place] = entry
    if not entry.stored_bytes:
        entries[place] = entries[-1]
        stores.place_of[station * PAIR_STRIDE + entries.pop().content] = place + 1
        del stores.place_of[key]


@inlined
def touch(stores: Stores, station: int, content: int, turn: int) -> None:
    """Note when it was last used, if it is held."""
    entry = entry_of(stores, station, content)
    if entry.stored_bytes:
        put(stores, station, Entry(*entry[:-1], turn))


@kernel
def mark_held(stores: Stores, station: int, content: Ints) -> None:
    """Where only that matters, and not how large they are."""
    for one in content:
        put(stores, station, Entry(one, 1, 1, _NO_FETCH, 0))


@inlined
def change(stores: Stores, links: LinkQueues, row: tuple[int, int, int, int, int], ordered_s: float) -> None:
    """One row of `Changes`."""
    turn, station, content, stored_bytes, fetch_bytes = row
    old = entry_of(stores, station, content)
    fetch, ready_bytes = old.fetch, old.ready_bytes
    if fetch_bytes:
        fetch = transfers.order(links, station, ordered_s, fetch_bytes)
        ready_bytes = usable_bytes(old, links, ordered_s)
    put(
        stores,
        station,
        Entry(content, stored_bytes, min(ready_bytes, stored_bytes - fetch_bytes), fetch, turn),
    )


@inner
def play(stores: Stores, links: LinkQueues, changes: Changes, first: int, last_turn: int) -> int:
    """Make the changes from row `first` up to that turn, and return the next row."""
    turn, station, content, stored_bytes, fetch_bytes, ordered_s = changes
    row = first
    while row < len(turn) and turn[row] <= last_turn:
        change(
            stores,
            links,
            (turn[row], station[row], content[row], stored_bytes[row], fetch_bytes[row]),
            ordered_s[row],
        )
        row += 1
    return row


@kernel
def wipe(stores: Stores, station: int) -> None:
    while len(stores.entries[station]):
        put(stores, station, Entry(stores.entries[station][-1].content, 0, 0, _NO_FETCH, 0))


@kernel
def holdings(stores: Stores) -> tuple[Ints, Ints, Ints]:
    """The station, content and bytes of every entry, by station."""
    station, content, stored_bytes = np.empty((3, len(stores.place_of)), np.int64)
    row = 0
    for number, entries in enumerate(stores.entries):
        for entry in entries:
            station[row], content[row], stored_bytes[row] = number, entry.content, entry.stored_bytes
            row += 1
    return station, content, stored_bytes

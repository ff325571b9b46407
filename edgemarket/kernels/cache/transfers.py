"""When prefetches arrive. Every link is shared equally by the transfers on it, users' and prefetches alike.

A station fetches one content at a time, over its own link and its hub's at once. Each link keeps the service that a
transfer present throughout would have had, so a transfer ends when that has grown by its own need.
"""

import heapq
from typing import NamedTuple

import numba
import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.jit import inlined, inner, kernel, quickly_typed

_USERS = -1  # In place of a fetching station.


class Fetch(NamedTuple):
    station: int
    size_bytes: int


@quickly_typed
class LinkQueues(NamedTuple):
    """The stations' links, then the hubs'."""

    byte_s: Floats  # 0 where there is no limit.
    hub_link: Ints  # By station; -1 if it has none.
    origin_s: float
    now_s: Floats
    given_s: Floats
    due_s: Floats  # When its next transfer ends.
    present: list[list[tuple[float, int]]]  # Heaps of the service at which each ends, and whose fetch it is.
    endings: list[tuple[float, int]]  # A heap of times and links. Those that are no longer due stay in it.
    fetches: list[Fetch]
    started_s: list[float]  # These two are by fetch, and infinite until then.
    arrived_s: list[float]
    waiting: list[list[int]]  # By station: a heap of its fetches, the one under way first.
    links_left: Ints  # By station: how many that one is still on.


@kernel
def new_links(byte_s: Floats, hub_link: Ints, origin_s: float) -> LinkQueues:
    empty, count = numba.typed.List.empty_list, len(byte_s)
    present = numba.typed.List([numba.typed.List([(0.0, 0)])[:0] for _ in byte_s])
    waiting = numba.typed.List([empty(numba.int64) for _ in hub_link])
    clocks = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    log = numba.typed.List([Fetch(0, 0)])[:0], empty(numba.float64), empty(numba.float64)
    return LinkQueues(
        byte_s, hub_link, origin_s, *clocks, present, present[0].copy(), *log, waiting, 0 * hub_link
    )


@kernel
def carry(links: LinkQueues, station: int, time_s: float, inbound_bytes: int, origin_bytes: int) -> None:
    """What a station takes in for a user. The links must have run until then."""
    _join(links, station, time_s, inbound_bytes, _USERS)
    _join(links, links.hub_link[station], time_s, origin_bytes, _USERS)


@kernel
def order(links: LinkQueues, station: int, time_s: float, size_bytes: int) -> int:
    """Returns the fetch's number."""
    run_until(links, time_s)
    links.fetches.append(Fetch(station, size_bytes))
    links.started_s.append(np.inf)
    links.arrived_s.append(np.inf)
    heapq.heappush(links.waiting[station], len(links.fetches) - 1)
    if len(links.waiting[station]) == 1:
        _start(links, station, time_s)
    return len(links.fetches) - 1


@kernel
def run_until(links: LinkQueues, time_s: float) -> None:
    while len(links.endings) and links.endings[0][0] <= time_s:
        end_s, link = heapq.heappop(links.endings)
        if end_s != links.due_s[link]:
            continue
        _catch_up(links, link, end_s)
        station = heapq.heappop(links.present[link])[1]
        _foresee(links, link)
        if station == _USERS:
            continue
        links.links_left[station] -= 1
        if not links.links_left[station]:
            links.arrived_s[heapq.heappop(links.waiting[station])] = end_s + links.origin_s
            if len(links.waiting[station]):
                _start(links, station, end_s)


@kernel
def fetch_log(links: LinkQueues) -> tuple[Floats, Ints, Ints]:
    """Each fetch's start, station and size, if no more users come."""
    run_until(links, np.inf)
    station = np.array([fetch.station for fetch in links.fetches])
    size_bytes = np.array([fetch.size_bytes for fetch in links.fetches])
    return np.asarray(links.started_s), station, size_bytes


@inner
def _start(links: LinkQueues, station: int, time_s: float) -> None:
    fetch = links.waiting[station][0]
    links.started_s[fetch] = time_s
    for link in (station, links.hub_link[station]):
        links.links_left[station] += _join(links, link, time_s, links.fetches[fetch].size_bytes, station)


@inlined
def _join(links: LinkQueues, link: int, time_s: float, size_bytes: int, whose: int) -> bool:
    if link < 0 or not size_bytes:
        return False
    _catch_up(links, link, time_s)
    _push(links.present, link, (links.given_s[link] + size_bytes * links.byte_s[link], whose))
    _foresee(links, link)
    return True


@inlined
def _catch_up(links: LinkQueues, link: int, time_s: float) -> None:
    sharing = _first(links.present, link)[0]
    links.given_s[link] = links.given_s[link] + (time_s - links.now_s[link]) / sharing if sharing else 0.0
    links.now_s[link] = time_s


@inlined
def _foresee(links: LinkQueues, link: int) -> None:
    sharing, ends_at_s = _first(links.present, link)
    links.due_s[link] = np.inf
    if sharing:
        links.due_s[link] = links.now_s[link] + max(ends_at_s - links.given_s[link], 0.0) * sharing
        _note_ending(links.endings, (links.due_s[link], link))


# These take one list each, since a call that may touch a list counts references to all that it is passed.


@inner
def _first(present: list[list[tuple[float, int]]], link: int) -> tuple[int, float]:
    """How many transfers are on the link, and the service at which the first ends."""
    transfers = present[link]
    return len(transfers), transfers[0][0] if len(transfers) else 0.0


@inner
def _push(present: list[list[tuple[float, int]]], link: int, transfer: tuple[float, int]) -> None:
    heapq.heappush(present[link], transfer)


@inner
def _note_ending(endings: list[tuple[float, int]], ending: tuple[float, int]) -> None:
    heapq.heappush(endings, ending)

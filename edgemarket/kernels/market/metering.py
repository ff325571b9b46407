"""What providers owe for one step's hits, when they have bought priority in the caches.

A copy's bid has pushed out a rival: another provider's content that the station's users have asked for, and that would
be held in its place. A provider's weakest copy has pushed out the best of those, its next weakest the second best, and
so on. A hit on the copy costs the least rate at which the copy would still have won:

    price of a second saved = the rival's score / the copy's score without its weight - the operator's credit

For example, a provider bids 10 coins a second. Its copy has a share of 0.04, and keeps out one of 0.06 whose provider
bids 2. It would have stayed at any bid above 2 x 0.06 / 0.04 = 3, so each second that its hits save costs 3 coins.

The price does not depend on the winner's own bid and is never above it, so the truth is the best bid (Myerson's
payment rule). If the shares are right, a step's hits pay what the rival's would have been worth, which is the VCG
price. If they are wrong by a common factor, as the forecasts of the best-ranked contents tend to be, that cancels.
Nothing is simulated for each provider, so the work hardly grows with their number.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Bools, Floats, Ints
from edgemarket.kernels.cache.routing import Request, RouteTable, hit_cost, origin_cost
from edgemarket.kernels.cache.standing_orders import (
    EpochTerms,
    Orders,
    byte_saving_s,
    is_own_share,
    listed_share,
    weight_of,
)
from edgemarket.kernels.cache.stores import Changes, look_up, new_index
from edgemarket.kernels.jit import inlined, inner, kernel

_UNSOLD = -1.0  # In place of a price, for a copy that would be held without the bid.


class Rates(NamedTuple):
    """Stations x providers, in coins for a second saved."""

    weight: Floats  # The sum of the next two; or 0, for what is unsold where that stays empty.
    bid: Floats
    credit: Floats
    relief: Floats  # The part of every other provider's credit that comes of this one's bid.
    stays_empty: Bools  # By station.

    @classmethod
    def unsold(cls, stations: int, providers: int) -> "Rates":
        """With no auction, all count alike."""
        none = np.zeros((stations, providers))
        return cls(none + 1, none, none + 1, none, np.zeros(stations, bool))


class CacheStep(NamedTuple):
    terms: EpochTerms
    orders: Orders
    capacity_bytes: Ints
    station: Ints  # These three are by copy, as the step began, and sorted by station.
    content: Ints
    stored_bytes: Ints
    changes: Changes


class ServedRequests(NamedTuple):
    """By request."""

    station: Ints
    route: Ints
    content: Ints
    cached_bytes: Ints
    peer_bytes: Ints  # Of those.


class MeterReading(NamedTuple):
    """Stations x providers, for the copies that only a bid has kept."""

    displaced: Floats  # What their hits cost, in coins.
    saved_s: Floats  # What their hits saved all users.
    copies: Floats  # How many there were as the step began, if the station then served anyone.


class _Contents(NamedTuple):
    provider: Ints
    size_bytes: Ints
    # These two are for the station in hand, and else 0.
    is_held: Bools
    taken: Floats  # The overlap of the copies near it.


class _Ranked(NamedTuple):
    """A content at one station."""

    score: float
    saving_s: float  # The score without its weight.
    content: int
    provider: int
    size_bytes: int
    is_own_share: bool


@kernel
def read(
    step: CacheStep, rates: Rates, plan: RouteTable, service: ServedRequests, provider: Ints, size_bytes: Ints
) -> MeterReading:
    """The last two arguments are by content."""
    shape = rates.bid.shape
    reading = MeterReading(np.zeros(shape), np.zeros(shape), np.zeros(shape))
    is_busy = np.zeros(shape[0], np.bool_)
    for row, station in enumerate(service.station):
        is_busy[station] = True
        for peer in plan.tolls.peers[station]:
            if peer >= 0 and service.peer_bytes[row]:
                is_busy[peer] = True
        for mate in plan.tolls.mates[station]:
            if mate >= 0:
                is_busy[mate] = True

    contents = _Contents(provider, size_bytes, np.zeros(len(provider), np.bool_), np.zeros(len(provider)))
    changed, edges = np.argsort(step.changes.station, kind="mergesort"), np.arange(shape[0] + 1)
    first_copy = np.searchsorted(step.station, edges)
    first_change = np.searchsorted(step.changes.station[changed], edges)
    place_of, prices = new_index(), [_UNSOLD]
    for station in range(shape[0]):
        if is_busy[station]:
            _look_around(step, contents, first_copy, station, True)
            copies = range(first_copy[station], first_copy[station + 1])
            changes = changed[first_change[station] : first_change[station + 1]]
            for content, price in _prices(step, contents, rates, station, copies, changes):
                place_of[station * PAIR_STRIDE + content] = len(prices)
                prices.append(price)
                reading.copies[station, provider[content]] += price != _UNSOLD and contents.is_held[content]
            _look_around(step, contents, first_copy, station, False)

    for row in range(len(service.station)):
        station, content = service.station[row], service.content[row]
        holder, peer_s = station, 0.0
        for mate in plan.tolls.mates[station]:
            if mate >= 0 and not look_up(place_of, holder, content):
                holder = mate
        for place, peer in enumerate(plan.tolls.peers[station]):
            if service.peer_bytes[row] and peer >= 0 and not (place and look_up(place_of, holder, content)):
                peer_s = plan.tolls.peer_s[station, place]
                holder = holder if look_up(place_of, holder, content) else peer
        price = prices[look_up(place_of, holder, content)]
        if service.cached_bytes[row] and price != _UNSOLD:
            saved_s = _saved_s(plan, service, row, peer_s)
            reading.displaced[holder, provider[content]] += price * saved_s
            reading.saved_s[holder, provider[content]] += saved_s
    return reading


@inlined
def _look_around(
    step: CacheStep, contents: _Contents, first_copy: Ints, station: int, is_in_hand: bool
) -> None:
    """Fill in the two tables for this station, or clear them again."""
    for copy in range(first_copy[station], first_copy[station + 1]):
        contents.is_held[step.content[copy]] = is_in_hand
    for column, other in enumerate(step.terms.near[station]):
        for copy in range(first_copy[other], first_copy[other + 1] if other >= 0 else 0):
            content = step.content[copy]
            contents.taken[content] = is_in_hand * (
                contents.taken[content] + step.terms.overlap[station, column]
            )


@inner
def _prices(
    step: CacheStep, contents: _Contents, rates: Rates, station: int, copies: range, changes: Ints
) -> list[tuple[int, float]]:
    """For each of those copies, and each that those rows of `step.changes` brought in."""
    orders = step.orders
    rivals = [_Ranked(0.0, 0.0, 0, 0, 0, False)][:0]
    free_bytes = step.capacity_bytes[station]
    held, prices = rivals.copy(), [(0, 0.0)][:0]
    for row in range(orders.first[station], orders.first[station + 1]):
        content = orders.content[row]
        if orders.asked_here[row] and content < len(contents.provider) and not contents.is_held[content]:
            size = contents.size_bytes[content]
            if 0 < size <= step.capacity_bytes[station]:
                rivals.append(_ranked(step, contents, station, (content, size, orders.share[row]), 0))
    for copy in copies:
        content, size = step.content[copy], step.stored_bytes[copy]
        held.append(
            _ranked(step, contents, station, (content, size, listed_share(orders, station, content)), 0)
        )
        free_bytes -= size
    rivals = [rivals[row] for row in np.argsort(np.array([-one.score for one in rivals]), kind="mergesort")]

    for row in changes:  # A newcomer has only just won, so it counts as its provider's weakest.
        content, size = step.changes.content[row], step.changes.stored_bytes[row]
        if size and not contents.is_held[content]:
            facts = content, size, listed_share(orders, station, content)
            one = _ranked(step, contents, station, facts, 0 if step.changes.fetch_bytes[row] else 1)
            first, _ = _next_rival(rivals, one.provider, 0, free_bytes)
            prices.append((content, _price(rates, station, one, rivals, first)))
    # By provider: the next rival, and the room that its weaker copies would leave for that one.
    rival, room_bytes = np.zeros(rates.bid.shape[1], np.int64), np.full(rates.bid.shape[1], free_bytes)
    for row in np.argsort(np.array([one.score for one in held]), kind="mergesort"):
        one = held[row]
        # Its rival is the one that would cover its middle.
        own = one.provider
        half_bytes = one.size_bytes // 2
        rival[own], left_bytes = _next_rival(rivals, own, rival[own], room_bytes[own] + half_bytes)
        room_bytes[own] = left_bytes + one.size_bytes - half_bytes
        prices.append((one.content, _price(rates, station, one, rivals, rival[own])))
    return prices


@inlined
def _ranked(
    step: CacheStep, contents: _Contents, station: int, facts: tuple[int, int, float], asked: int
) -> _Ranked:
    (content, size, share), terms, orders = facts, step.terms, step.orders
    provider = contents.provider[content]
    saving_s = byte_saving_s(terms, orders, station, share, size, asked, contents.taken[content])
    score = saving_s * weight_of(terms, orders, station, provider, share, size)
    return _Ranked(
        score, saving_s, content, provider, size, is_own_share(terms, orders, station, share, size)
    )


@inner
def _next_rival(rivals: list[_Ranked], provider: int, row: int, room_bytes: int) -> tuple[int, int]:
    """From `row` on, the first of another provider's that no longer fits in the room; and the room then left."""
    while row < len(rivals) and (rivals[row].provider == provider or rivals[row].size_bytes <= room_bytes):
        room_bytes -= rivals[row].size_bytes * (rivals[row].provider != provider)
        row += 1
    return row, room_bytes


@inner
def _price(rates: Rates, station: int, copy: _Ranked, rivals: list[_Ranked], row: int) -> float:
    pair = station, copy.provider
    if copy.is_own_share or not rates.bid[pair]:
        return _UNSOLD
    its_score = rivals[row].score - rivals[row].saving_s * rates.relief[pair] if row < len(rivals) else 0.0
    if its_score <= copy.saving_s * rates.credit[pair]:
        return 0.0 if rates.stays_empty[station] else _UNSOLD
    return float(min(its_score / copy.saving_s - rates.credit[pair], rates.bid[pair]))


@inlined
def _saved_s(plan: RouteTable, service: ServedRequests, row: int, peer_s: float) -> float:
    """Beside the best route from the origin, at the planned prices."""
    route, size = service.route[row], service.cached_bytes[row]
    request = Request(0, 0.0, route, service.content[row], size)
    for column, station in enumerate(plan.station[route]):
        if station == service.station[row]:
            cost_s = hit_cost(plan, request, column)
            if service.peer_bytes[row]:
                cost_s = size * plan.price[route, column] * plan.miss_s[route, column] + peer_s
            return max(origin_cost(plan, request) - cost_s, 0.0)
    return 0.0
